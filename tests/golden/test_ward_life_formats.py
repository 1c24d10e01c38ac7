"""Stored alerts, standby and identity, as a release wrote them. These files are never rewritten."""

import gzip

import msgspec

from evaluation.support.patients import patient
from tests.support.golden import golden
from tests.support.shift import shift_in
from tests.support.wards import SECOND_US, START_US, frames
from wardflow.devices import Admit, Cuff, Move, Observe, Resume, Retire, SetLimits, Standby, Swap, decode
from wardflow.devices.messages import Exchange, Gap, Problem, Recall
from wardflow.devices.simulator.courses import Course
from wardflow.models import CuffReading, Limits

MESSAGES = [
    Cuff("a", CuffReading(START_US, None, None, 42), "monitor", "stay", home_bed="b", from_bed="c"),
    Problem("a", "cuff_failed", "Measure again."),
    SetLimits("a", Limits(pulse_rate_low_bpm=45, cuff_interval_minutes=30), given=("pulse_rate_low_bpm",)),
    Standby("a", 30, "X-ray", "stay", by="a nurse"),
    Resume("a"),
    Retire("a", "radial"),
    Move("a", "b"),
    Swap("a", "b"),
    Exchange("b", Admit("b", "stay", START_US, from_bed="a")),
    Recall("a", "stay"),
    Gap("a"),
]


def opened(name, folder, at_s):
    """Unpack a golden database into `folder`, and start a ward on it `at_s` after the database's first message."""
    (folder / "wardflow.db").write_bytes(gzip.decompress(golden(name)))
    return shift_in(folder, START_US + at_s * SECOND_US)


def test_messages():
    assert list(map(decode, msgspec.msgpack.decode(golden("ward-life-1.msgpack")))) == MESSAGES


def test_the_open_alerts_of_a_version_2_database_live_on_under_their_ids(tmp_path):
    """One bed's low reading is in the checkpoint and another's in the journal. A third is in an arrest."""
    with opened("wardflow-2-alerts.db.gz", tmp_path, 80) as shift:
        before = {bed: shift.shown(bed) for bed in ("saved", "journal", "arrest")}
        assert set(before["saved"]) == set(before["journal"]) == {"hypotension", "pressure_drop"}
        assert shift.card("saved")["latest"]["cuff_mean_mmhg"] == {
            "value": 50,
            "age_s": 50,
            "current": True,
            "source": "cuff",
        }

        for frame in frames(patient(100, "line", Course(arrest_s=60)), "arrest")[80:]:
            shift.now_us = frame.end_us
            shift.take(frame)
        assert shift.shown("arrest")["pulse_lost"].alert_id == before["arrest"]["pulse_lost"].alert_id
        shift.wait(minutes=10)
        for bed in ("saved", "journal"):
            sounding = shift.shown(bed)["hypotension"]
            assert (sounding.alert_id, sounding.acknowledged_by) == (before[bed]["hypotension"].alert_id, None)
            shift.cuff(90, bed)
            assert shift.shown(bed) == {}


def test_a_version_3_database(tmp_path):
    with opened("wardflow-3.db.gz", tmp_path, 45) as shift:
        assert shift.card("away")["standby"]["location"] == "X-ray"
        assert shift.card("line")["latest"]["cuff_mean_mmhg"]["value"] == 76
        assert [alert.kind for alert in shift.card("low")["unseen_alerts"]] == ["hypotension"]
        assert shift.acknowledge("hypotension", "wrong").refused is None
        shift.wait(minutes=31)
        assert [event.bed for event in shift.actions if event.action == "resume"] == ["away"]


def test_a_version_4_database(tmp_path):
    """It holds one set of observations by hand, and then five minutes of a monitor's numbers."""
    with opened("wardflow-4.db.gz", tmp_path, 330) as shift:
        latest = shift.card()["latest"]
        assert latest["temperature_c"] == {"value": 38.4, "age_s": 327, "current": True, "source": "hand"}
        assert latest["spo2_percent"] == {"value": 97, "age_s": 27, "current": True, "source": "monitor"}
        assert (latest["news2"]["value"], latest["news2"]["missing"]) == (1, ["respiratory_rate_per_min"])


def test_an_older_database_gains_the_measurements_columns(tmp_path):
    with opened("wardflow-3.db.gz", tmp_path, 45) as shift:
        shift.take(Observe("low", {"spo2_percent": 97}))
        shift.wait(5)
        shift.start()
        assert shift.card("low")["latest"]["spo2_percent"]["value"] == 97
