"""The beds of one partition of the signals topic. This does no I/O: records are passed in, and go out by a callback.

Faust's offsets are not trusted, because Faust can skip or repeat input. A `Partition` counts the next offset itself,
and takes each record exactly once from whichever offers it first: the Faust agent, or a direct read of the log.
"""

from collections.abc import Callable, Mapping

from wardflow.devices.encoding import MessageError, decode, encode
from wardflow.devices.infra.sender import Record, partition_of
from wardflow.devices.messages import Message
from wardflow.models import AlertEvent, MonitorSettings
from wardflow.streams import events
from wardflow.streams.beds.bed_set import BedSet
from wardflow.streams.beds.silence import SilenceWatch
from wardflow.streams.kafka.positions import Fingerprint, Position
from wardflow.streams.processor import Processor, Result
from wardflow.streams.worker import checkpoints
from wardflow.streams.worker.checkpoints import BedCheckpoint, Manifest, RecoveryPlan
from wardflow.streams.worker.retained import RetainedEvents

GATEWAY_RECONNECT_TIMEOUT_S = 15  # for gateways to find Kafka again after an outage
REPARTITION_TIMEOUT_MS = 30_000  # for gateways to learn that the topic has another number of partitions


class Partition:
    def __init__(
        self,
        number: int,
        plan: RecoveryPlan,
        settings: MonitorSettings,
        emit: Callable[[str, Record], None],
        partitions: int = 0,
    ) -> None:
        """Restore the beds in `plan`. `partitions` is how many the signals topic has.

        `emit` takes a topic's short name and a record. The name "forwards" means the signals topic, on the partition
        of the bed that is the record's key.
        """
        self.number = number
        self.next_offset = plan.start
        self.bed_set = BedSet(settings, {name: saved.restore(settings) for name, saved in plan.beds.items()})
        self._emit = emit
        self._partitions = partitions
        self._processor = Processor(self.bed_set, self._event_id)
        self._silence_watch = SilenceWatch(self.bed_set)
        self._last_record = plan.last
        self._check_keys_until_ms = 0
        # During a replay, each bed skips the input that its checkpoint already includes.
        self._resume_at = plan.resume_at
        self._default_resume_at = plan.default_resume_at
        self._replay_end = max([plan.default_resume_at, *plan.resume_at.values()])
        # The next checkpoint needs these.
        self._admitted_at = {name: saved.admitted_at for name, saved in plan.beds.items()}
        self._retained = {name: saved.retained for name, saved in plan.beds.items()}
        self._forgotten_beds = set(plan.obsolete)

    @property
    def position(self) -> Position:
        return Position(self.next_offset, self._last_record)

    @property
    def is_replaying(self) -> bool:
        """Whether some bed's checkpoint is still ahead of `next_offset`, so that the beds are not all at one offset."""
        return self.next_offset < self._replay_end

    def gap_ms(self, sent_ms: int) -> int:
        """Return the time between the last record and one that was stored at `sent_ms`."""
        return abs(sent_ms - self._last_record.time_ms) if self._last_record else 0

    def move_to(self, position: Position) -> None:
        """Continue from `position` with the beds as they are, since the log has lost the input that led up to them."""
        self.next_offset = position.offset
        self._last_record = position.last
        self._resume_at = {}
        self._default_resume_at = position.offset
        self._replay_end = position.offset
        self._admitted_at = {name: min(offset, position.offset) for name, offset in self._admitted_at.items()}

    def expect_misplaced(self, now_ms: int) -> None:
        """For a while, refuse records that belong in another partition. Call this when their number has changed.

        A gateway that still uses the old number would otherwise start a second monitor for its bed here.
        """
        self._check_keys_until_ms = now_ms + REPARTITION_TIMEOUT_MS

    def republish(self, topic: str) -> None:
        """Write again each bed's admission and settings if `topic` is "actions", or its open alerts if "alerts"."""
        for name, retained in self._retained.items():
            for record in retained.records(topic, name):
                self._emit(topic, record)

    def apply(self, key: bytes | None, value: bytes | None, sent_ms: int) -> None:
        """Apply the record at `next_offset`, which the broker stored at `sent_ms`."""
        offset = self.next_offset
        self.next_offset += 1
        self._last_record = Fingerprint.of(offset, sent_ms, value)
        name = (key or b"").decode(errors="replace")
        if offset < self._replay_end and offset < self._resume_at.get(name, self._default_resume_at):
            return
        try:
            message = self._decode(name, value, sent_ms)
        except MessageError as error:
            result = self._processor.refuse_malformed(str(error))
        else:
            result = self._process(message, offset, sent_ms)
        self._publish(result)
        if result.refusal:
            reason = result.refusal.reason
            self._emit("rejected", events.rejected_record(self._event_id(), reason, self.number, offset, key, value))

    def _decode(self, name: str, value: bytes | None, sent_ms: int) -> Message:
        """Decode a record whose key is `name`. Raises MessageError if it is malformed or in the wrong place."""
        message = decode(value or b"")
        if message.bed != name:
            raise MessageError("the record's key is not the bed that its message names")
        if sent_ms < self._check_keys_until_ms and partition_of(name.encode(), self._partitions) != self.number:
            raise MessageError("the record is not in its bed's partition")
        return message

    def _process(self, message: Message, offset: int, sent_ms: int) -> Result:
        """Process a message, and note for the next checkpoint what has become of its bed."""
        name = message.bed
        before = self.bed_set.beds.get(name)
        result = self._processor.process(message, sent_ms * 1000, received_at=sent_ms / 1000)
        after = self.bed_set.beds.get(name)
        if after is before:
            return result
        if after is None:
            del self._admitted_at[name]
            self._retained.pop(name, None)
            self._forgotten_beds.add(name)
            return result
        if before is None:
            self._admitted_at[name] = offset
            self._forgotten_beds.discard(name)
        if result.action:  # the patient has changed
            self._retained[name] = RetainedEvents()
        return result

    def _publish(self, result: Result) -> None:
        if action := result.action:
            self._emit("actions", events.action_record(action))
            if action.bed in self.bed_set.beds and not action.refused:
                self._retained.setdefault(action.bed, RetainedEvents()).add_action(action)
        for vitals in result.vitals:
            self._emit("vitals", events.vitals_record(vitals, result.channel_owners))
        for event in result.alerts:
            self._emit("alerts", events.alert_record(event))
            if retained := self._retained.get(event.bed):
                retained.add_alert(event)
        for message in result.forwards:
            self._emit("forwards", Record(message.bed.encode(), encode(message)))

    def _event_id(self) -> str:
        """Return an id for what comes of the record being applied. A replay gives the same id.

        The id includes the record's time, because a log that has lost records uses their offsets again.
        """
        assert self._last_record is not None
        return f"{self.number}-{self._last_record.offset}-{self._last_record.time_ms}"

    def mark_silences(self, complete_at: float, now: float) -> None:
        """Write a `Silence` to each bed that needs one. All input from before `complete_at` has been applied."""
        for silence in self._silence_watch.check(complete_at, now):
            self._emit("signals", Record(silence.bed.encode(), encode(silence)))

    def restart_silence_timers(self, now: float) -> None:
        """Measure silence afresh after a Kafka outage, beginning once the gateways have had time to reconnect."""
        self._silence_watch.restart(now + GATEWAY_RECONNECT_TIMEOUT_S)

    def checkpoint(
        self, notice: AlertEvent | None = None, written: Mapping[str, int] | None = None
    ) -> tuple[list[Record], Record, list[Record]]:
        """Return a round of checkpoints in the order to write it: the beds, the manifest, and then deletions.

        A forgotten bed's record can be deleted only after a manifest that omits the bed. `notice` and `written` are
        stored in the `Manifest`.
        """
        manifest = Manifest(
            self.next_offset, self._admitted_at, self._last_record, self._partitions, notice, dict(written or {})
        )
        beds = [checkpoints.bed_record(name, self._bed_checkpoint(name)) for name in self.bed_set.beds]
        deletions = [Record(name.encode(), None) for name in sorted(self._forgotten_beds)]
        self._forgotten_beds.clear()
        return beds, checkpoints.manifest_record(manifest), deletions

    def _bed_checkpoint(self, name: str) -> BedCheckpoint:
        checkpoint = BedCheckpoint.of(self.bed_set.beds[name], self.next_offset, self._admitted_at[name])
        checkpoint.last = self._last_record
        checkpoint.partitions = self._partitions
        checkpoint.retained = self._retained.get(name) or RetainedEvents()
        return checkpoint
