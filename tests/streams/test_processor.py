"""The Kafka worker and the single process answer the same messages alike, and count them alike."""

import time
from collections import Counter

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from prometheus_client import REGISTRY

from evaluation.support.patients import patient
from tests.support.drivers import DRIVERS, SingleProcess
from tests.support.wards import SECOND_US, START_US, frames
from wardflow.devices import Acknowledge, Admit, Cuff, Discharge, Frame, Move, Retire, SetLimits, Standby, Swap, encode
from wardflow.devices.encoding import MAX_MESSAGE_BYTES
from wardflow.devices.messages import Silence
from wardflow.models import CuffReading, Limits, Waveform
from wardflow.streams.beds.bed_set import BedSet
from wardflow.streams.events import ActionEvent
from wardflow.streams.store.database import database

COUNTERS = (
    "wardflow_frames_total",
    "wardflow_vitals_total",
    "wardflow_alert_events_total",
    "wardflow_rejected_total",
    "wardflow_frame_to_alert_seconds_count",
)


def at(seconds):
    return START_US + seconds * SECOND_US


def counters():
    samples = (sample for metric in REGISTRY.collect() for sample in metric.samples if sample.name in COUNTERS)
    return Counter({(sample.name, *sample.labels.values()): sample.value for sample in samples})


def play(driver_class, arrivals):
    """Return the action events as they are stored, without their ids, and how much each counter rose."""
    before = counters()
    with database(None) as db:
        driver = driver_class(db)
        driver.play(arrivals)
    stored = [msgspec.json.encode(replace(event, id="")) for event in driver.actions]
    return [msgspec.json.decode(each, type=ActionEvent) for each in stored], counters() - before


def eventful_shift():
    unadmitted = frames(patient(20, "line", mean_mmhg=50), "a")
    return [
        *((at(second + 1), frame) for second, frame in enumerate(unadmitted)),
        (at(20), unadmitted[3]),
        (at(21), Admit("b", "second", at(21), by="Kim", request="r1")),
        (at(22), Cuff("b", CuffReading(at(22), 80, 40, 50))),
        (at(23), SetLimits("b", Limits(70), by="Kim")),
        (at(24), Swap("a", "b", by="Ali")),
        (at(25), Move("a", "c", by="Ali")),
        (at(26), Retire("c", "radial")),
        (at(27), Acknowledge("c", "no such alert", by="Kim")),
        (at(28), Discharge("never used")),
        (at(29), Standby("c", 1)),
        (at(100), Silence("c", -1, 0)),
    ]


def test_both_drivers_give_the_same_action_events_and_count_the_same_metrics():
    single, worker = (play(driver_class, eventful_shift()) for driver_class in DRIVERS)
    assert single == worker

    actions, counted = single
    assert [(event.bed, event.action, event.by, bool(event.refused)) for event in actions] == [
        ("a", "admit", "wardflow", False),
        ("b", "admit", "Kim", False),
        ("b", "set_limits", "Kim", False),
        ("a", "swap", "Ali", False),
        ("b", "admit", "Ali", False),
        ("a", "discharge", "wardflow", False),
        ("a", "admit", "Ali", False),
        ("a", "move", "Ali", False),
        ("c", "admit", "Ali", False),
        ("a", "discharge", "wardflow", False),
        ("c", "retire", "", True),
        ("c", "acknowledge", "Kim", True),
        ("never used", "discharge", "", True),
        ("c", "standby", "", False),
        ("c", "resume", "wardflow", False),
    ]
    assert counted["wardflow_frames_total",] == 20
    assert counted["wardflow_rejected_total", "refused"] == 4
    assert counted["wardflow_alert_events_total", "hypotension", "start", "high"] > 0


def largest_frame(bed, encounter):
    def with_samples(count):
        parts = np.array_split(np.arange(count, dtype=np.float32) % 100, 8)
        return Frame(bed, "m", 0, tuple(Waveform("ppg", at(10), 1000.0, part) for part in parts), encounter)

    spare_bytes = MAX_MESSAGE_BYTES - len(encode(with_samples(200_000)))
    return with_samples(200_000 + spare_bytes // 4)


@pytest.mark.parametrize("driver_class", DRIVERS)
def test_a_frame_that_forwarding_makes_too_large_is_refused_and_the_next_message_is_applied(driver_class):
    moved_early = [(at(0), Admit("a", "stay", at(0))), (at(1), Move("a", "b"))]
    actions, counted = play(
        driver_class, [*moved_early, (at(40), largest_frame("a", "stay")), (at(41), Discharge("b"))]
    )
    assert counted["wardflow_rejected_total", "refused"] == 1
    assert (actions[-1].action, actions[-1].refused) == ("discharge", None)


def test_the_single_process_includes_the_monitors_work_in_an_alerts_latency(monkeypatch):
    apply = BedSet.apply
    now = [time.time()]

    def apply_in_two_seconds(*arguments):
        now[0] += 2
        return apply(*arguments)

    monkeypatch.setattr(BedSet, "apply", apply_in_two_seconds)
    monkeypatch.setattr(time, "time", lambda: now[0])
    before_s = REGISTRY.get_sample_value("wardflow_frame_to_alert_seconds_sum")
    play(SingleProcess, [(at(0), Cuff("bed", CuffReading(at(0), 80, 40, 50)))])
    assert REGISTRY.get_sample_value("wardflow_frame_to_alert_seconds_sum") - before_s == pytest.approx(2, abs=0.01)
