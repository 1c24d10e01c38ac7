"""A partition's recovery, its handling of one bed's failure, and silence. A list stands in for Kafka's log."""

import json
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluation.support.patients import patient
from tests.support.wards import SECOND_US, START_US, frames, on_time
from wardflow.devices import Admit, Cuff, Discharge, SetBaseline, decode, encode
from wardflow.models import CuffReading, MonitorSettings
from wardflow.streams.kafka.positions import Position
from wardflow.streams.worker import checkpoints
from wardflow.streams.worker.partition import GATEWAY_RECONNECT_TIMEOUT_S, Partition


class Worker:
    """One worker's `Partition`, recovered from the checkpoint records in `stored`. `written` holds its output."""

    def __init__(self, stored=()):
        self.written = defaultdict(list)
        plan = checkpoints.plan_from_records({record.key: record.value for record in stored})
        self.partition = Partition(0, plan, MonitorSettings(), self._emit)
        self.beds = self.partition.bed_set.beds

    def _emit(self, topic, record):
        self.written[topic].append(record.value)

    def read(self, log, stop=None):
        for sent_us, message in log[self.partition.next_offset : stop]:
            self.partition.apply(message.bed.encode(), encode(message), sent_us // 1000)
        return self

    def checkpoint(self):
        beds, manifest, deletions = self.partition.checkpoint()
        return [*beds, manifest, *deletions]

    def output(self):
        return set(self.written["vitals"] + self.written["alerts"])

    def events_of(self, bed, topic):
        return [found for found in map(json.loads, self.written[topic]) if found["bed"] == bed]


def at(seconds, message):
    return START_US + round(seconds * SECOND_US), message


@cache
def busy_log():
    """One bed throughout, one that changes patient, and one that is emptied and filled again."""
    line = patient(40, "line", mean_mmhg=50)
    in_bed_c = frames(line, "c")
    log = on_time([*frames(patient(40), "a"), *frames(line, "b"), *in_bed_c[:15], *in_bed_c[25:]])
    next_patient = Admit("b", "next", START_US + 20 * SECOND_US)
    log += [at(12.5, SetBaseline("b", 90)), at(15.5, Discharge("c")), at(20, next_patient)]
    return sorted(log, key=lambda arrival: arrival[0])


@pytest.mark.slow
@given(st.data())
def test_any_mixture_of_crashes_half_written_rounds_and_stale_workers_gives_the_undisturbed_output(data):
    log = busy_log()
    stored = []
    workers = [Worker()]
    for _ in range(data.draw(st.integers(1, 12))):
        if data.draw(st.booleans()):
            workers.append(Worker(stored))
        worker = data.draw(st.sampled_from(workers))  # an old one wakes as if it still had the partition
        worker.read(log, worker.partition.next_offset + data.draw(st.integers(0, 50)))
        if not worker.partition.is_replaying:
            written_before_crash = data.draw(st.none() | st.integers(0, 4))  # None is the whole round
            stored += worker.checkpoint()[:written_before_crash]
    workers.append(Worker(stored).read(log))
    assert set().union(*(worker.output() for worker in workers)) == Worker().read(log).output()
    assert workers[-1].checkpoint()[:3] != []
    assert sorted(workers[-1].checkpoint()[:3]) == sorted(Worker().read(log).checkpoint()[:3])


def test_an_emptied_bed_is_forgotten_after_an_hour_and_its_checkpoint_is_deleted():
    log = [*busy_log()[:30], *(at(11, Discharge(bed)) for bed in "abc")]
    first = Worker().read(log, 30)
    stored = first.checkpoint() + first.read(log).checkpoint()
    assert first.partition.bed_set.occupied == 0
    assert max(len(record.value) for record in stored[-4:]) < 20_000  # handovers, but no samples
    assert 3600 <= first_silence_s(first, 4000) <= 3602
    log += [at(3612, decode(silence)) for silence in first.written["signals"]]
    stored += first.read(log).checkpoint()
    assert [record.key for record in stored if record.value is None] == [b"a", b"b", b"c"]
    assert (first.beds, Worker(stored).beds, Worker(stored).partition.next_offset) == ({}, {}, len(log))


def test_an_exception_in_one_monitor_is_an_alert_for_that_bed_alone(caplog):
    log = busy_log()
    worker = Worker().read(log, 45)
    worker.beds["a"].monitor._state.assessor.observer.resistance.ring.state[:] = np.nan
    worker.read(log)
    assert [(event["kind"], event["priority"]) for event in worker.events_of("a", "alerts")] == [
        ("monitor_fault", "high")
    ]
    assert worker.events_of("a", "vitals")[-1]["resistance_ratio"] == pytest.approx(1, abs=0.1)
    assert "FloatingPointError" in json.loads(worker.written["rejected"][0])["reason"]
    assert "restarted" in caplog.text
    for topic in ("vitals", "alerts"):
        assert worker.events_of("b", topic) == Worker().read(log).events_of("b", topic)


def test_a_corrupt_snapshot_is_an_alert_for_that_bed_alone():
    log = busy_log()
    first, *rest = Worker().read(log, 45).checkpoint()
    corrupt = first._replace(value=first.value[:5000] + bytes(100) + first.value[5100:])
    worker = Worker([corrupt, *rest]).read(log)
    assert [event["kind"] for event in worker.events_of("a", "alerts")] == ["monitor_fault"]
    assert worker.events_of("a", "vitals")[-1]["time"] == Worker().read(log).events_of("a", "vitals")[-1]["time"]
    assert worker.events_of("b", "vitals") == Worker([first, *rest]).read(log).events_of("b", "vitals")


def test_a_checkpoint_that_cannot_be_read_at_all_is_rebuilt_from_the_input():
    log = busy_log()
    first, *rest = Worker().read(log, 45).checkpoint()
    worker = Worker([first._replace(value=b"rubbish"), *rest]).read(log)
    assert worker.events_of("a", "vitals") == Worker().read(log).events_of("a", "vitals")


def test_a_later_releases_checkpoint_is_not_overwritten():
    first, *_ = Worker().read(busy_log(), 5).checkpoint()
    with pytest.raises(checkpoints.NewerFormatError, match="version 200"):
        Worker([first._replace(value=b"WFC\xc8" + first.value[4:])])


def test_after_a_recovery_admissions_and_open_alerts_can_be_published_again_to_the_byte():
    first = Worker().read(busy_log())
    second = Worker(first.checkpoint())
    for topic in ("alerts", "actions"):
        second.partition.republish(topic)
        assert set(second.written[topic]) < set(first.written[topic])
    assert [(event["encounter"], event["action"]) for event in second.events_of("b", "actions")] == [("next", "admit")]
    open_alerts = [(event["encounter"], event["kind"]) for event in second.events_of("b", "alerts")]
    assert open_alerts == [("next", "patient_mismatch"), ("next", "hypotension")]


def test_ids_differ_when_a_log_that_has_shrunk_uses_its_offsets_again():
    worker = Worker()
    for sent_s in (0, 1):
        worker.partition.move_to(Position(0))
        worker.read([at(sent_s, Discharge("nobody"))])
    for topic in ("actions", "rejected"):
        assert len({json.loads(value)["id"] for value in worker.written[topic]}) == 2


def first_silence_s(worker, until_s, complete_at=lambda now: now - 1):
    """Check once a second, as the worker does. Return when the first `Silence` is written, or None."""
    for now in range(until_s):
        worker.partition.mark_silences(complete_at(now), now)
        if worker.written["signals"]:
            return now
    return None


def test_a_silent_bed_is_marked_within_15_seconds_and_its_next_frame_ends_the_alert():
    log = on_time(frames())
    worker = Worker().read(log, 20)
    assert 10 <= first_silence_s(worker, 60) <= 12
    worker.partition.apply(b"bed", worker.written["signals"][0], 0)
    worker.read([None, *log], 22)
    assert [(event["kind"], event["phase"]) for event in worker.events_of("bed", "alerts")] == [
        ("device_silent", "start"),
        ("device_silent", "end"),
    ]


def test_a_silence_message_is_ignored_if_a_frame_arrives_before_it():
    log = on_time(frames())
    worker = Worker().read(log, 20)
    first_silence_s(worker, 60)
    worker.read(log, 21).partition.apply(b"bed", worker.written["signals"][0], 0)
    assert worker.written["alerts"] == []


def test_input_that_is_waiting_is_not_silence():
    assert first_silence_s(Worker().read(busy_log(), 9), 60, complete_at=lambda _: 0) is None


def test_gateways_are_given_time_to_reconnect_after_an_outage():
    worker = Worker().read(busy_log(), 9)
    worker.partition.restart_silence_timers(0)
    assert first_silence_s(worker, 60) > GATEWAY_RECONNECT_TIMEOUT_S


def test_a_bed_with_only_a_cuff_is_not_silent_between_readings():
    assert first_silence_s(Worker().read([at(0, Cuff("bed", CuffReading(START_US, 120, 70, 88)))]), 60) is None
