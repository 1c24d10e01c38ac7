"""Numbers count once, at their own time, and a bed that sends them is silent only when they have stopped."""

import pytest

from tests.support.shift import Device
from tests.support.wards import SECOND_US
from wardflow.devices import Admit, Discharge, Move, Numbers, Observe, Resume, Retire, SetLimits, Standby
from wardflow.devices.messages import Problem
from wardflow.models import Limits, NumberReading
from wardflow.models.outputs import to_us

WELL = {"pulse_rate_bpm": 72, "spo2_percent": 97}
ILL = {"pulse_rate_bpm": 72, "spo2_percent": 78}
DAY_S = 86_400


def stored(shift, column="spo2_percent"):
    return [getattr(row, column) for row in shift.vitals if getattr(row, column) is not None]


def phases(shift, kind):
    return [event.phase for event in shift.alerts if event.kind == kind]


def newest_age_s(shift):
    """Return the age that the newest stored saturation is given."""
    return min(shift.now_us - to_us(row.measured_at("spo2_percent")) for row in shift.vitals if row.spo2_percent) / 1e6


def checkpoint_and_restart(shift):
    shift.ward._journal.checkpoint(shift.engine)
    shift.start()


def test_numbers_admit_a_patient_and_raise_their_alert(shift):
    shift.numbers(WELL)
    shift.stream(WELL, 5)
    shift.stream(ILL, 3)
    assert (stored(shift), shift.kinds()) == ([97] * 6 + [78] * 3, ["spo2_low"])


def test_a_line_that_is_open_to_the_air_admits_nobody(shift):
    shift.stream({"systolic_mmhg": 1, "diastolic_mmhg": -1, "mean_mmhg": 0}, 3)
    assert shift.card() is None


# Repeats


@pytest.mark.parametrize(("every_s", "error_s"), [(1, 0), (60, 0), (60, 30 * DAY_S), (1, -3600)])
def test_a_spool_that_is_sent_twice_counts_once(shift, every_s, error_s):
    shift.numbers(WELL, age_s=error_s)
    sent = shift.stream(ILL, 150, every_s, age_s=error_s) + shift.stream(WELL, 250, every_s, age_s=error_s)
    checkpoint_and_restart(shift)
    shift.wait(20)
    before = (len(shift.vitals), len(shift.alerts))
    shift.take(*sent)
    assert (len(shift.vitals), len(shift.alerts)) == before
    assert all("repeat" in outcome.refusal.reason for _, _, outcome in shift.applied[-len(sent) :])
    shift.numbers({"spo2_percent": 95}, age_s=error_s)
    assert stored(shift)[-1] == 95


def test_a_repeat_never_reaches_the_next_patient(shift):
    shift.admit()
    low = shift.numbers(ILL)
    shift.take(Admit("bed", "next", shift.now_us + 1), low)
    assert {row.encounter for row in shift.vitals} == {"stay in bed"}


def test_a_late_temperature_from_a_streaming_monitor_counts_once_at_its_own_time(shift):
    shift.numbers(WELL)
    shift.stream(WELL, 60)
    held = shift.numbers({"temperature_c": 38.2}, age_s=3000)
    for _ in range(60):
        shift.stream(WELL, 1)
        shift.take(held)
    (row,) = [row for row in shift.vitals if row.temperature_c]
    assert (to_us(row.measured_at("temperature_c")), shift.kinds()) == (held.reading.time_us, [])


# Clocks


