"""Puts the frames of a bed's devices in order, on one timeline that never goes back.

A device's own times are kept whenever they can be true, so a backlog is processed in event time. They are checked
against `sent_us`, the time at which the broker stored the record. That time is in the log, so a replay repeats it.
"""

from bisect import insort
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from msgspec import Struct, field

from wardflow.devices.encoding import decode, encode
from wardflow.devices.messages import Cuff, Frame
from wardflow.models import CuffReading, Role, Waveform
from wardflow.models.alarms.kinds import Kind
from wardflow.models.dsp.grid import CELL_US, JITTER_US, TIMEOUT_CELLS
from wardflow.models.inputs import LABELS, SECOND_US

MAX_DEVICES = 8
IDLE_DEVICE_TTL_US = 60 * SECOND_US  # a device that has been quiet this long makes room for a new one
MAX_WAITING_FRAMES = 3  # behind a missing frame; waiting longer would hold up alerts
CLOCK_TOLERANCE_US = 5 * SECOND_US  # correct clocks and ordinary network delays disagree by up to this
MAX_BACKLOG_US = 7 * 86_400 * SECOND_US  # an older time is taken to come from a wrong clock
MAX_SKEW_US = 60 * SECOND_US  # a clock that is steadily further out than this is reported
SKEW_CHECK_EVERY_US = 60 * SECOND_US
CHANNEL_TIMEOUT_US = 2 * SECOND_US  # another device takes a channel over when its owner has been quiet this long
MAX_TRAIL_US = TIMEOUT_CELLS * CELL_US  # the monitor waits for a device that trails the others by up to this
MAX_REMEMBERED_READINGS = 32

CLOCK_JUMPED = "A device's clock is wrong by {error}, so its signals' times have been corrected. Set its clock."
CLOCK_SKEWED = "A device's clock is {error} {side}, so the times shown for this bed are wrong too. Set its clock."
CUFF_CLOCK_WRONG = "The cuff's clock is wrong by {error}, so its reading was given the present time. Set its clock."
TWO_DEVICES = "Two devices are sending this bed's {channel}. Only the one that began first is being used."

ReportFault: TypeAlias = Callable[[str, str], None]  # takes the kind of a technical alert, and its message
FrameWaveforms: TypeAlias = tuple[Waveform, ...]  # the usable waveforms of one frame, on the bed's timeline


class RefusedError(ValueError):
    """A well-formed message that cannot be used."""


def is_implausible(time_us: int, sent_us: int, reported_us: int | None = None) -> bool:
    """Whether a device's time is in the future, or older than any backlog.

    A bed whose last vitals, at `reported_us`, are older still is replaying a long recording, so its input may be too.
    """
    earliest_us = sent_us - MAX_BACKLOG_US
    if reported_us is not None:
        earliest_us = min(earliest_us, reported_us - MAX_SKEW_US)
    return not earliest_us < time_us < sent_us + CLOCK_TOLERANCE_US


def describe_error(error_us: int) -> str:
    """Put the size of a clock's error in words, for an alert."""
    seconds = abs(error_us) / SECOND_US
    if seconds < 600:
        return f"{seconds:.0f} s"
    if seconds < 1e5:
        return f"{seconds / 60:.0f} min"
    return "days"


class WaitingFrame(NamedTuple):
    """A frame that has arrived before one with a lower sequence number."""

    sequence: int
    sent_us: int
    encoded: bytes


class RefusedRun(NamedTuple):
    """Consecutive frames that have been refused as repeats or as too late."""

    next_sequence: int
    first_start_us: int
    first_sent_us: int


class SkewCheck(NamedTuple):
    """When a device's clock was last compared with the broker's, and how far behind it was."""

    sent_us: int
    behind_us: int


NO_REFUSED_RUN = RefusedRun(-1, 0, 0)
NO_SKEW_CHECK = SkewCheck(0, 0)


