"""NEWS2 at every edge of the Royal College of Physicians' chart, and its alert."""

import pytest

from tests.support.numbers import NumbersBed

WELL = {"pulse": 72, "spo2": 97, "breaths": 15, "systolic": 125, "temperature": 37.0}
EDGES = {
    "breaths": {1: 3, 8: 3, 8.4: 3, 8.5: 1, 9: 1, 11: 1, 12: 0, 20: 0, 20.4: 0, 20.5: 2, 21: 2, 24: 2, 25: 3, 120: 3},
    "spo2": {20: 3, 91: 3, 91.4: 3, 91.5: 2, 92: 2, 93: 2, 94: 1, 95: 1, 96: 0, 100: 0},
    "systolic": {40: 3, 90: 3, 91: 2, 100: 2, 101: 1, 110: 1, 111: 0, 219: 0, 219.5: 3, 220: 3},
    "pulse": {10: 3, 40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3},
    "temperature": {35.0: 3, 35.04: 3, 35.05: 1, 35.1: 1, 36.0: 1, 36.1: 0, 38.0: 0, 38.1: 1, 39.0: 1, 39.1: 2},
}
SCALE_2 = {83: (3, 3), 84: (2, 2), 85: (2, 2), 86: (1, 1), 87: (1, 1), 88: (0, 0), 92: (0, 0), 93: (0, 1), 94: (0, 1)}
SCALE_2 |= {95: (0, 2), 96: (0, 2), 97: (0, 3), 100: (0, 3)}  # on air, and on oxygen
KIND = "early_warning_score"


def observed(scale=1, **changes):
    bed = NumbersBed(spo2_scale=scale)
    bed.send(**{"by_hand": True, "on_oxygen": False, "consciousness": "alert"} | WELL | changes)
    (row,) = bed.vitals
    return row


@pytest.mark.parametrize("name", EDGES)
def test_every_edge_of_a_row(name):
    assert {value: observed(**{name: value}).news2 for value in EDGES[name]} == EDGES[name]


def test_every_edge_of_the_second_scale():
    scores = {
        spo2: (observed(2, spo2=spo2).news2, observed(2, spo2=spo2, on_oxygen=True).news2 - 2) for spo2 in SCALE_2
    }
    assert scores == SCALE_2


def test_oxygen_and_consciousness():
    assert (observed().news2, observed().news2_missing) == (0, "")
    assert observed(on_oxygen=True).news2 == 2
    assert [observed(consciousness=level).news2 for level in ("confused", "voice", "pain", "unresponsive")] == [3] * 4


def test_the_second_scale_does_not_assume_air():
    assert observed(2, spo2=98, on_oxygen=None).news2_missing == "spo2_percent on_oxygen"
    assert observed(2, spo2=84, on_oxygen=None).news2 == 2


def test_a_value_counts_until_it_expires_and_is_then_named_as_missing():
    bed = NumbersBed()
    bed.send(by_hand=True, temperature=39.5)
    bed.hold(8 * 60, spo2=94)
    assert (bed.vitals[-1].news2, bed.vitals[-1].news2_missing) == (3, "on_oxygen consciousness")
    bed.hold(5, spo2=None)
    assert (bed.vitals[-1].news2, bed.vitals[-1].news2_missing) == (2, "spo2_percent on_oxygen consciousness")
    bed.hold(60)
    assert (bed.vitals[-1].news2, bed.vitals[-1].news2_missing) == (0, "on_oxygen consciousness temperature_c")


@pytest.mark.parametrize("every_s", [1, 5, 60])
def test_five_must_last_and_seven_is_announced_within_three_minutes(every_s):
    five = {"pulse": 115, "breaths": 22, "spo2": 95}
    bed = NumbersBed(every_s)
    bed.hold(10)
    bed.hold(5, **five)
    bed.hold(10)
    assert not bed.alerts
    first_s = bed.hold(15, **five)
    (start,) = bed.starts()
    assert (start.kind, start.priority, start.evidence["news2"]) == (KIND, "medium", 5)
    assert start.time_s - first_s <= 600
    assert start.message.startswith("NEWS2 is at least 5, with 2 for respiratory rate")

    bed = NumbersBed(every_s)
    bed.hold(10)
    first_s = bed.hold(5, **five | {"spo2": 91})
    (start,) = bed.starts()
    assert start.priority == "high"
    assert 60 <= start.time_s - first_s < 180


def test_a_score_that_comes_and_goes_is_one_episode():
    bed = NumbersBed()
    bed.hold(10)
    for _ in range(6):
        bed.hold(20, pulse=115, breaths=22, spo2=95)
        bed.hold(20, pulse=115, breaths=22, spo2=96)
    assert len(bed.starts()) == 1
    bed.hold(20)
    assert not bed.open


def test_an_alert_does_not_end_because_its_values_have_gone_missing():
    bed = NumbersBed()
    bed.hold(10)
    bed.hold(15, breaths=26, spo2=92)
    bed.hold(120, breaths=None, spo2=None)
    assert bed.open == {KIND, "measurement_lost"}
    bed.keep(bed.monitor.retire("monitor"))
    bed.hold(20, breaths=None, spo2=None)
    assert not bed.open


def test_a_round_by_hand_alerts_at_once_and_the_next_ends_it():
    bed = NumbersBed(4 * 3600)
    bed.send(by_hand=True, **WELL | {"breaths": 22}, consciousness="confused")
    assert [(event.kind, event.priority) for event in bed.alerts] == [(KIND, "medium")]
    bed.send(by_hand=True, **WELL, consciousness="alert")
    assert not bed.open


def test_an_observation_beside_a_monitor_alerts_at_once():
    bed = NumbersBed()
    bed.hold(10, pulse=115, spo2=93)
    bed.send(by_hand=True, consciousness="voice")
    assert [(event.kind, event.priority) for event in bed.alerts] == [(KIND, "high")]


def test_a_patient_may_have_a_higher_limit():
    bed = NumbersBed(early_warning_score=8)
    bed.hold(60, pulse=115, breaths=22, spo2=91)
    assert (bed.vitals[-1].news2, bed.open) == (7, set())
