"""Notes which devices stream which of a patient's measurements, and gives each measurement to one of them.

Two devices' values must not be mixed, because one device may be on another patient. But a spot check is always used,
and so is a second device that measures other things.
"""

from collections.abc import Iterator
from dataclasses import replace

from msgspec import Struct

from wardflow.devices.messages import Numbers
from wardflow.models import NumberReading
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.missing_numbers import MISSED_REPORTS, SILENCE_GRACE_S
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import INPUTS
from wardflow.models.numbers.current import CUFF_NAMES
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S, Cadence
from wardflow.streams.beds.intake import CLOCK_TOLERANCE_US, MAX_DEVICES, TWO_DEVICES, ReportFault

MAX_STREAM_GAP_US = MAX_STREAM_INTERVAL_S * SECOND_US
OWNER_TIMEOUT_INTERVALS = 1.5  # another device takes a measurement over when its owner has missed one value
MIN_LASTING_US = 240 * SECOND_US  # a shorter stream may be a monitor on a trolley, which is taken from bed to bed


class Stream(Cadence):
    """One device's values of one measurement, since it last had a long gap."""

    since_us: int = 0
    is_forwarded: bool = False

    def is_running_at(self, time_us: int) -> bool:
        """Whether this is a stream, and has not missed a value by that time."""
        if not self.is_stream or self.interval_s is None:
            return False
        return time_us < self.last_us + OWNER_TIMEOUT_INTERVALS * self.interval_s * SECOND_US + CLOCK_TOLERANCE_US


class NumberStreams(Struct):
    """The numbers that one patient's devices send."""

    by_source: dict[str, dict[str, Stream]] = {}  # for each device, by measurement; the idlest device is first
    owners: dict[str, str] = {}  # for each measurement, the device whose stream is used

    def take(self, numbers: Numbers, report_fault: ReportFault) -> NumberReading | None:
        """Return the reading without the values that another device is streaming, or None if that leaves nothing."""
        reading = numbers.reading
        if reading.by_hand:
            return reading
        streams = self.by_source.pop(numbers.source, {})
        self.by_source[numbers.source] = streams
        if len(self.by_source) > MAX_DEVICES:
            del self.by_source[next(iter(self.by_source))]

        contested = []
        for name in reading.values:
            if name in CUFF_NAMES:
                continue  # every cuff reading counts, whichever device took it
            stream = streams.get(name)
            if stream is None or reading.time_us - stream.last_us > MAX_STREAM_GAP_US:
                stream = Stream(since_us=reading.time_us, is_forwarded=bool(numbers.from_bed))
                streams[name] = stream
            stream.note(reading.time_us)
            if stream.is_stream and not self._claim(numbers.source, name, stream):
                contested.append(name)
        if not contested:
            return reading
        if not numbers.from_bed:  # a bed that forwards values has raised `patient_mismatch`
            report_fault(Kind.DEVICE_CONFLICT, TWO_DEVICES.format(channel=INPUTS[contested[0]].label))
        kept = {name: value for name, value in reading.values.items() if name not in contested}
        has_observation = reading.on_oxygen is not None or reading.consciousness is not None
        return replace(reading, values=kept) if kept or has_observation else None

    def _claim(self, source: str, name: str, stream: Stream) -> bool:
        """Give the measurement to `source`, unless its owner is still sending. Return whether the value may be used."""
        owner = self.owners.get(name, source)
        owners_stream = self.by_source.get(owner, {}).get(name)
        if owner != source and owners_stream and owners_stream.is_running_at(stream.last_us):
            is_more_trusted = owners_stream.is_forwarded and not stream.is_forwarded  # it is at the patient's own bed
            if not is_more_trusted:
                # If the owner has sent nothing since this device began, this one may be its replacement.
                return owners_stream.last_us < stream.since_us
        self.owners[name] = source
        return True

    def is_streaming(self, source: str, time_us: int) -> bool:
        """Whether that device's reading of this time is the newest of one of its streams."""
        streams = self.by_source.get(source, {}).values()
        is_newest = all(stream.last_us < time_us + SECOND_US for stream in streams)
        return is_newest and any(stream.is_stream and stream.is_running_at(time_us) for stream in streams)

    def forget_stopped(self, now_us: int) -> None:
        """Forget the streams that have stopped, because staff have said that they are no longer expected."""
        for source, streams in self.by_source.items():
            self.by_source[source] = {name: each for name, each in streams.items() if each.is_running_at(now_us)}

    def _streams(self) -> Iterator[Stream]:
        return (stream for streams in self.by_source.values() for stream in streams.values() if stream.is_stream)

    @property
    def timeout_s(self) -> float:
        """How long after one report the next is overdue, or 0 if nothing has been streamed."""
        intervals_s = [stream.interval_s for stream in self._streams() if stream.interval_s]
        return MISSED_REPORTS * min(intervals_s) + SILENCE_GRACE_S if intervals_s else 0.0

    @property
    def streamed_until_us(self) -> int:
        """The time of the last value from a device that stays with the patient, or 0 if there has been none."""
        lasting = (stream for stream in self._streams() if stream.last_us - stream.since_us >= MIN_LASTING_US)
        return max((stream.last_us for stream in lasting), default=0)
