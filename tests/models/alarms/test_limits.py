"""The limit alerts on a monitor's numbers, at every spacing."""

import math
from dataclasses import replace

import pytest

from tests.support.numbers import NumbersBed, at, reading
from wardflow.models import CuffReading

GROSS = {
    "pulse_rate_high": {"pulse": 170},
    "pulse_rate_low": {"pulse": 30},
    "spo2_low": {"spo2": 72},
    "respiratory_rate_high": {"breaths": 36},
    "respiratory_rate_low": {"breaths": 4},
    "hypertension": {"systolic": 230, "diastolic": 120, "mean": 155},
    "hypotension": {"systolic": 70, "diastolic": 40, "mean": 50},
}
MILD = {
    "pulse_rate_high": {"pulse": 133},
    "spo2_low": {"spo2": 89.8},
    "respiratory_rate_high": {"breaths": 31},
    "respiratory_rate_low": {"breaths": 7},
    "hypertension": {"systolic": 185, "mean": 110},
}
FLUSH = {"systolic": 300, "diastolic": 295, "mean": 298}
ZERO = {"systolic": 1, "diastolic": -1, "mean": 0}


def line(mean):
    return {"systolic": mean + 50, "diastolic": mean - 18, "mean": mean}


@pytest.mark.parametrize("every_s", [1, 10, 60, 300, 4 * 3600])
@pytest.mark.parametrize("kind", GROSS)
def test_a_grossly_abnormal_value_is_announced_within_two_minutes_and_ends(kind, every_s):
    bed = NumbersBed(every_s)
    bed.hold(max(5, every_s / 10))
    first_s = bed.hold(3, **GROSS[kind])
    (start,) = bed.starts()
    assert (start.kind, start.priority) == (kind, "high")
    assert start.time_s - first_s < 120
    bed.hold(10)
    assert not bed.open


@pytest.mark.parametrize("kind", GROSS)
def test_one_stray_value_of_a_stream_raises_nothing(kind):
    bed = NumbersBed()
    for _ in range(5):
        bed.hold(10)
        bed.hold(1, **GROSS[kind])
    assert not bed.alerts


@pytest.mark.parametrize("every_s", [5, 60])
@pytest.mark.parametrize("kind", MILD)
def test_a_mild_excursion_must_last_and_hovering_is_one_episode(kind, every_s):
    bed = NumbersBed(every_s)
    bed.hold(5)
    bed.hold(2, **MILD[kind])
    bed.hold(5)
    assert not bed.alerts
    for _ in range(4):
        bed.hold(11, **MILD[kind])
        bed.hold(3)
    assert [(event.kind, event.priority) for event in bed.alerts] == [(kind, "medium")]


def test_a_value_just_beyond_the_limit_is_not_shown_as_the_limit():
    bed = NumbersBed()
    bed.send(spo2=89.8)
    assert bed.alerts[0].message == "Oxygen saturation is 89%, under the limit of 90."


def test_a_patients_own_limit_applies_and_a_change_judges_the_last_spot_check_again():
    bed = NumbersBed(spo2_low_percent=85)
    bed.send(spo2=87)
    assert not bed.open
    bed.monitor.set_limits(replace(bed.monitor.limits, spo2_low_percent=92))
    bed.monitor.tick(at(70))
    assert bed.open == {"spo2_low"}


def test_an_acknowledged_patient_whose_saturation_falls_further_sounds_again():
    bed = NumbersBed()
    bed.hold(5)
    bed.hold(6, spo2=88)
    bed.monitor.acknowledge(bed.alerts[0].alert_id, "nurse", at(bed.now_s))
    bed.hold(3, spo2=87)
    assert len(bed.alerts) == 1
    bed.hold(1, spo2=83)
    assert (bed.alerts[-1].acknowledged_by, bed.alerts[-1].evidence["spo2_percent"]) == (None, 83)


def test_a_probe_that_comes_off_does_not_end_the_alert():
    bed = NumbersBed()
    bed.hold(5)
    bed.hold(3, spo2=75)
    bed.hold(20, spo2=None)
    assert bed.open == {"spo2_low", "measurement_lost"}
    assert "This was measured" in [event for event in bed.alerts if event.kind == "spo2_low"][-1].message


def test_a_pulse_rate_that_stops_is_announced_sooner_and_more_loudly():
    bed = NumbersBed()
    bed.hold(20)
    bed.hold(5, pulse=None, breaths=None)
    assert [(event.priority, event.evidence["missing"]) for event in bed.alerts] == [("medium", "pulse_rate_bpm")]


def test_one_stray_value_from_a_loose_sensor_is_no_spot_check():
    bed = NumbersBed()
    bed.hold(20)
    bed.hold(60, breaths=None)
    bed.hold(1, breaths=93)
    bed.hold(20, breaths=None)
    assert not bed.starts("respiratory_rate_high")


