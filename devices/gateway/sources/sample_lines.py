"""Turns the text that a microcontroller prints into frames, cuff readings and numbers. It does no I/O.

docs/devices.md describes the format, under "Serial and TCP streams".
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from operator import xor

import numpy as np

from wardflow.devices.cuff_values import reading_of
from wardflow.devices.gateway.settings import StreamSettings
from wardflow.devices.gateway.sources.number_fields import Fields, has_names, in_own_unit, read_named
from wardflow.devices.gateway.sources.number_sender import NumberSender
from wardflow.devices.messages import Cuff, Frame, Message
from wardflow.devices.problems import ProblemReporter
from wardflow.devices.repeats import RepeatFilter, ReportedReading, TimeSource
from wardflow.models import CuffReading, Waveform
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import SECOND_US
from wardflow.models.numbers.current import CUFF_NAMES

MAX_LINE_BYTES = 256
COUNTER_MODULUS = 2**16  # only the counter's low 16 bits are used, so a device may count with 16 or more
MAX_GAP_S = 10  # a longer gap in the counter is taken for a restart, and is not filled with missing samples
MAX_DRIFT_US = SECOND_US // 4  # the samples' times are corrected once they are this far from the gateway's clock
# The correction is at most this share of the time that passes. A cheap ceramic resonator errs by half as much.
MAX_SLEW_RATE = 0.01
MAX_SLEW_SPAN_US = 2 * SECOND_US  # so that a pause is not followed by one large correction
HELD_READING_WINDOW_US = 3 * SECOND_US  # a reading that comes this soon after connecting may be an old one


class SampleLines:
    """Parses one device's lines. Its counter spaces the samples, and the gateway's clock dates them."""

    def __init__(
        self,
        settings: StreamSettings,
        source: str,
        on_bad_line: Callable[[str], None],
        repeats: RepeatFilter | None = None,
    ) -> None:
        self._settings = settings
        self._source = source
        self._on_bad_line = on_bad_line
        self._repeats = repeats or RepeatFilter()
        self._problems = ProblemReporter()
        self._number_sender = NumberSender(settings.bed, source, on_bad_line)
        self._waveform_columns = settings.waveform_columns
        self._number_columns = settings.number_columns
        self._connected_us = 0
        self._partial_line = b""
        self._expects_checksum = False
        self._counter: int | None = None  # of the last sample on this connection
        self._last_sample_us = 0  # when that sample arrived
        self._rows: list[list[float]] = []  # the samples of the next frame, with a value for each channel
        self._start_us = 0  # the time of the first of those rows
        self._slewed_us = 0
        self._sequence = 0

    def connect(self, now_us: int) -> None:
        """Note that a connection to the device has just opened."""
        self._connected_us = now_us

    def feed(self, data: bytes, now_us: int) -> list[Message]:
        """Take the next bytes, which may end in mid-line, and return the messages that they complete."""
        *lines, partial_line = (self._partial_line + data).replace(b"\r", b"\n").split(b"\n")
        self._partial_line = partial_line[: MAX_LINE_BYTES + 1]  # enough to show later that the line is too long
        messages: list[Message] = []
        for line in lines:
            if not line.strip() or line.startswith(b"#"):
                continue
            try:
                messages.extend(self._take_line(line, now_us))
            except ValueError as error:
                self._on_bad_line(str(error))
                if line.startswith(b"BP"):
                    messages += self._report_cuff_failure(str(error), now_us)
                elif self._is_lost_reading(line, now_us):
                    messages += self._number_sender.report(f"A line from {self._source} was not used: {error}.", now_us)
        return messages

    def _is_lost_reading(self, line: bytes, now_us: int) -> bool:
        """Whether a bad line may have held numbers. A bad sample needs no alert of its own: `signal_lost` covers it."""
        if now_us - self._connected_us <= HELD_READING_WINDOW_US:
            return False  # the connection may have begun in mid-line
        if self._waveform_columns:
            return bool(read_named(_text_of(line.partition(b"*")[0]), {}).values)
        return bool(self._number_columns) or any(map(str.isdigit, _text_of(line)))

    def _report_cuff_failure(self, reason: str, now_us: int) -> list[Message]:
        text = f"Measure again, since a cuff reading could not be used: {reason}."
        return self._problems.report(self._settings.bed, Kind.CUFF_FAILED, text, now_us)

    def disconnect(self) -> list[Message]:
        """Note that the connection has ended, and return the remaining samples as a short frame."""
        self._partial_line = b""
        self._counter = None
        self._expects_checksum = False
        return list(self._finish_frame())

    def _take_line(self, line: bytes, now_us: int) -> Iterable[Message]:
        fields = self._checked_fields(line)
        first, *values = fields
        if first == b"BP":
            return self._take_reading(_numbers(values), now_us)
        has_counter = first.strip().isdigit()
        if not has_counter and has_names(text := _text_of(b",".join(fields))):
            return self._take_named(read_named(text, self._settings.number_units), now_us)
        channels = len(self._settings.channels)
        if not self._settings.counter:
            if len(fields) != channels:
                raise ValueError(f"a line does not have {channels} values; check the source's `channels`")
            return self._take_columns([_numbers(fields)], now_us)
        if len(values) != channels or not has_counter:
            raise ValueError(f"a line is not a counter followed by {channels} values; check the source's `channels`")
        if self._waveform_columns or not self._number_columns:
            return self._take_sample(int(first), _numbers(values), now_us)
        return self._take_columns([_numbers(values)], now_us)

    def _take_named(self, fields: Fields, now_us: int) -> list[Message]:
        if fields.unknown:
            self._on_bad_line("a line names something that is not a measurement")
        is_all_unknown = fields.unknown and not fields.values and not fields.faults
        if is_all_unknown and not self._settings.channels:
            names = ", ".join(fields.unknown)
            return self._number_sender.report(f"{self._source} sends numbers that are not known: {names}.", now_us)
        return self._take_numbers(fields.values, self._time_us(now_us), fields.faults)

    def _take_columns(self, rows: list[list[float]], time_us: int) -> list[Message]:
        """Take the last value that these rows give in each column of numbers."""
        values = {}
        for index, (name, unit) in self._number_columns.items():
            given = [row[index] for row in rows if not math.isnan(row[index])]
            if given:
                values[name] = in_own_unit(name, given[-1], unit)
        return self._take_numbers(values, time_us)

    def _take_numbers(self, values: dict[str, float], time_us: int, faults: Sequence[str] = ()) -> list[Message]:
        others = {name: value for name, value in values.items() if name not in CUFF_NAMES}
        may_be_held = time_us - self._connected_us <= HELD_READING_WINDOW_US
        messages = self._number_sender.send(others, time_us, faults, may_be_held)
        systolic, diastolic, mean = (values.get(name, math.nan) for name in CUFF_NAMES)
        if all(map(math.isnan, (systolic, diastolic, mean))):
            return messages
        # A monitor that prints a cuff's pressures beside other numbers goes on printing them until it has new ones.
        may_be_held = may_be_held or bool(others) or bool(self._waveform_columns)
        try:
            reading = reading_of(time_us, systolic, diastolic, mean)
        except ValueError:
            reason = "the device's line has missing or impossible cuff pressures"
            self._on_bad_line(reason)
            return messages + self._report_cuff_failure(reason, time_us)
        return [*messages, *self._unless_repeated(reading, may_be_held)]

    def _time_us(self, now_us: int) -> int:
        """Return the time to give a reading: that of the last sample, if samples are coming."""
        is_sampling = self._counter is not None and now_us - self._last_sample_us <= MAX_GAP_S * SECOND_US
        return self._end_us if is_sampling else now_us

    def _checked_fields(self, line: bytes) -> list[bytes]:
        """Check a line's length and checksum, and return its fields."""
        if len(line) > MAX_LINE_BYTES:
            raise ValueError(f"a line is longer than {MAX_LINE_BYTES} bytes; is the baud rate right?")
        body, star, checksum = line.partition(b"*")
        if star or self._expects_checksum:
            if checksum.strip().upper() != b"%02X" % reduce(xor, body, 0):
                raise ValueError("a line's checksum is wrong or missing")
            self._expects_checksum = True
        return body.split(b",")

    def _take_sample(self, counter: int, row: list[float], now_us: int) -> Iterator[Message]:
        missed = self._count_missed(counter, now_us)
        if missed is None:  # the device has just connected or restarted, so its samples are dated afresh
            yield from self._finish_frame()
            self._start_us = max(self._start_us, now_us)
            self._slewed_us = now_us
            missed = 0
        self._counter = counter
        self._last_sample_us = now_us
        missing_rows = [[math.nan] * len(row)] * missed
        for next_row in (*missing_rows, row):
            self._rows.append(next_row)
            if len(self._rows) >= self._settings.rate_hz:  # a frame lasts a second
                yield from self._finish_frame()
                self._slew_clock(now_us)

    def _count_missed(self, counter: int, now_us: int) -> int | None:
        """Return how many samples were lost before this one, or None if it does not follow on from the last."""
        if self._counter is None:
            return None
        step = (counter - self._counter) % COUNTER_MODULUS
        if step == 0:
            raise ValueError("a line's counter has not advanced")
        missed = step - 1
        elapsed_s = (now_us - self._last_sample_us) / SECOND_US
        max_missed = self._settings.rate_hz * min(elapsed_s + 1, MAX_GAP_S)
        return missed if missed <= max_missed else None

    def _take_reading(self, values: list[float], now_us: int) -> Iterator[Cuff]:
        """Yield a `BP` line's reading unless it is a repeat."""
        if len(values) == 2:
            values = [*values, math.nan]  # the mean is optional
        try:
            systolic, diastolic, mean = values
            reading = reading_of(self._time_us(now_us), systolic, diastolic, mean)
        except ValueError:
            raise ValueError("the device's BP line has missing or impossible pressures") from None
        yield from self._unless_repeated(reading, may_be_held=now_us - self._connected_us <= HELD_READING_WINDOW_US)

    def _unless_repeated(self, reading: CuffReading, may_be_held: bool) -> Iterator[Cuff]:
        time_us = reading.time_us
        time_source: TimeSource = "none" if may_be_held else "as_message"
        pressures = (reading.systolic_mmhg, reading.diastolic_mmhg, reading.mean_mmhg)
        device = f"{self._settings.bed}\nlines"  # no bed's name has a line break, so no other device has this key
        if self._repeats.new_among(device, [ReportedReading(pressures, time_us, time_source)], time_us):
            yield Cuff(self._settings.bed, reading, self._source)

    @property
    def _end_us(self) -> int:
        return self._start_us + round(len(self._rows) * SECOND_US / self._settings.rate_hz)

    def _finish_frame(self) -> Iterator[Message]:
        """Yield the waiting samples as a frame, after their numbers, and start the next frame where they end."""
        if not self._rows:
            return
        yield from self._take_columns(self._rows, self._end_us)
        with np.errstate(over="ignore"):
            columns = np.array(self._rows, np.float32).T
        start_us = self._start_us
        self._start_us = self._end_us
        self._rows = []
        waveforms = tuple(
            Waveform(role, start_us, self._settings.rate_hz, columns[index])
            for index, role in self._waveform_columns.items()
        )
        if waveforms:
            sequence = self._sequence
            self._sequence += 1
            yield Frame(self._settings.bed, self._source, sequence, waveforms)

    def _slew_clock(self, now_us: int) -> None:
        """Move the next frame's start towards the gateway's clock, by a step too small to look like a gap."""
        elapsed_us = min(max(now_us - self._slewed_us, 0), MAX_SLEW_SPAN_US)
        self._slewed_us = now_us
        behind_us = now_us - self._start_us
        if abs(behind_us) > MAX_DRIFT_US:
            self._start_us += round(math.copysign(MAX_SLEW_RATE * elapsed_us, behind_us))


def _text_of(line: bytes) -> str:
    """Decode a line. A degree sign may be in UTF-8, or in the code page of an older device."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _numbers(fields: list[bytes]) -> list[float]:
    """Parse the fields. An empty one is NaN."""
    try:
        return [float(field) if field.strip() else math.nan for field in fields]
    except ValueError:
        raise ValueError("a line holds something that is not a number") from None
