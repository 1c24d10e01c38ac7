"""What the board shows of a monitor's numbers and of observations by hand, and for how long."""

import pytest

from tests.support.shift import Device, shift_in
from tests.support.wards import SECOND_US
from wardflow.devices import Admit, Cuff, Numbers, Observe
from wardflow.devices.messages import Retire, SetLimits
from wardflow.models import CuffReading, Limits, NumberReading
from wardflow.models.measurements import INPUTS
from wardflow.models.outputs import to_us
from wardflow.streams.board.state import Board
from wardflow.streams.store.database import database
from wardflow.streams.store.history import History
from wardflow.streams.ward_names import WardNames

MONITOR = {"pulse_rate_bpm": 72, "spo2_percent": 97, "respiratory_rate_per_min": 14}
ROUND = MONITOR | {"temperature_c": 36.8, "cuff_systolic_mmhg": 124, "cuff_diastolic_mmhg": 76}


@pytest.fixture
def shift():
    with shift_in() as shift:
        shift.admit()
        shift.wait(3)
        yield shift


def report(shift, values=MONITOR, times=1, every_s=60, age_s=0, bed="bed"):
    for count in range(times):
        shift.wait(every_s if count else 0)
        shift.take(Numbers(bed, NumberReading(shift.now_us - age_s * SECOND_US, values), "monitor"))


def observe(shift, values=ROUND):
    assert shift.take(Observe("bed", values, on_oxygen=False, consciousness="alert", by="Kim")).refused is None


def skip(shift, seconds):
    """Let time pass for the board alone, as when the worker has stopped."""
    shift.now_us += seconds * SECOND_US


def current(card):
    return {name for name, each in card["latest"].items() if each["current"]}