@pytest.mark.parametrize("error_s", [-3600, 600, 3600, 3 * DAY_S, 9000 * DAY_S])
@pytest.mark.parametrize("every_s", [1, 60])
def test_a_clock_that_jumps_is_corrected_and_hides_no_collapse(shift, error_s, every_s):
    shift.numbers(WELL)
    shift.stream(WELL, 100, every_s)
    shift.stream(ILL, 300 // every_s, every_s, age_s=error_s)
    assert (sorted(shift.kinds()), newest_age_s(shift) < 5) == (["clock_wrong", "spo2_low"], True)
    shift.stream(WELL, 20, 60)
    assert (phases(shift, "clock_wrong"), newest_age_s(shift) < 5) == (["start", "end"], True)


@pytest.mark.parametrize("error_s", [-9000 * DAY_S, 9000 * DAY_S])
def test_one_impossible_time_does_not_make_a_later_late_value_look_new(shift, error_s):
    shift.numbers({"temperature_c": 37}, age_s=error_s)
    shift.wait(600)
    shift.numbers(WELL, age_s=300)
    assert newest_age_s(shift) == 300


def test_a_slow_clock_does_not_keep_a_new_patient_unwatched(shift):
    shift.admit()
    shift.stream(ILL, 5, age_s=3600)
    assert {"clock_wrong", "spo2_low"} <= shift.shown().keys()


def test_a_clock_that_has_never_been_set_still_gives_current_values(shift):
    for spo2 in (97, 96, 95, 94):
        shift.wait(60)
        shift.take(Numbers("bed", NumberReading(0, {"spo2_percent": spo2}), "monitor"))
    assert (len(stored(shift)), newest_age_s(shift) < 5, shift.kinds()) == (4, True, ["clock_wrong"])


@pytest.mark.parametrize(("error_s", "kinds"), [(-30, []), (40, []), (600, ["clock_wrong"])])
def test_a_steady_lag_is_never_silence(shift, error_s, kinds):
    shift.stream(WELL, 30, age_s=error_s)
    assert (shift.kinds(), newest_age_s(shift)) == (kinds, pytest.approx(max(error_s, 0), abs=1))


def test_a_backlog_keeps_its_times_and_raises_one_silence(shift):
    shift.stream(WELL, 10)
    shift.wait(minutes=30)
    for minutes in range(29, -1, -1):
        shift.numbers(WELL, age_s=60 * minutes)
    assert [row.time_s // 60 for row in shift.vitals] == list(range(40))
    assert (phases(shift, "device_silent"), shift.kinds()) == (["start", "end"], ["device_silent"])


def test_a_late_spot_check_is_announced_on_arrival_with_its_age(shift):
    shift.admit()
    shift.numbers(WELL)
    shift.wait(400)
    shift.numbers(ILL, age_s=360)
    ((time_s, alert),) = shift.pages("spo2_low")
    assert (time_s, alert.message.endswith("This was measured 6 min ago.")) == (pytest.approx(400, abs=2), True)


@pytest.mark.parametrize(("count", "every_s"), [(2, 60), (4, 900)])
def test_spot_checks_that_are_equally_late_are_not_made_to_look_new(shift, count, every_s):
    shift.admit()
    shift.take(Observe("bed", {"temperature_c": 37}))
    shift.wait(500)
    shift.take(Observe("bed", {"temperature_c": 37}))
    shift.stream(WELL, count, every_s, age_s=400)
    assert (newest_age_s(shift), shift.kinds()) == (400, [])


def test_numbers_share_the_wrong_clock_of_their_devices_frames(shift):
    device = Device("ring")
    shift.admit()
    shift.devices["bed"] = device
    shift.send_frames = lambda: shift.take(device.frame("bed", shift.now_us - 3600 * SECOND_US))
    shift.wait(20)
    shift.numbers(WELL, age_s=3600)
    shift.wait(3)
    assert (stored(shift), newest_age_s(shift) < 6, shift.kinds()) == ([97], True, ["clock_wrong"])


# Two devices


def test_of_two_devices_that_stream_a_measurement_only_the_first_is_used(shift):
    shift.stream(WELL, 5)
    for _ in range(12):
        shift.stream(WELL, 1, 30)
        shift.stream({"spo2_percent": 93, "respiratory_rate_per_min": 14}, 1, 30, source="other")
    assert (stored(shift).count(93), len(stored(shift, "respiratory_rate_per_min"))) == (3, 12)
    assert (phases(shift, "device_conflict"), shift.kinds()) == (["start"], ["device_conflict"])
    shift.stream({"spo2_percent": 93}, 3, source="other")
    assert stored(shift)[-2:] == [93, 93]


def test_a_spot_check_another_measurement_and_a_replacement_are_no_conflict(shift):
    for minute in range(30):
        shift.stream(WELL, 1)
        shift.numbers({"respiratory_rate_per_min": 14}, source="patch")
        if minute % 10 == 5:
            shift.stream({"spo2_percent": 96}, 2, 10, source="trolley")
    shift.stream({"spo2_percent": 98, "pulse_rate_bpm": 70}, 100, 1, source="replacement")
    assert (stored(shift).count(96), stored(shift).count(98), shift.kinds()) == (6, 100, [])


# Silence


@pytest.mark.parametrize("every_s", [60, 4 * 3600])
@pytest.mark.parametrize("event", ["restart", "move", "standby", "limits"])
def test_a_bed_is_not_silent_between_its_reports(shift, every_s, event):
    shift.admit()
    shift.numbers(WELL)
    shift.stream(WELL, 4, every_s)
    bed = "next" if event == "move" else "bed"
    if event == "restart":
        shift.now_us += 600 * SECOND_US
        checkpoint_and_restart(shift)
        shift.ward.announce_restart()
    elif event == "standby":
        shift.take(Standby("bed", 60))
        shift.wait(minutes=20)
        shift.take(Resume("bed"))
    else:
        shift.take(Move("bed", "next") if event == "move" else SetLimits("bed", Limits()))
    shift.stream(WELL, 1, min(every_s, 3 * 3600), bed=bed)
    shift.stream(WELL, 1, every_s, bed=bed)
    assert phases(shift, "device_silent") == []
    shift.wait(4 * every_s)
    assert "device_silent" in shift.shown(bed)


def test_the_next_patient_is_given_the_monitors_usual_interval_and_none_of_its_values(shift):
    shift.stream(ILL, 6, age_s=20)
    shift.stream(WELL, 20, age_s=20)
    shift.wait(50)
    shift.admit()
    shift.wait(10)
    shift.numbers(WELL, age_s=20)
    shift.wait(120)
    assert (shift.shown(), [row for row in shift.vitals if row.encounter == "stay in bed"]) == ({}, [])
    shift.wait(120)
    assert set(shift.shown()) == {"device_silent"}


def test_a_tick_waits_for_the_gateways_backlog_after_an_outage(shift):
    shift.stream(WELL, 5)
    shift.now_us += 600 * SECOND_US
    shift._watch.restart(shift.now_s + 15)
    shift.wait(15)
    assert shift.kinds() == []
    shift.wait(15)
    assert shift.kinds() == ["device_silent"]


@pytest.mark.parametrize("encounter", ["", "someone else"])
def test_numbers_do_not_hide_the_silence_of_frames(shift, encounter):
    shift.admit(device=Device("ring"))
    shift.stream(WELL, 20, 1, source="oximeter", encounter=encounter)
    shift.devices.clear()
    shift.stream(ILL, 120, 1, source="oximeter", encounter=encounter)
    assert (phases(shift, "device_silent"), "spo2_low" in shift.shown()) == (["start"], True)
    assert shift.pages("device_silent")[0][0] == pytest.approx(30, abs=2)


def test_a_monitor_that_is_retired_is_not_silent(shift):
    shift.stream(WELL, 10)
    shift.wait(300)
    assert shift.take(Retire("bed", "monitor")).refused is None
    shift.wait(minutes=180)
    shift.numbers(WELL, source="trolley")
    assert (shift.shown(), len({row.encounter for row in shift.vitals})) == ({}, 1)


# Whose they are


@pytest.mark.parametrize(("every_s", "patients"), [(60, 2), (3 * 3600, 1)])
def test_a_stream_that_returns_after_hours_is_a_new_patients_and_a_spot_check_is_not(shift, every_s, patients):
    shift.stream(WELL, 6, every_s)
    shift.wait(minutes=180)
    shift.numbers(WELL)
    assert (len({row.encounter for row in shift.vitals}), "patient_mismatch" in shift.shown()) == (
        patients,
        patients > 1,
    )


@pytest.mark.parametrize("then", ["moved", "discharged"])
def test_late_numbers_follow_their_patient_and_never_reach_the_next(shift, then):
    shift.admit()
    shift.numbers(WELL)
    shift.wait(600)
    shift.take(Move("bed", "next") if then == "moved" else Discharge("bed"), Admit("bed", "new", shift.now_us))
    shift.wait(5)
    shift.numbers(ILL, age_s=300)
    low = [(row.bed, row.encounter) for row in shift.vitals if row.spo2_percent == 78]
    assert low == ([("next", "stay in bed")] if then == "moved" else [])
    assert set(shift.shown()) == (set() if then == "moved" else {"patient_mismatch"})


def test_numbers_that_name_a_patient_in_another_bed_alarm_in_both_until_the_name_is_corrected(shift):
    shift.admit("a")
    shift.admit("b")
    shift.numbers(WELL, "b")
    shift.numbers(WELL, "a")
    shift.stream(WELL, 5, bed="a")
    shift.stream(ILL, 10, bed="a", encounter="stay in b", home_bed="b")
    assert {(row.bed, row.encounter) for row in shift.vitals if row.spo2_percent == 78} == {("b", "stay in b")}
    assert set(shift.shown("a")) == set(shift.shown("b")) == {"spo2_low", "patient_mismatch"}
    shift.stream(WELL, 1, bed="a", encounter="stay in a")
    assert shift.shown("a") == {}


def test_a_second_device_that_names_someone_else_raises_one_mismatch(shift):
    shift.admit(device=Device("ring"))
    shift.stream(WELL, 6, 30, source="oximeter", encounter="someone else")
    assert (phases(shift, "patient_mismatch"), len(stored(shift))) == (["start"], 6)
    assert {row.encounter for row in shift.vitals if row.spo2_percent} == {"someone else"}
    shift.wait(130)
    assert shift.shown() == {}


@pytest.mark.parametrize("bed", ["bed", "next"])
def test_a_patient_who_is_admitted_after_their_spot_check_keeps_its_alert(shift, bed):
    shift.admit()
    shift.numbers(ILL, encounter="new")
    shift.stream({"temperature_c": 37}, 1, 5, encounter="new")
    checkpoint_and_restart(shift)
    shift.take(Admit(bed, "new", shift.now_us, from_bed="bed"))
    alerts = shift.engine.beds[bed].monitor.open_alerts()
    assert "spo2_low" in alerts


# Observations


@pytest.mark.parametrize("kit", [None, "ring"])
def test_observations_are_dated_when_stored_and_a_repeated_request_counts_once(shift, kit):
    shift.admit(device=Device(kit) if kit else None)
    shift.wait(8)
    entered_us = shift.now_us
    action = Observe("bed", {"spo2_percent": 84}, on_oxygen=True, by="Kim", request="r1")
    assert shift.take(action).refused is None
    checkpoint_and_restart(shift)
    shift.wait(30)
    assert "repeat" in shift.take(action).refused
    (row,) = [row for row in shift.vitals if row.numbers_source == "hand"]
    assert abs(to_us(row.measured_at("spo2_percent")) - entered_us) <= SECOND_US
    assert (row.on_oxygen, "spo2_low" in shift.shown()) == (True, True)


def test_observations_for_an_empty_bed_or_another_patient_are_refused(shift):
    assert "nobody" in shift.take(Observe("bed", WELL)).refused
    shift.admit()
    assert "not in this bed" in shift.take(Observe("bed", WELL, encounter="the last one")).refused
    assert shift.vitals == []


# Problems


@pytest.mark.parametrize("kind", ["input_unused", "clock_wrong"])
@pytest.mark.parametrize("bed", ["unknown", "emptied", "occupied"])
@pytest.mark.parametrize("every_minutes", [1, 5, 15])
def test_a_problem_that_is_repeated_is_one_alert_in_any_bed(shift, kind, bed, every_minutes):
    if bed != "unknown":
        shift.admit()
        shift.numbers(WELL)
    if bed == "emptied":
        shift.take(Discharge("bed"))
    shift.wait(10)
    for _ in range(6):
        shift.take(Problem("bed", kind, "Nothing could be used."))
        shift.wait(minutes=every_minutes)
        checkpoint_and_restart(shift)
        assert set(shift.shown()) == {kind}
    assert shift.acknowledge(kind).refused is None
    shift.wait(minutes=20)
    assert [(event.kind, event.phase) for event in shift.alerts] == [(kind, p) for p in ("start", "acknowledge", "end")]
    assert (shift.card() is None) == (bed != "occupied")


def test_an_empty_beds_problem_admits_nobody_and_ends_when_values_come(shift):
    shift.take(Problem("bed", "input_unused", "Nothing could be used."))
    assert shift.engine.occupied == 0
    shift.wait(60)
    shift.numbers(WELL, age_s=30)
    assert (stored(shift), shift.shown(), phases(shift, "input_unused")) == ([97], {}, ["start", "end"])
