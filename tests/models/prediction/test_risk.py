"""`hypotension_risk`: when it is given, what moves it, and that it survives a snapshot and a transfer."""

import numpy as np
import pytest

from evaluation.support.patients import patient, series
from tests.support.numbers import START_US, NumbersBed, at
from wardflow.devices.simulator.courses import Course, episode
from wardflow.models import CuffReading, Limits, Monitor


def risk_after(*levels, every_s=60, **limits):
    """Hold a line's mean at each (minutes, mmHg) in turn, and return the last risk."""
    bed = NumbersBed(every_s, **limits)
    for minutes, mean in levels:
        bed.hold(minutes, mean=mean, systolic=mean + 35, diastolic=mean - 15)
    return bed.vitals[-1].hypotension_risk


def cuff(time_s, mean):
    return CuffReading(at(time_s), mean + 35, mean - 15, mean)


@pytest.mark.parametrize("every_s", [5, 60, 300, 900])
def test_the_risk_rises_as_pressure_nears_the_limit_at_any_spacing(every_s):
    risks = [risk_after((90, mean), every_s=every_s) for mean in (95, 74, 70, 66, 62, 50)]
    assert risks == sorted(set(risks))
    assert risks[0] < 0.02
    assert risks[-1] > 0.9


def test_numbers_every_few_seconds_give_the_risk_of_numbers_every_minute():
    course = ((60, 85), (20, 70))
    assert risk_after(*course, every_s=5) == pytest.approx(risk_after(*course), rel=0.15)


def test_the_past_counts_at_the_same_pressure():
    steady = risk_after((300, 70))
    assert risk_after((240, 70), (30, 60), (30, 70)) > 2 * steady
    assert risk_after((290, 90), (10, 72)) > 1.5 * risk_after((300, 72))


def test_a_new_limit_applies_to_the_past_at_once():
    bed = NumbersBed()
    bed.hold(120, mean=82)
    assert bed.vitals[-1].hypotension_risk < 0.02
    bed.monitor.set_limits(Limits(hypotension_mmhg=80))
    bed.hold(1, mean=82)
    assert bed.vitals[-1].hypotension_risk == risk_after((121, 82), hypotension_mmhg=80) > 0.15


def test_every_cuff_reading_has_a_risk_from_the_first_even_beside_a_line():
    monitor = Monitor("bed", "stay", START_US)
    rows = [monitor.add_reading(cuff(time_s, 80)).vitals[-1] for time_s in (5, 65, 4 * 3600, 3 * 86400)]
    bed = NumbersBed()
    bed.hold(30)
    rows += bed.monitor.add_reading(cuff(bed.now_s + 20, 68)).vitals
    assert all(0 < row.hypotension_risk < 0.1 for row in rows)
    assert rows[-1].hypotension_risk == bed.vitals[-1].hypotension_risk  # the working line is believed


def test_a_cuff_takes_over_from_a_line_that_has_stopped():
    bed = NumbersBed()
    bed.hold(30)
    row = bed.monitor.add_reading(cuff(bed.now_s + 600, 66)).vitals[-1]
    assert row.hypotension_risk > 10 * bed.vitals[-1].hypotension_risk


def test_there_is_no_risk_without_a_recent_pressure():
    bed = NumbersBed()
    bed.send(pulse=70)
    bed.hold(10)
    for _ in range(15):
        bed.send(pulse=70)
    has_risk = [row.hypotension_risk is not None for row in bed.vitals]
    assert has_risk == [False] + [True] * 20 + [False] * 5


def test_one_wild_value_does_not_move_the_risk():
    assert risk_after((60, 85), (1, 40), (5, 85)) == pytest.approx(risk_after((66, 85)))


def test_a_lines_waveform_gives_the_risk_of_its_numbers():
    output = patient(900, "line", mean_mmhg=70).monitored()
    risks = series(output, "hypotension_risk")
    assert np.diff(np.flatnonzero(~np.isnan(risks))).max() <= 60
    mean = np.nanmean(series(output, "mean_mmhg"))
    assert risks[~np.isnan(risks)][-1] == pytest.approx(risk_after((15, mean)), rel=0.5)


def test_the_ring_raises_the_risk_while_pressure_is_normal():
    output = patient(2400, "ring", Course(episode(0.0, 0.36, onset_s=300, rise_s=1800))).monitored()
    risks = series(output, "hypotension_risk")
    first_high = np.argmax(risks > 0.4)
    means = series(output, "mean_mmhg")[:first_high]
    assert np.nanmax(risks[:400]) < 0.1
    assert means[~np.isnan(means)][-1] > 75


@pytest.mark.parametrize("is_moved", [False, True], ids=["snapshot", "handover"])
def test_the_history_is_kept(is_moved):
    bed = NumbersBed()
    bed.hold(40, mean=60, diastolic=45)
    bed.hold(60, mean=75, diastolic=60)
    if is_moved:
        handover = bed.monitor.handover()
        bed.monitor = Monitor("bed 5", "stay-1", at(bed.now_s))
        bed.monitor.take_over(handover)
    else:
        bed.monitor = Monitor.restore(bed.monitor.snapshot())
    bed.hold(1, mean=75, diastolic=60)
    assert bed.vitals[-1].hypotension_risk == risk_after((40, 60), (61, 75))