class Device(Struct):
    """What is known of one device's frames.

    `start_us`, `end_us` and `sent_us` describe its last accepted frame. The first two are on the bed's timeline, which
    is the device's own time plus `offset_us`.
    """

    next_sequence: int
    end_us: int
    sent_us: int = 0
    start_us: int = -1
    offset_us: int = 0
    waiting: list[WaitingFrame] = []
    refused_run: RefusedRun = field(default=NO_REFUSED_RUN, name="stale")
    last_skew_check: SkewCheck = field(default=NO_SKEW_CHECK, name="skew")

    @property
    def sending_until_us(self) -> int:
        """How far the device's frames reach on the bed's timeline, counting those that wait for a missing frame."""
        last_sent_us = max([self.sent_us, *(waiting.sent_us for waiting in self.waiting)])
        # A waiting frame's own time has not been checked yet, so the time of its arrival stands in for it.
        return self.end_us + (last_sent_us - self.sent_us)

    def corrected_start_us(
        self, frame: Frame, start_us: int, end_us: int, sent_us: int, reported_us: int
    ) -> int | None:
        """Return when the frame should start if the device's clock has changed, or None if its times can stand.

        `start_us` and `end_us` are the frame's times with the present offset. Raises RefusedError for a frame that is
        a repeat or too late.
        """
        leapt_forward = start_us > self.end_us + CLOCK_TOLERANCE_US and end_us > sent_us + CLOCK_TOLERANCE_US
        if frame.sequence < self.next_sequence:
            # An old sequence number means a repeat or a restart, and one frame's time cannot tell which.
            clock_jumped = False
            may_be_repeat = leapt_forward or start_us <= self.start_us
        else:
            earliest_us = max(self.start_us - JITTER_US, min(reported_us, sent_us) - MAX_BACKLOG_US)
            clock_jumped = leapt_forward or start_us < earliest_us
            may_be_repeat = False
        is_too_late = end_us <= reported_us - MAX_TRAIL_US
        if not (clock_jumped or may_be_repeat or is_too_late):
            return None

        length_us = end_us - start_us
        if clock_jumped:
            follows_gap = sent_us - self.sent_us > length_us + CLOCK_TOLERANCE_US
        else:
            self._extend_refused_run(frame, sent_us)
            if not self._refused_run_keeps_pace(frame, sent_us):
                if frame.sequence == self.next_sequence and end_us < reported_us - MAX_SKEW_US:
                    self.next_sequence += 1  # the next frames must not wait for this one, or no run would be seen
                raise RefusedError("the frame is a repeat, or too late: vitals have already been reported for its time")
            follows_gap = True  # the frames that were refused
        # The signal continues from the last frame. After a gap, the frame is taken to end when the broker stored it.
        continued_us = max(self.end_us, reported_us)
        return max(continued_us, sent_us - length_us if follows_gap else 0)

    def _extend_refused_run(self, frame: Frame, sent_us: int) -> None:
        run = self.refused_run
        if frame.sequence == run.next_sequence:
            self.refused_run = run._replace(next_sequence=frame.sequence + 1)
        else:
            self.refused_run = RefusedRun(frame.sequence + 1, frame.start_us, sent_us)

    def _refused_run_keeps_pace(self, frame: Frame, sent_us: int) -> bool:
        """Whether the refused frames arrive in real time, as from a device that has restarted on another clock.

        Repeats, by contrast, arrive in a burst.
        """
        broker_elapsed_us = sent_us - self.refused_run.first_sent_us
        device_elapsed_us = frame.start_us - self.refused_run.first_start_us
        if broker_elapsed_us < CLOCK_TOLERANCE_US:
            return False
        return abs(device_elapsed_us - broker_elapsed_us) < broker_elapsed_us / 4

    def check_skew(self, report_fault: ReportFault) -> None:
        """Report a clock that is steadily out. The lag of a backlog differs from that, since it shrinks or grows."""
        previous = self.last_skew_check
        behind_us = self.sent_us - self.end_us
        is_steady = previous.sent_us != 0 and abs(behind_us - previous.behind_us) < CLOCK_TOLERANCE_US
        if is_steady and abs(behind_us) > MAX_SKEW_US:
            error = describe_error(behind_us)
            side = "behind" if behind_us > 0 else "ahead"
            report_fault(Kind.CLOCK_WRONG, CLOCK_SKEWED.format(error=error, side=side))
        self.last_skew_check = SkewCheck(self.sent_us, behind_us)


