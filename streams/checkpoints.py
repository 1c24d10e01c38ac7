"""The records of the checkpoints topic, and what a worker may conclude from any mixture of them.

A round writes each bed with the input offset that it is good up to, and then a mark: the round's own offset and
the beds that were known at it. Each record is true by itself, whoever wrote it and whenever. So a half-written
round, or a stale worker's late one, can only lengthen the replay, and no fencing is needed.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec
from msgspec import Struct

from wardflow.devices.kafka import KafkaProblem
from wardflow.devices.messages import Admit
from wardflow.devices.sender import Record
from wardflow.models import Monitor, MonitorSettings
from wardflow.streams.bed import Bed
from wardflow.streams.log_reader import LogReader

MAGIC = b"WFC"
VERSION = 1
MARK_KEY = b"\x00mark"  # no bed has a control character in its name
FIRST_LOOK = 64  # records from the end of the topic

_Stored = TypeVar("_Stored")
log = logging.getLogger(__name__)


class NewerFormatError(KafkaProblem):
    """A later release wrote this checkpoint, and going on would overwrite it."""


class Saved(Struct):
    """A bed's `state` is packed apart from the rest, so that a poisoned one still leaves a patient to watch."""

    offset: int  # the first that the bed has not applied
    admitted_at: int
    admission: Admit
    reported_us: int
    state: bytes
    left_us: int = 0

    @classmethod
    def of(cls, bed: Bed, offset: int, admitted_at: int) -> "Saved":
        try:
            state = _ENCODER.encode(bed)
        except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
            log.error("One bed's state cannot be saved (%s)", type(error).__name__)
            state = b""
        return cls(offset, admitted_at, bed.admission, bed.monitor.reported_us, state, bed.left_us)

    def open(self, settings: MonitorSettings) -> Bed:
        try:
            return _BED_DECODER.decode(self.state)
        except (msgspec.DecodeError, UnicodeDecodeError):
            log.error("One bed's saved state is unreadable, so its monitor starts afresh")
        bed = Bed.admit(self.admission, settings, self.reported_us, self.left_us)
        message = "This bed's saved state was lost. Its baselines, limits and earlier alerts are gone: check them."
        if not self.left_us:
            bed.monitor.report_fault("monitor_fault", "high", message)
        return bed


class Mark(Struct):
    offset: int
    admitted_at: dict[str, int]  # for each bed, the offset from which it can be rebuilt without a snapshot


@dataclass
class Recovered:
    """Each bed skips the input before its offset in `resume_at`, and every other bed that before `floor`."""

    floor: int = 0
    resume_at: dict[str, int] = field(default_factory=dict)
    saved: dict[str, Saved] = field(default_factory=dict)
    leftovers: set[str] = field(default_factory=set)  # snapshots of beds that have been forgotten since

    @property
    def start(self) -> int:
        return min([self.floor, *self.resume_at.values()])


def _pack_monitor(monitor: object) -> bytes:
    if not isinstance(monitor, Monitor):
        raise NotImplementedError(f"a checkpoint cannot hold a {type(monitor).__name__}")
    return monitor.snapshot()


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack_monitor)
_BED_DECODER = msgspec.msgpack.Decoder(Bed, dec_hook=lambda _, data: Monitor.restore(data))


def _record(key: bytes, stored: Saved | Mark) -> Record:
    return Record(key, MAGIC + bytes([VERSION]) + _ENCODER.encode(stored))


def bed_record(name: str, saved: Saved) -> Record:
    return _record(name.encode(), saved)


def mark_record(mark: Mark) -> Record:
    return _record(MARK_KEY, mark)


def load(value: bytes | None, kind: type[_Stored]) -> _Stored | None:
    if value is None:
        return None
    version = value[len(MAGIC)] if value.startswith(MAGIC) and len(value) > len(MAGIC) else 0
    if version > VERSION:
        raise NewerFormatError(f"a checkpoint has version {version}, and this release reads version {VERSION}")
    try:
        return msgspec.msgpack.decode(value[len(MAGIC) + 1 :], type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        log.error("A checkpoint is unreadable (%s); its bed is rebuilt from the input", error)
        return None


def conclude(latest: Mapping[bytes, bytes | None]) -> Recovered:
    """Where to resume, given the last value seen for each key."""
    mark = load(latest.get(MARK_KEY), Mark) or Mark(0, {})
    recovered = Recovered(mark.offset, dict(mark.admitted_at))
    for key, value in latest.items():
        if key == MARK_KEY or (saved := load(value, Saved)) is None:
            continue
        name = key.decode()
        if name not in mark.admitted_at and saved.offset <= mark.offset:
            recovered.leftovers.add(name)
        elif saved.offset >= mark.admitted_at.get(name, 0):  # or else it is an earlier patient's
            recovered.saved[name], recovered.resume_at[name] = saved, saved.offset
    return recovered


async def read_latest(reader: LogReader, topic: str, number: int) -> dict[bytes, bytes | None]:
    """Read back from the end until a whole round is in hand, so that recovery does not wait on compaction."""
    first, stop = await reader.bounds(topic, number)
    latest: dict[bytes, bytes | None] = {}
    look = FIRST_LOOK
    while stop > first:
        start = max(stop - look, first)
        older: dict[bytes, bytes | None] = {}
        async for records in reader.read(topic, number, start, stop):
            older |= {record.key: record.value for record in records if record.key and record.offset < stop}
        latest = older | latest
        mark = load(latest.get(MARK_KEY), Mark)
        if mark and all(name.encode() in latest for name in mark.admitted_at):
            break
        stop, look = start, 2 * look
    return latest
