"""A monitor's rows, timers and sources when it is given numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.numbers import NORMAL, START_US, NumbersBed, at, reading
from wardflow.models import Monitor, NumberReading, Vitals, Waveform
from wardflow.models.inputs import split_possible
from wardflow.models.measurements import MEASUREMENTS


def pulse_wave(role, first_s, seconds, mean=88.0):
    time_s = first_s + np.arange(100 * seconds) / 100
    return Waveform(role, at(first_s), 100, mean + 20 * np.sin(2 * np.pi * 1.25 * time_s))


def test_every_measurement_has_a_column():
    assert set(MEASUREMENTS) <= set(Vitals.__struct_fields__)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"spo2_percent": 127}, "oxygen saturation is 127, outside the possible range of 20 to 100%"),
        ({"temperature_c": 98.6}, "temperature is 98.6"),
        ({"pulse_rate_bpm": float("inf")}, "pulse rate is inf"),
        ({"news2": 3}, "'news2' is not a measurement"),
        ({"cuff_systolic_mmhg": 70, "cuff_diastolic_mmhg": 120}, "is not a cuff reading"),
    ],
)
def test_an_impossible_value_is_refused_with_its_cause(values, cause):
    with pytest.raises(ValueError, match=cause):
        NumberReading(0, values)
    possible, (reason,) = split_possible(values | {"respiratory_rate_per_min": 16})
    assert possible == {"respiratory_rate_per_min": 16}
    assert cause in reason


def test_each_report_makes_one_row_with_its_cuff_reading_and_its_sources():
    bed = NumbersBed()
    bed.hold(2)
    bed.send(pulse=80, cuff_systolic_mmhg=120, cuff_diastolic_mmhg=60)
    bed.send(by_hand=True, pulse=84, systolic=105)
    assert [(row.time_s, row.pulse_source, row.pressure_source, row.mean_mmhg) for row in bed.vitals] == [
        (60, "monitor", "monitor", 88),
        (120, "monitor", "monitor", 88),
        (180, "monitor", "cuff", 80),
        (240, "hand", None, None),
    ]
    assert (bed.vitals[-1].cuff_systolic_mmhg, bed.vitals[-1].spo2_percent) == (105, None)


def test_the_first_row_of_a_file_is_at_time_zero():
    bed = NumbersBed(every_s=1)
    bed.now_s = -1
    bed.hold(0.05)
    assert [(row.time_s, row.numbers_age_s) for row in bed.vitals] == [(0, 0), (1, 0), (2, 0)]


@pytest.mark.parametrize("every_s", [1, 60, 900, 4 * 3600])
def test_a_bed_is_not_silent_between_its_reports_but_is_when_they_stop(every_s):
    bed = NumbersBed(every_s=0)
    for _ in range(10):
        bed.send(**NORMAL)
        bed.wait(every_s / 60)
    assert not bed.alerts
    bed.wait(min(3 * every_s + 30, 3600) / 60)
    assert bed.open == {"device_silent"}
    bed.send(**NORMAL)
    assert not bed.open


def test_an_observation_by_hand_does_not_hide_a_silent_monitor():
    bed = NumbersBed()
    bed.hold(10)
    bed.wait(10)
    bed.send(by_hand=True, temperature=37)
    assert bed.open == {"device_silent"}
    bed.keep(bed.monitor.retire("monitor"))
    bed.wait(4 * 60)
    assert not bed.open


def test_a_nurse_who_measures_again_does_not_make_the_next_round_late():
    bed = NumbersBed(every_s=0)
    for minutes in (240, 2, 3, 240, 1, 240):
        bed.send(spo2=96)
        bed.wait(minutes)
    assert not bed.alerts


def test_numbers_that_come_faster_than_rows_do_not_run_ahead_of_the_time():
    bed = NumbersBed(every_s=0.125)
    for _ in range(400):
        bed.send(pulse=70)
        bed.send(spo2=95)
    bed.keep(bed.monitor.flush())
    assert [row.time_s for row in bed.vitals] == list(range(1, len(bed.vitals) + 1))
    assert bed.vitals[-1].time_s <= bed.now_s + 2
    assert (bed.vitals[-1].pulse_rate_bpm, bed.vitals[-1].spo2_percent) == (70, 95)


def test_a_late_number_is_stored_with_its_age_and_does_not_replace_a_newer_one():
    bed = NumbersBed()
    bed.hold(30)
    (row,), alerts = bed.monitor.add_reading(reading(630, spo2=70), received_us=at(1810))
    assert row.spo2_percent == 70
    assert row.measured_at("spo2_percent").timestamp() == at(630) / 1e6
    assert (alerts, row.news2) == ([], 0)


def test_a_backlog_of_numbers_does_not_make_the_bed_silent_again_and_again():
    bed = NumbersBed()
    bed.hold(10)
    bed.wait(60)
    for minute in range(11, 70):
        bed.keep(bed.monitor.add_reading(reading(60 * minute, **NORMAL), received_us=at(bed.now_s)))
    assert [(event.kind, event.phase) for event in bed.alerts] == [("device_silent", "start"), ("device_silent", "end")]


def test_numbers_yield_to_waveforms_and_take_over_when_those_fail():
    bed = NumbersBed(every_s=5)
    wrong = {"pulse": 170, "systolic": 70, "diastolic": 40, "mean": 50, "spo2": 96}
    bed.keep(bed.monitor.push(pulse_wave("radial", 0, 20)))
    bed.now_s = 20
    for first_s in range(20, 200, 5):
        bed.send(**wrong)
        bed.keep(bed.monitor.push(pulse_wave("radial", first_s, 5)))
    row = bed.vitals[-1]
    assert (row.pulse_rate_bpm, row.pulse_source, row.pressure_source, row.spo2_percent) == (75, "radial", "radial", 96)
    assert not bed.alerts

    bed.keep(bed.monitor.mark_silent(10))
    bed.hold(2, **wrong)
    assert (bed.vitals[-1].pulse_rate_bpm, bed.vitals[-1].mean_mmhg) == (170, 50)
    assert {"hypotension", "pulse_rate_high", "device_silent"} <= bed.open


def test_a_lines_waveform_raises_hypertension():
    monitor = Monitor("bed 4", "stay-1", START_US)
    alerts = monitor.push(pulse_wave("radial", 0, 120, mean=205.0)).alerts
    assert [(event.kind, event.priority) for event in alerts] == [("hypertension", "high")]


def test_a_standby_ends_when_the_numbers_come_back_but_not_while_they_go_on():
    bed = NumbersBed()
    bed.hold(10)
    bed.monitor.standby(at(3 * 3600))
    bed.hold(20, spo2=70)
    bed.wait(30)
    assert not bed.alerts
    bed.hold(3, spo2=70)
    assert bed.open == {"spo2_low"}


def test_spot_checks_and_their_alerts_follow_the_patient_to_another_bed():
    bed = NumbersBed()
    bed.send(by_hand=True, spo2=85, consciousness="voice")
    moved = Monitor("bed 5", "stay-1", at(100))
    moved.take_over(bed.monitor.handover())
    (row,), _ = moved.add_reading(reading(200, temperature=37))
    assert (row.news2, set(moved.open_alerts())) == (6, {"spo2_low", "early_warning_score"})


REPORTS = st.lists(
    st.tuples(
        st.sampled_from([0.3, 1, 60, 60, 60, 60, 700, 5000]),
        st.booleans(),
        st.fixed_dictionaries(
            {},
            optional={
                "pulse": st.sampled_from([30, 72, 170]),
                "spo2": st.sampled_from([72, 89, 97]),
                "mean": st.sampled_from([40, 66, 90, 300]),
                "temperature": st.sampled_from([35, 37]),
            },
        ).filter(bool),
    ),
    max_size=25,
)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(REPORTS)
def test_a_snapshot_at_any_point_changes_nothing(reports):
    plain, restored = NumbersBed(), NumbersBed()
    for gap_s, by_hand, values in reports:
        for bed in (plain, restored):
            bed.every_s = gap_s
            bed.send(by_hand=by_hand, **values)
        restored.monitor = Monitor.restore(restored.monitor.snapshot())
    assert (restored.vitals, restored.alerts) == (plain.vitals, plain.alerts)
    assert restored.monitor.snapshot() == plain.monitor.snapshot()


@settings(derandomize=True, max_examples=30, deadline=None)
@given(REPORTS)
def test_a_live_bed_with_its_ticks_gives_what_a_recording_gives(reports):
    recorded, live = NumbersBed(), NumbersBed(every_s=0)
    for gap_s, by_hand, values in reports:
        recorded.every_s = gap_s = max(gap_s, 60)
        recorded.send(by_hand=by_hand, **values)
        live.wait((gap_s - 3) / 60)
        live.now_s = recorded.now_s
        live.send(by_hand=by_hand, **values)
    assert (live.vitals, live.alerts) == (recorded.vitals, recorded.alerts)
