"""Messages and checkpoints with numbers, as a release wrote them. These files are never rewritten."""

import msgspec

from tests.support.golden import golden
from tests.support.wards import SECOND_US, START_US
from wardflow.devices import Numbers, Observe, Retire, SetLimits, decode
from wardflow.models import Limits, MonitorSettings, NumberReading
from wardflow.streams.beds.bed_set import BedSet
from wardflow.streams.worker import checkpoints

MESSAGES = [
    Numbers("a", NumberReading(START_US, {"spo2_percent": 96, "mean_mmhg": 80}), "monitor", "stay", "b", "c"),
    Numbers("a", NumberReading(START_US, {"cuff_mean_mmhg": 80}, on_oxygen=False, consciousness="pain", by_hand=True)),
    Observe("a", {"temperature_c": 38.4}, True, "alert", "stay", by="a nurse", request="r1"),
    Retire("a", "monitor"),
    SetLimits("a", Limits(spo2_scale=2, hypertension_mmhg=160), given=("spo2_scale", "hypertension_mmhg")),
]


def minute_us(minute):
    return START_US + minute * 60 * SECOND_US


def report(minute, source="monitor", encounter=""):
    return Numbers("a", NumberReading(minute_us(minute), {"spo2_percent": 80}), source, encounter)


def test_messages():
    assert list(map(decode, msgspec.msgpack.decode(golden("numbers-1.msgpack")))) == MESSAGES


def test_a_checkpoint_keeps_its_devices_its_mismatch_and_an_empty_beds_problem():
    """Bed a has had a report in each of 40 minutes, an observation, and a report under another name. Bed b is empty."""
    records = msgspec.msgpack.decode(golden("numbers-checkpoint-1.msgpack"))
    settings = MonitorSettings()
    beds = {name: checkpoints.load(data, checkpoints.BedCheckpoint).restore(settings) for name, data in records.items()}
    assert (set(beds["b"].monitor.open_alerts()), beds["b"].is_empty) == ({"input_unused"}, True)
    assert "spo2_low" in beds["a"].monitor.open_alerts()
    assert beds["a"].mismatch_monitors["other"].last_numbers == [report(39, "trolley", "other")]
    assert beds["a"].number_streams.owners == {"spo2_percent": "monitor"}
    bed_set = BedSet(settings, beds)
    for repeat in (report(2), report(39), MESSAGES[2]):
        assert "repeat" in bed_set.apply(repeat, minute_us(40)).refusal.reason
    assert len(bed_set.apply(report(40), minute_us(40)).vitals) == 1
