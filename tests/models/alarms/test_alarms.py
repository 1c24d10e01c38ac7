"""When the pressure alerts, the warning and the signal alerts start, rise in priority and end."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from evaluation.support.patients import events, patient, series, starts
from wardflow.devices.simulator.courses import Course, episode
from wardflow.devices.simulator.sensors import Troubles
from wardflow.models import Limits, Monitor, Output

BLEED = Course(episode(0.0, 0.36, onset_s=300, rise_s=1800))
SEPSIS = Course(tone=episode(1.0, 0.28, onset_s=300, rise_s=2000))
PRESSOR = Course(tone=episode(1.0, 2.2, onset_s=400, rise_s=180, stay_s=900, fall_s=180))
COMPENSATED = Course(episode(0.0, 0.11, onset_s=300, rise_s=600))


def line(*levels):
    """An arterial line and its PPG, with the mean pressure held at each (seconds, mmHg) in turn."""
    signals = patient(sum(seconds for seconds, _ in levels), "line", mean_mmhg=90)
    wanted = np.repeat([mean for _, mean in levels], [200 * seconds for seconds, _ in levels])
    return signals.spoilt("radial", 0, None, lambda x: x * wanted / np.repeat(signals.truth["mean_mmhg"], 200))


def phases_and_priorities(output, kind):
    """Return the (phase, priority) of each event of one kind of alert, leaving out repeats such as reminders."""
    return [step for step, _ in groupby((event.phase, event.priority) for event in events(output, kind, phase=None))]


def run_with_action(signals, at_s, action):
    """Monitor the signals, calling `action(monitor)` and then restoring from a snapshot at `at_s`."""
    monitor, cut = Monitor("bed", "stay", 0), round(at_s * signals.rate_hz)
    parts = [monitor.push(*(waveform.part(0, cut) for waveform in signals.waveforms))]
    parts.append(action(monitor) or Output([], []))
    monitor = Monitor.restore(monitor.snapshot())
    parts.append(monitor.push(*(waveform.part(cut, None) for waveform in signals.waveforms)))
    return Output([row for part in parts for row in part.vitals], [event for part in parts for event in part.alerts])


@pytest.mark.parametrize(("course", "pattern"), [(BLEED, "constricted"), (SEPSIS, "dilated")], ids=["bleed", "sepsis"])
def test_a_fall_is_warned_once_beforehand_with_its_reason(course, pattern):
    signals = patient(2400, "ring", course)
    fell_s = np.argmax(signals.truth["mean_mmhg"] < 0.75 * signals.truth["mean_mmhg"][:300].mean())
    (warning,) = events(signals.monitored(), "decompensation_warning")
    assert 400 < warning.time_s < fell_s
    assert warning.evidence["pattern"] == pattern
    direction = "up" if pattern == "constricted" else "down"
    timeless, dated = warning.message.split("At the time of this alert:")
    assert not re.search(r"\d", timeless)  # the text stays on the card, so no number may pass for a current one
    assert f"vascular resistance was {direction} {abs(warning.evidence['resistance_ratio'] - 1):.0%}" in dated
    stated = re.search(r"about (\d+) mmHg \(baseline (\d+)\)", dated)
    assert int(stated[1]) / int(stated[2]) == pytest.approx(warning.evidence["pressure_ratio"], abs=0.02)
    assert int(stated[2]) == pytest.approx(signals.truth["mean_mmhg"][:300].mean(), abs=8)


@pytest.mark.parametrize("kit", ["ring", "line", "oximeter", "pleth"])
@pytest.mark.parametrize("course", [PRESSOR, COMPENSATED], ids=["vasopressor", "compensated"])
def test_a_vasopressor_or_a_compensated_loss_is_not_warned(kit, course):
    assert starts(patient(2400, kit, course).monitored(), category="physiological") == []


def test_the_thesis_rule_can_be_chosen_and_sees_a_bleed_but_not_vasodilation():
    (warning,) = events(patient(2400, "ring", BLEED).monitored(rule="thesis"), "decompensation_warning")
    assert warning.evidence["resistance_ratio"] > 1.65
    assert warning.evidence["feedback_error"] > 0.75
    assert starts(patient(2400, "ring", SEPSIS).monitored(rule="thesis"), "decompensation_warning") == []


def test_a_slow_decline_is_not_explained_away_by_the_feedback_filter():
    error = series(patient(2400, "ring", BLEED).monitored(), "feedback_error")
    assert np.nanmax(error[:300]) < 0.75
    assert np.nanmin(error[1500:2000]) > 1.0


def test_a_warning_escalates_when_the_fall_begins():
    output = patient(2400, "ring", BLEED).monitored()
    assert phases_and_priorities(output, "decompensation_warning") == [("start", "medium"), ("update", "high")]


def test_losing_the_ring_does_not_end_a_warning():
    signals = replace(patient(3000, "ring", BLEED), readings=()).spoilt("pvdf", 1700, None, np.nan)
    assert phases_and_priorities(signals.monitored(), "decompensation_warning") == [("start", "medium")]


def test_losing_the_line_does_not_end_hypotension():
    output = line((100, 90), (600, 60)).spoilt("radial", 200, None, 0.0).monitored()
    assert phases_and_priorities(output, "hypotension") == [("start", "medium")]


@pytest.mark.parametrize(("mean_mmhg", "within_s"), [(63.5, (55, 70)), (60, (24, 40)), (45, (6, 15))])
def test_a_deeper_fall_is_announced_sooner(mean_mmhg, within_s):
    (raised_s,) = starts(line((100, 75), (100, mean_mmhg)).monitored(), "hypotension")
    assert within_s[0] <= raised_s - 100 <= within_s[1]


def test_a_brief_dip_is_not_announced():
    assert line((100, 75), (20, 61), (80, 75)).monitored().alerts == []


def test_pressure_that_hovers_at_the_limit_is_one_episode_that_escalates_and_ends():
    output = line((60, 75), *[(80, 61), (60, 66.5)] * 4, (40, 50), (80, 80)).monitored()
    assert phases_and_priorities(output, "hypotension") == [("start", "medium"), ("update", "high"), ("end", "high")]
    assert len({event.alert_id for event in events(output, "hypotension", phase=None)}) == 1
    assert len({event.id for event in output.alerts}) == len(output.alerts)


def test_a_patient_may_have_limits_of_their_own():
    signals = line((200, 72))
    assert signals.monitored().alerts == []
    (raised,) = events(run_with_action(signals, 60, lambda monitor: monitor.set_limits(Limits(hypotension_mmhg=80))))
    assert (raised.kind, raised.evidence["limit_mmhg"]) == ("hypotension", 80)


def test_a_set_baseline_keeps_a_hypertensive_arrival_quiet_on_the_way_to_normal():
    signals = line((400, 135), (400, 92))
    assert starts(signals.monitored(), "pressure_drop")
    output = run_with_action(signals, 30, lambda monitor: monitor.set_baseline(95))
    assert (output.alerts, output.vitals[-1].baseline_mean_mmhg) == ([], 95)


def test_a_reset_ends_the_drop_and_learns_a_new_baseline():
    output = run_with_action(line((400, 135), (400, 92)), 500, lambda monitor: monitor.reset_baseline())
    assert phases_and_priorities(output, "pressure_drop") == [("start", "medium"), ("end", "medium")]
    assert output.vitals[-1].baseline_mean_mmhg == pytest.approx(92, abs=1)
    assert output.vitals[-1].resistance_ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [(300.0, 4), (0.0, 40), (lambda x: x.mean() + 0.15 * (x - x.mean()), 90), (lambda x: 30 + 0.1 * np.cos(x), 60)],
    ids=["flush", "zeroing", "damping", "a flat low line under a normal PPG"],
)
def test_a_fault_of_the_line_is_technical(fault, seconds):
    output = patient(240, "line").spoilt("radial", 100, 100 + seconds, fault).monitored()
    assert {event.category for event in output.alerts} == {"technical"}


@pytest.mark.parametrize("seed", range(1, 7))
@pytest.mark.parametrize(
    ("kit", "roles"), [("line", ("radial", "ppg")), ("line", ("radial",)), ("ring", ("pvdf", "ppg"))]
)
def test_an_arrest_is_high_priority_within_15_seconds_and_is_never_called_technical(kit, roles, seed):
    output = patient(240, kit, Course(arrest_s=150), seed=seed).only(*roles).monitored()
    (lost,) = events(output, "pulse_lost")
    assert (lost.priority, 150 < lost.time_s <= 165) == ("high", True)
    assert starts(output, category="technical") == []


def test_a_cuff_on_the_rings_arm_is_not_an_arrest():
    assert patient(1200, troubles=Troubles(cuff_on_same_arm=True)).monitored().alerts == []


def test_a_cuff_inflation_that_a_movement_hides_is_not_an_arrest():
    troubles = Troubles(movements=((1815, 1837),), cuff_on_same_arm=True)
    assert starts(patient(1900, troubles=troubles).monitored(), category="physiological") == []


def test_an_arrest_during_a_movement_does_not_wait_for_a_cuff_that_is_not_due():
    troubles = Troubles(movements=((1185, 1201),), cuff_on_same_arm=True)
    (start_s,) = starts(patient(1260, course=Course(arrest_s=1200), troubles=troubles).monitored(), "pulse_lost")
    assert start_s <= 1215


def test_a_fault_that_nobody_mends_goes_up_in_priority():
    output = patient(800).spoilt("ppg", 100, None, np.nan).monitored()
    assert phases_and_priorities(output, "signal_lost") == [("start", "low"), ("update", "medium")]


def test_a_line_that_swings_about_zero_is_no_pressure():
    swing = np.tile([-40.0] * 25 + [40.0] * 25, 480)
    output = patient(200, "line").spoilt("radial", 60, 180, lambda _: swing).monitored()
    assert np.isnan(series(output, "mean_mmhg")[72:180]).all()
    assert {event.category for event in events(output)} == {"technical"}
