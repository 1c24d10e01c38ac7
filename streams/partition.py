"""The beds of one input partition. It does no I/O itself: records come in, and records go to a sender.

Faust's offsets are not trusted, because it can skip or repeat input. This counts the next offset itself, and
takes each record exactly once from whoever offers it first: the Faust agent or a direct read of the log.
"""

from collections.abc import Callable

from wardflow.devices.messages import Frame, Message, MessageError, decode, encode
from wardflow.devices.sender import Record
from wardflow.models import MonitorSettings
from wardflow.streams import checkpoints, events
from wardflow.streams.checkpoints import Mark, Recovered, Saved
from wardflow.streams.metrics import TALLY
from wardflow.streams.silence import SilenceWatch
from wardflow.streams.ward import Outcome, Refusal, Ward

RECONNECT_S = 15


class Partition:
    def __init__(
        self, number: int, recovered: Recovered, settings: MonitorSettings, emit: Callable[[str, Record], None]
    ) -> None:
        """`emit` takes the short name of a topic, or "posts" for another bed's input, and a record."""
        self.number, self.next_offset, self._emit = number, recovered.start, emit
        self.ward = Ward(settings, {name: saved.open(settings) for name, saved in recovered.saved.items()})
        self._floor, self._resume_at = recovered.floor, recovered.resume_at
        self._replay_ends = max([self._floor, *self._resume_at.values()])
        self._admitted_at = {name: saved.admitted_at for name, saved in recovered.saved.items()}
        self._emptied = set(recovered.leftovers)
        self._silences = SilenceWatch(self.ward)

    @property
    def is_replaying(self) -> bool:
        """Whether some bed is still behind a checkpoint, so that the beds are not all at one offset."""
        return self.next_offset < self._replay_ends

    def apply(self, key: bytes | None, value: bytes | None, sent_ms: int) -> None:
        """Apply the record at `next_offset`, which the broker stored at `sent_ms`."""
        offset = self.next_offset
        self.next_offset += 1
        name = (key or b"").decode(errors="replace")
        if offset < self._replay_ends and offset < self._resume_at.get(name, self._floor):
            return
        try:
            message = decode(value or b"")
            if message.bed != name:
                raise MessageError("the record's key is not the bed that its message names")
            outcome = self._apply(message, offset, sent_ms * 1000)
        except MessageError as error:
            outcome = Outcome([], [], Refusal("malformed", str(error)))
        for vitals in outcome.vitals:
            self._emit("vitals", events.vitals_record(vitals))
        for event in outcome.alerts:
            self._emit("alerts", events.alert_record(event))
        for post in outcome.posts:
            self._emit("posts", Record(post.bed.encode(), encode(post)))
        if outcome.refusal:
            self._emit("rejected", events.rejected_record(outcome.refusal.reason, self.number, offset, key, value))
        TALLY.add(outcome, sent_ms)

    def _apply(self, message: Message, offset: int, sent_us: int) -> Outcome:
        before = self.ward.beds.get(message.bed)
        outcome = self.ward.apply(message, sent_us)
        after = self.ward.beds.get(message.bed)
        if (after is None) != (before is None):
            self._note_change(message.bed, offset)
        if type(message) is Frame:
            TALLY.frames += not outcome.refusal
            if after is before:
                return outcome
        if event := events.action_event(f"{self.number}-{offset}", message, before, after, sent_us, outcome):
            self._emit("actions", events.action_record(event))
        return outcome

    def _note_change(self, name: str, offset: int) -> None:
        if name in self.ward.beds:
            self._admitted_at[name] = offset
            self._emptied.discard(name)
        else:
            del self._admitted_at[name]
            self._emptied.add(name)

    def mark_silences(self, complete_at: float, now: float) -> None:
        """Mark the beds that had been quiet too long at `complete_at`, up to when all input has been applied."""
        for mark in self._silences.marks(complete_at, now):
            self._emit("signals", Record(mark.bed.encode(), encode(mark)))

    def forget_silences(self, now: float) -> None:
        """Time afresh, once the gateways have had time to reconnect. None could be heard while Kafka was away."""
        self._silences.restart(now + RECONNECT_S)

    def checkpoint(self) -> tuple[list[Record], Record, list[Record]]:
        """A round, in the order to write it: the beds, the mark, and deletions that the mark makes safe."""
        beds = [
            checkpoints.bed_record(name, Saved.of(bed, self.next_offset, self._admitted_at[name]))
            for name, bed in self.ward.beds.items()
        ]
        deletions = [Record(name.encode(), None) for name in sorted(self._emptied)]
        self._emptied.clear()
        return beds, checkpoints.mark_record(Mark(self.next_offset, self._admitted_at)), deletions