class Intake(Struct):
    """The devices of one bed, each under its `source` name."""

    devices: dict[str, Device] = {}
    channel_owners: dict[Role, str] = field(default_factory=dict, name="owners")  # the device read for each channel
    reading_times_us: list[int] = field(default_factory=list, name="readings_us")  # of the latest cuff readings

    def take(self, frame: Frame, sent_us: int, reported_us: int, report_fault: ReportFault) -> list[FrameWaveforms]:
        """Take a frame, and return the frames that are now ready for the monitor, in order.

        Raises RefusedError for a frame that is a repeat or too late, or that comes from one device too many.
        """
        device = self.devices.get(frame.source) or self._add_device(frame, reported_us)
        skipped = frame.sequence - device.next_sequence
        if skipped == 0 and not device.waiting:
            return [self._place(device, frame, sent_us, reported_us, report_fault)]
        if skipped < 0:
            waveforms = self._place(device, frame, sent_us, reported_us, report_fault)
            # It was not refused as a repeat, so the device has restarted, and the missing frames will never come.
            device.waiting = []
            return [waveforms]
        if any(waiting.sequence == frame.sequence for waiting in device.waiting):
            raise RefusedError("the frame is a repeat")
        insort(device.waiting, WaitingFrame(frame.sequence, sent_us, encode(frame)))
        max_waiting = MAX_WAITING_FRAMES if skipped <= MAX_WAITING_FRAMES else 0
        return self._release_waiting(device, reported_us, report_fault, max_waiting)

    def flush(self, reported_us: int, report_fault: ReportFault) -> list[FrameWaveforms]:
        """Stop waiting for missing frames, and return the frames that were held up."""
        ready = []
        for device in self.devices.values():
            ready += self._release_waiting(device, reported_us, report_fault, max_waiting=0)
        return ready

    def take_reading(self, cuff: Cuff, sent_us: int, reported_us: int, report_fault: ReportFault) -> CuffReading:
        """Return the reading, dated on the bed's timeline. A reading whose time cannot be true is dated now."""
        self.reading_times_us = [*self.reading_times_us, cuff.reading.time_us][-MAX_REMEMBERED_READINGS:]
        time_us = cuff.reading.time_us
        if device := self.devices.get(cuff.source):
            time_us += device.offset_us
        agrees_with_waveforms = abs(time_us - reported_us) <= MAX_SKEW_US
        if is_implausible(time_us, sent_us, reported_us) and not agrees_with_waveforms:
            error = describe_error(time_us - sent_us)
            report_fault(Kind.CLOCK_WRONG, CUFF_CLOCK_WRONG.format(error=error))
            time_us = reported_us if self.devices else max(sent_us, reported_us)
        return replace(cuff.reading, time_us=time_us)

    def _add_device(self, frame: Frame, reported_us: int) -> Device:
        if len(self.devices) >= MAX_DEVICES:
            idlest = min(self.devices, key=lambda source: self.devices[source].end_us)
            if self.devices[idlest].end_us > reported_us - IDLE_DEVICE_TTL_US:
                raise RefusedError(f"the bed already has {MAX_DEVICES} devices, which is the limit")
            del self.devices[idlest]
        device = Device(next_sequence=frame.sequence, end_us=reported_us)
        self.devices[frame.source] = device
        return device

    def _release_waiting(
        self, device: Device, reported_us: int, report_fault: ReportFault, max_waiting: int
    ) -> list[FrameWaveforms]:
        """Return the waiting frames whose turn has come, and as many more as leave only `max_waiting`."""
        ready = []
        while device.waiting:
            is_next = device.waiting[0].sequence == device.next_sequence
            if not is_next and len(device.waiting) <= max_waiting:
                break
            waiting = device.waiting.pop(0)
            frame = decode(waiting.encoded)
            if isinstance(frame, Frame):
                # Another device may have moved the bed's time on while this frame waited. The frame is not refused for
                # that, since the monitor trims whatever is too late.
                reported_then_us = min(reported_us, device.start_us)
                ready.append(self._place(device, frame, waiting.sent_us, reported_then_us, report_fault))
        return ready

    def _place(
        self, device: Device, frame: Frame, sent_us: int, reported_us: int, report_fault: ReportFault
    ) -> FrameWaveforms:
        """Put a frame on the bed's timeline, and return its waveforms for the channels that its device owns."""
        start_us = frame.start_us + device.offset_us
        end_us = frame.end_us + device.offset_us
        corrected_start_us = device.corrected_start_us(frame, start_us, end_us, sent_us, reported_us)
        if corrected_start_us is not None:
            shift_us = corrected_start_us - start_us
            report_fault(Kind.CLOCK_WRONG, CLOCK_JUMPED.format(error=describe_error(shift_us)))
            device.offset_us += shift_us
            start_us += shift_us
            end_us += shift_us

        device.next_sequence = frame.sequence + 1
        device.start_us = start_us
        device.end_us = end_us
        device.sent_us = sent_us
        device.refused_run = NO_REFUSED_RUN
        if sent_us - device.last_skew_check.sent_us >= SKEW_CHECK_EVERY_US:
            device.check_skew(report_fault)

        waveforms = frame.waveforms
        if device.offset_us:
            waveforms = tuple(replace(each, start_us=each.start_us + device.offset_us) for each in waveforms)
        for waveform in waveforms:
            if self.channel_owners.get(waveform.role) != frame.source:
                return tuple(each for each in waveforms if self._claim_channel(frame.source, each, report_fault))
        return waveforms  # the usual case: the device already owns all its channels

    def _claim_channel(self, source: str, waveform: Waveform, report_fault: ReportFault) -> bool:
        """Give the waveform's channel to the device `source`, unless its owner is still sending. Return whether it did.

        Two devices' samples must not be mixed in one channel, because one device may be on another patient.
        """
        owner = self.channel_owners.get(waveform.role)
        if owner != source and owner in self.devices:
            sending_until_us = self.devices[owner].sending_until_us
            if sending_until_us > waveform.start_us + JITTER_US:
                report_fault(Kind.DEVICE_CONFLICT, TWO_DEVICES.format(channel=LABELS[waveform.role]))
            if sending_until_us > waveform.start_us - CHANNEL_TIMEOUT_US:
                return False
        self.channel_owners[waveform.role] = source
        return True