def test_every_measurement_in_the_table_is_shown_charted_and_restored(shift):
    usual = {"systolic_mmhg": 120, "diastolic_mmhg": 70, "mean_mmhg": 88, "cuff_mean_mmhg": 92}
    values = {name: (each.lowest + each.highest) // 2 for name, each in INPUTS.items()} | ROUND | usual
    report(shift, values)
    shift.wait(20)
    before = shift.card()["latest"]
    trend = shift.board.history("bed", 1)["trend"]
    for name, value in values.items():
        assert (before[name]["value"], before[name]["age_s"], before[name]["current"]) == (value, 20, True)
        assert value in trend[name]
    shift.start()
    assert shift.card()["latest"] == before


def test_a_score_of_zero_and_air_count_as_values(shift):
    observe(shift)
    for _ in range(2):
        latest = shift.card()["latest"]
        assert (latest["news2"]["value"], latest["news2"]["missing"], latest["news2"]["current"]) == (0, [], True)
        assert latest["on_oxygen"]["value"] is False
        assert (latest["consciousness"]["value"], latest["cuff_systolic_mmhg"]["source"]) == ("alert", "hand")
        shift.start()


@pytest.mark.parametrize("every_s", [1, 60, 300, 4 * 3600])
def test_a_bed_is_current_between_its_reports(shift, every_s):
    for _ in range(6):
        report(shift)
        shift.wait(every_s)
        card = shift.card()
        assert (card["stale"], card["numbers_only"], card["cuff_only"], card["alerts"]) == (False, True, False, [])
        assert (card["vitals"].spo2_percent, current(card)) == (97, {*MONITOR, "news2"})


@pytest.mark.parametrize("restarts", [False, True])
def test_numbers_that_stop_grow_old_even_if_no_alert_comes(shift, restarts):
    report(shift, times=6)
    if restarts:
        shift.start()
    skip(shift, 170)
    assert current(shift.card()) == {*MONITOR, "news2"}
    skip(shift, 20)
    card = shift.card()
    assert (current(card), card["stale"], card["vitals"]) == (set(), True, None)
    assert card["latest"]["spo2_percent"] == {"value": 97, "age_s": 190, "current": False, "source": "monitor"}


def test_a_missed_round_shows_though_the_temperature_is_still_current(shift):
    observe(shift)
    skip(shift, 4 * 3600)
    assert not shift.card()["stale"]
    skip(shift, 2 * 3600)
    assert (shift.card()["stale"], current(shift.card())) == (True, {"temperature_c", "on_oxygen", "consciousness"})


def test_a_score_is_no_more_current_than_the_values_in_it(shift):
    report(shift, times=6)
    shift.wait(100)
    observe(shift, {"temperature_c": 37.0})
    score = shift.card()["latest"]["news2"]
    assert (score["age_s"], score["oldest_age_s"], score["missing"]) == (0, 100, ["systolic_mmhg"])
    skip(shift, 100)
    assert current(shift.card()) == {"temperature_c", "on_oxygen", "consciousness"}


def test_a_score_on_the_other_spo2_scale_is_not_current(shift):
    observe(shift)
    shift.wait(5)
    shift.take(SetLimits("bed", Limits(hypotension_mmhg=70)))
    assert "news2" in current(shift.card())
    shift.take(SetLimits("bed", Limits(spo2_scale=2)))
    shift.start()
    assert "news2" not in current(shift.card())
    observe(shift)
    assert "news2" in current(shift.card())


def test_a_late_number_has_its_true_age_and_does_not_replace_a_newer_one(shift):
    shift.wait(minutes=10)
    report(shift)
    shift.wait(5)
    report(shift, {"spo2_percent": 93, "temperature_c": 37.5}, age_s=45)
    latest = shift.card()["latest"]
    assert (latest["spo2_percent"]["value"], latest["temperature_c"]["age_s"]) == (97, 45)
    history = shift.board.history("bed", 1)
    ((position, late_s),) = history["late_s"]["temperature_c"].items()
    assert to_us(history["trend"]["time"][position]) - late_s * SECOND_US == shift.now_us - 45 * SECOND_US


def test_values_follow_a_moved_patient_and_the_next_patient_has_none(shift):
    observe(shift)
    report(shift, times=5)
    before = shift.card()["latest"]
    shift.take(Admit("other", "stay in bed", shift.now_us, from_bed="bed"))
    shift.take(Admit("bed", "next", shift.now_us))
    for _ in range(2):
        assert (shift.card("other")["latest"], shift.card()["latest"]) == (before, {})
        shift.start()


def test_numbers_outlast_the_waveforms_beside_them_but_the_score_does_not(shift):
    shift.devices["bed"] = Device("line")
    shift.wait(33)
    report(shift, {"spo2_percent": 95})
    shift.wait(25)
    card = shift.card()
    assert (card["numbers_only"], card["latest"]["pulse_rate_bpm"]["source"]) == (False, "waveform")
    assert {"pulse_rate_bpm", "mean_mmhg", "spo2_percent", "news2"} <= current(card)
    shift.start()
    assert (current(shift.card()) - {"hypotension_risk"}, shift.card()["stale"]) == ({"spo2_percent"}, True)


def test_a_monitor_that_stops_makes_its_bed_stale_until_it_is_retired(shift):
    observe(shift)
    report(shift, times=6)
    shift.wait(minutes=10)
    assert (list(shift.shown()), shift.card()["stale"]) == (["device_silent"], True)
    shift.take(Retire("bed", "monitor"))
    card = shift.card()
    assert (card["stale"], "temperature_c" in current(card), "spo2_percent" in current(card)) == (False, True, False)


def test_a_board_that_reads_old_rows_after_new_ones_shows_the_same(shift):
    observe(shift)
    report(shift, times=8)
    with database(None) as db:
        late = Board(History(db), WardNames({}), lambda: shift.now_us)
        late.take_vitals(shift.vitals[-1:])
        late.ward(None)
        late.take_vitals(shift.vitals, live=False)
        skip(shift, 200)
        assert late.ward(None)["beds"][0]["latest"] == shift.card()["latest"]


def test_a_long_trend_is_thinned_and_keeps_the_rare_numbers(shift):
    report(shift, times=200, every_s=1)
    shift.wait(1)
    report(shift, {"temperature_c": 38.2})
    shift.wait(1)
    report(shift, times=200, every_s=1)
    short, long = (shift.board.history("bed", hours)["trend"] for hours in (1, 24))
    assert short["spo2_percent"].count(97) == 400
    assert 3 <= long["spo2_percent"].count(97) <= 12
    assert 38.2 in long["temperature_c"]


@pytest.mark.parametrize("has_line", [False, True])
def test_a_cuff_reading_from_a_monitors_memory_is_shown_as_old(shift, has_line):
    shift.wait(minutes=125)
    if has_line:
        shift.devices["bed"] = Device("line")
        shift.wait(20)
    shift.take(Cuff("bed", CuffReading(shift.now_us - 7200 * SECOND_US, 120, 70, 88, is_history=True)))
    shift.wait(3)
    for _ in range(2):
        mean = shift.card()["latest"]["cuff_mean_mmhg"]
        assert (mean["value"], mean["current"]) == (88, False)
        shift.start()
    shift.cuff(90)
    shift.wait(3)
    assert "cuff_mean_mmhg" in current(shift.card())


def test_a_cuff_reading_is_old_while_the_next_is_overdue(shift):
    for _ in range(4):
        shift.cuff(90)
        shift.wait(minutes=5)
    assert {"mean_mmhg", "cuff_systolic_mmhg"} <= current(shift.card())
    shift.wait(minutes=11)
    assert list(shift.shown()) == ["cuff_overdue"]
    assert not [name for name in current(shift.card()) if name.endswith("mmhg")]
    observe(shift, {"cuff_systolic_mmhg": 125})
    assert "cuff_systolic_mmhg" in current(shift.card())
    shift.wait(5)
    shift.cuff(90)
    assert {"mean_mmhg", "cuff_mean_mmhg"} <= current(shift.card())


def test_a_board_that_starts_without_the_old_rows_still_has_the_observations_by_hand(shift):
    observe(shift, ROUND | {"temperature_c": 39.0})
    shift.wait(minutes=5)
    observe(shift, {"temperature_c": 37.2})
    shift.take(Admit("other", "stay in bed", shift.now_us, from_bed="bed"))
    shift.take(Admit("bed", "next", shift.now_us))
    skip(shift, 4 * 3600)
    with database(None) as db:
        late = Board(History(db), WardNames({}), lambda: shift.now_us)
        late.take_actions(History(shift.db).actions())
        latest = {card["bed"]: card["latest"] for card in late.ward(None)["beds"]}
    observed = {name: each for name, each in shift.card("other")["latest"].items() if each["source"] == "hand"}
    assert {*ROUND, "on_oxygen", "consciousness"} <= observed.keys()
    assert latest == {"other": observed, "bed": {}}


def test_one_stray_value_from_a_loose_sensor_soon_grows_old(shift):
    without_probe = {"pulse_rate_bpm": 72, "respiratory_rate_per_min": 14}
    shift.stream(MONITOR, 8)
    shift.stream(without_probe, 30)
    shift.stream(MONITOR, 1)
    assert "spo2_percent" in current(shift.card())
    shift.stream(without_probe, 4)
    for _ in range(2):
        card = shift.card()
        assert "spo2_percent" in card["latest"]["news2"]["missing"]
        assert "spo2_percent" not in current(card)
        shift.start()