def test_a_spot_check_after_a_stream_has_stopped_is_not_left_waiting_for_another():
    bed = NumbersBed()
    bed.hold(20)
    bed.wait(180)
    bed.send(spo2=85)
    bed.wait(4)
    assert "spo2_low" in bed.open


@pytest.mark.parametrize("every_s", [1, 5, 60])
def test_flushes_zeroing_and_taking_blood_are_passed_over(every_s):
    bed = NumbersBed(every_s)
    for artefact, minutes in ((FLUSH, 3), (ZERO, 5), ({"systolic": 31, "diastolic": 29, "mean": 30}, 2)):
        bed.hold(6)
        bed.hold(0.3, **line(45))  # the monitor's average slides down, and up again
        bed.hold(minutes, **artefact)
        assert bed.vitals[-1].mean_mmhg is None
        bed.hold(0.3, **line(45))
    bed.hold(5)
    assert not bed.alerts


def test_a_line_that_stays_low_and_flat_is_a_collapse():
    bed = NumbersBed()
    bed.hold(10)
    bed.hold(5, systolic=31, diastolic=29, mean=30)
    assert [(event.kind, event.priority) for event in bed.starts()] == [("hypotension", "high")]


def test_the_risk_does_not_stay_low_beside_an_announced_fall():
    bed = NumbersBed(every_s=5)
    bed.hold(30)
    while not bed.open:
        bed.send(**line(48))
    assert bed.vitals[-1].hypotension_risk > 10 * bed.vitals[300].hypotension_risk


def test_a_fall_from_the_baseline_shows_in_a_lines_numbers():
    bed = NumbersBed()
    bed.hold(20, **line(110))
    bed.hold(3, **line(78))
    assert bed.open == {"pressure_drop"}


def test_a_low_cuff_reading_beside_a_lines_good_numbers_is_a_disagreement():
    bed = NumbersBed()
    bed.hold(10)
    bed.monitor.add_reading(CuffReading(at(bed.now_s + 40), 75, 42, 52))
    bed.hold(5)
    assert bed.open == {"pressure_disagreement"}


def test_a_high_cuff_reading_counts_at_once_unless_a_line_is_reporting():
    high = {"cuff_systolic_mmhg": 200, "cuff_diastolic_mmhg": 60}
    bed = NumbersBed()
    bed.send(**high)
    assert [(event.kind, event.evidence["pressure_source"]) for event in bed.alerts] == [("hypertension", "cuff")]
    bed = NumbersBed()
    bed.hold(10)
    bed.hold(1, **high)
    assert "hypertension" not in bed.open


@pytest.mark.parametrize("every_s", [5, 60, 900])
def test_a_pressure_that_hovers_at_the_limit_is_one_episode(every_s):
    bed = NumbersBed(every_s)
    for step in range(3 * 3600 // every_s):
        if every_s == 900:
            bed.send(cuff_mean_mmhg=(63, 67)[step % 2])
        else:
            bed.send(**line(65 + 4 * math.sin(step * every_s / 150)))
    assert len(bed.starts("hypotension")) == 1


def test_the_baseline_follows_a_stay_of_days_but_not_a_slow_bleed():
    bed = NumbersBed(300)
    bed.hold(30, **line(125))  # in pain on arrival
    bed.hold(48 * 60, **line(100))
    bed.hold(8 * 60, **line(88))  # asleep, and 30% under the first minutes
    assert not bed.starts("pressure_drop")
    bed.hold(16 * 60, **line(100))
    for step in range(144):  # twelve hours
        bed.send(**line(100 - 28 * step / 144))
    assert bed.starts("pressure_drop")[0].evidence["baseline_mmhg"] == 100


@pytest.mark.parametrize(("systolic", "priorities"), [(90, []), (89, ["medium"]), (70, ["high"])])
def test_a_low_systolic_pressure_alone_raises_hypotension(systolic, priorities):
    bed = NumbersBed(every_s=900)
    bed.send(by_hand=True, systolic=systolic)
    assert [event.priority for event in bed.starts("hypotension")] == priorities
    assert all(f"estimated from a systolic of {systolic}" in event.message for event in bed.alerts)
    assert (bed.vitals[-1].mean_mmhg, bed.vitals[-1].cuff_mean_mmhg) == (None, None)
    bed.send(by_hand=True, systolic=115)
    assert not bed.open


def test_an_earlier_reading_that_comes_late_does_not_end_the_alert_on_a_systolic_pressure():
    bed = NumbersBed(every_s=900)
    bed.send(by_hand=True, systolic=70)
    bed.keep(bed.monitor.add_reading(reading(600, cuff_systolic_mmhg=120, cuff_diastolic_mmhg=70)))
    assert "hypotension" in bed.open


def test_a_systolic_pressure_alone_yields_to_a_line():
    bed = NumbersBed()
    bed.hold(10)
    bed.send(by_hand=True, systolic=85)
    assert not bed.starts()
