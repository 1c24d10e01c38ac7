"""One bed: applies its messages, in order, to the monitor of the patient who is in it.

Checkpoints store these classes by field name. Where `field(name=...)` appears, it gives the stored name.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from msgspec import Struct, field

from wardflow.devices.messages import (
    REPLAY_SOURCE,
    Acknowledge,
    Admit,
    Cuff,
    Frame,
    Gap,
    Message,
    Numbers,
    Observe,
    Pause,
    Problem,
    Release,
    Resume,
    Retire,
    SetBaseline,
    SetLimits,
    SetRadius,
    Silence,
    Standby,
)
from wardflow.models import AlertEvent, Monitor, MonitorSettings, Output, SnapshotError
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import NEVER_US, SECOND_US, Reading
from wardflow.models.outputs import Priority
from wardflow.streams.beds.intake import CLOCK_TOLERANCE_US, FrameWaveforms, Intake, RefusedError
from wardflow.streams.beds.number_devices import NumberDevice
from wardflow.streams.beds.number_streams import NumberStreams
from wardflow.streams.beds.recurring import RecurringFault

FAULT_PRIORITIES: dict[str, Priority] = {
    Kind.CLOCK_WRONG: "low",
    Kind.CUFF_FAILED: "medium",
    Kind.DEVICE_CONFLICT: "medium",
    Kind.INPUT_UNUSED: "medium",
    Kind.PATIENT_MISMATCH: "medium",
    Kind.MONITOR_FAULT: "high",
}
SILENCE_TIMEOUT_S = 10  # without frames, before `device_silent` is raised
DEVICE_RECONNECT_TIMEOUT_S = 30  # for devices to reconnect to a single process that has just started
EMPTY_BED_TTL_S = 3600  # an empty bed is then forgotten, with all that it knew of its patients
MAX_REMEMBERED_REQUESTS = 64

HANDOVER_LOST = "This patient's baselines and limits were lost in the move. Check them, and set them again."


def empty_output() -> Output:
    return Output([], [])


def merge_outputs(outputs: Iterable[Output]) -> Output:
    """Concatenate the outputs' vitals, and their alert events."""
    merged = empty_output()
    for vitals, alerts in outputs:
        merged.vitals.extend(vitals)
        merged.alerts.extend(alerts)
    return merged


class ReadingKey(NamedTuple):
    """What identifies a cuff reading, so that a repeat can be refused."""

    time_us: int
    mean_mmhg: float
    from_bed: str  # empty unless the reading was forwarded


class PastStay(Struct):
    """A patient's time in a bed, which has ended. The bed remembers it for late readings and for handovers."""

    encounter: str
    admitted_us: int = field(name="time_us")
    handover_state: bytes = field(name="state")  # the baselines, limits and open alerts, for the patient's next bed
    awaiting_handover: bool = field(name="awaiting")  # the patient left before their previous bed had handed over
    pending_release: Release | None = field(default=None, name="owed")  # answered when that handover arrives
    left_us: int = 0
    moved_to: str = ""  # the patient's next bed, once that bed has sent a `Release`
    moved_us: int = 0


class MismatchMonitor(Struct):
    """Watches the values that come from a bed under another patient's name. `mismatch.py` explains the rules."""

    bed: "Bed"  # a private bed with the same name, which holds the named patient
    last_message_us: int = field(name="heard_us")
    is_muted: bool  # the named patient has been discharged, so the values are probably someone else's
    home_bed: str = ""  # the named patient's own bed, if it is known; their values are forwarded to it
    shows_signal_lost: bool = field(default=True, name="shows_faults")  # false if the home bed raises that alert
    last_signal_us: int = field(default=0, name="live_us")  # when the values were last more than a flat line
    last_cuff: Cuff | None = None
    muted_alerts: dict[str, str] = field(default_factory=dict, name="alarming")  # the text of each, by its kind
    last_numbers: list[Numbers] = []  # the messages that hold the newest value of each measurement, the oldest first
    last_numbers_us: int = 0  # when the last of them was stored

    @property
    def last_readings(self) -> list[Cuff | Numbers]:
        """The messages that hold the patient's newest readings, the oldest first."""
        readings: list[Cuff | Numbers] = [*self.last_numbers]
        if self.last_cuff:
            readings.append(self.last_cuff)
        return sorted(readings, key=lambda each: each.reading.time_us)


class Bed(Struct):
    """A bed and its patient. Each change of patient, a discharge included, makes a new `Bed`."""

    admission: Admit
    monitor: Monitor
    intake: Intake = field(default_factory=Intake)
    past_stays: list[PastStay] = field(default_factory=list, name="earlier")  # the oldest first
    # Rises with each frame and each change of patient, and with readings if the bed has no frames.
    message_count: int = field(default=0, name="heard")
    is_silent: bool = field(default=False, name="silent")  # its silence has been reported, or is expected
    left_us: int = 0  # when the patient left, or 0 while the bed is occupied
    auto_admitted: bool = field(default=False, name="is_stranger")  # signals came, and nobody had admitted a patient
    awaiting_handover: bool = field(default=False, name="awaiting")  # from the patient's previous bed
    lag_us: int = 0  # how far the monitor's time is behind the log's
    last_frame_us: int = field(default=0, name="frame_us")
    last_own_frame_us: int = field(default=0, name="own_frame_us")  # frames forwarded from other beds do not count
    forwarding_beds: list[str] = field(default_factory=list, name="senders")  # they sent on this patient's readings
    standby_until_us: int = field(default=0, name="away_until_us")  # the end of the latest standby
    has_mismatch_notice: bool = field(default=False, name="notice_stands")  # see `raise_mismatch_notice`
    # If a move displaced a patient who had an open alert: when they should be in another bed, and their worst alert.
    displaced_deadline_us: int = field(default=0, name="claim_by_us")
    displaced_alert: AlertEvent | None = field(default=None, name="displaced")
    number_streams: NumberStreams = field(default_factory=NumberStreams)
    recurring_faults: dict[str, RecurringFault] = {}  # by kind
    # The fields below belong to the bed, and pass from one patient's `Bed` to the next.
    mismatch_monitors: dict[str, MismatchMonitor] = field(default_factory=dict, name="guests")  # by encounter
    recent_readings: list[ReadingKey] = field(default_factory=list, name="readings")
    recent_requests: list[str] = field(default_factory=list, name="requests")  # see `refuse_repeat`
    number_devices: dict[str, NumberDevice] = {}  # by source
    numbers_timeout_s: float = 0.0  # if the last patient here had streamed numbers alone: when a report was overdue

    @classmethod
    def admit(cls, admission: Admit, settings: MonitorSettings, start_us: int, left_us: int = 0) -> "Bed":
        """Make a bed with a new monitor whose time begins at `start_us`. With `left_us`, the bed is empty."""
        monitor = Monitor(
            admission.bed, admission.encounter, start_us, settings=settings, simulated=admission.simulated
        )
        return cls(admission, monitor, is_silent=bool(left_us), left_us=left_us)

    @property
    def is_empty(self) -> bool:
        return self.left_us != 0

    @property
    def has_waveforms(self) -> bool:
        """Whether the patient has had frames in this bed, and more are expected."""
        return bool(self.intake.devices) and not self.monitor.is_cuff_only

    def holds(self, encounter: str) -> bool:
        """Whether that patient is in the bed now."""
        return not self.is_empty and self.admission.encounter == encounter

    def has_open_alert(self, alert_id: str) -> bool:
        """Whether the alert is open in the patient's monitor or in one of the bed's mismatch monitors."""
        monitors = [self.monitor, *(each.bed.monitor for each in self.mismatch_monitors.values())]
        return any(alert_id in monitor.open_alerts().values() for monitor in monitors)

    def past_stay_of(self, encounter: str) -> PastStay | None:
        """Return that patient's latest past stay in this bed, if the bed remembers one."""
        return next((stay for stay in reversed(self.past_stays) if stay.encounter == encounter), None)

    def refuse_repeat(self, request: str) -> None:
        """Remember a request that must count only once. Raises RefusedError if the bed has had it before."""
        if request in self.recent_requests:
            raise RefusedError("the request is a repeat of an earlier one")
        if request:
            self.recent_requests = [*self.recent_requests, request][-MAX_REMEMBERED_REQUESTS:]

    @property
    def silence_timeout_s(self) -> float:
        """How long the bed may be quiet before it is sent a `Silence`, which makes an empty bed be forgotten."""
        if self.is_empty:
            return EMPTY_BED_TTL_S
        if self.is_silent:
            return math.inf
        has_only_had_readings = self.intake.reading_times_us and not self.intake.devices
        if has_only_had_readings or self.monitor.is_cuff_only:
            return math.inf  # the monitor's own timers know when the next cuff reading or number is due
        if self.numbers_timeout_s and not self.intake.devices:
            return self.numbers_timeout_s  # a new patient's first numbers come at the monitor's usual interval
        return SILENCE_TIMEOUT_S

    @property
    def due_us(self) -> int:
        """When the bed next needs a `tick`, by the log's clock."""
        if self.is_empty and not self.monitor.open_alerts():
            return NEVER_US
        # Frames also move the monitor's time on, so they are given a moment to arrive first.
        monitor_due_us = max(self.monitor.due_us, self.monitor.reported_us + CLOCK_TOLERANCE_US) + self.lag_us
        pause_end_us = self.monitor.paused_until_us or NEVER_US
        displaced_deadline_us = self.displaced_deadline_us or NEVER_US
        return min(monitor_due_us, pause_end_us, displaced_deadline_us)

    def tick(self, sent_us: int) -> Output:
        """Tell the monitor the time, so that reminders and other timed events happen.

        This does nothing while frames are arriving. Their own times then drive the monitor, as they would in a file.
        """
        now_us = sent_us - self.lag_us
        has_no_timers = self.is_empty and not self.monitor.open_alerts()
        if has_no_timers or now_us < self.monitor.reported_us + CLOCK_TOLERANCE_US:
            return empty_output()
        return self.monitor.tick(now_us)

    def raise_mismatch_notice(self, message: str, priority: Priority = "medium") -> Output:
        """Raise a `patient_mismatch` that stays open until someone acknowledges it."""
        self.has_mismatch_notice = not self.monitor.is_in_standby  # a monitor in standby raises no alert
        self.monitor.report_fault(Kind.PATIENT_MISMATCH, priority, message, lasting=True)
        return self.monitor.push()

    def take_over(self, handover_state: bytes) -> Output:
        """Give the monitor the patient's baselines, limits and open alerts from an earlier stay.

        If the state cannot be read, this reports a `monitor_fault` and raises RefusedError.
        """
        if not handover_state:
            return empty_output()
        try:
            return self.monitor.take_over(handover_state)
        except SnapshotError as error:
            self.report_fault(Kind.MONITOR_FAULT, HANDOVER_LOST)
            raise RefusedError(str(error)) from error

    def apply(self, message: Message, sent_us: int) -> Output:
        """Apply a message to this patient's monitor. Raises RefusedError for a message that cannot be used."""
        output = self._dispatch(message, sent_us)
        pause_has_run_out = 0 < self.monitor.paused_until_us <= sent_us
        if pause_has_run_out:
            return merge_outputs([output, self.monitor.pause(0, sent_us - self.lag_us)])
        return output

    def _dispatch(self, message: Message, sent_us: int) -> Output:
        match message:
            case Frame():
                return self._take_frame(message, sent_us)
            case Cuff():
                return self._take_reading(message, sent_us)
            case Numbers():
                return self._take_numbers(message, sent_us)
            case Observe():
                return self._take_observations(message, sent_us)
            case Silence():
                return self._mark_silent(message)
            case Problem():
                self.report_recurring_fault(sent_us, message.kind, message.message)
                return self.monitor.push()
            case Gap():
                self.monitor.excuse_gap(sent_us - self.lag_us + DEVICE_RECONNECT_TIMEOUT_S * SECOND_US)
                return empty_output()
        return self._apply_action(message, sent_us)

    def _take_frame(self, frame: Frame, sent_us: int) -> Output:
        monitor = self.monitor
        ready = self.intake.take(frame, sent_us, monitor.reported_us, self.report_fault)
        self.message_count += 1
        self.is_silent = False
        self.last_frame_us = sent_us
        if not frame.from_bed:
            self.last_own_frame_us = sent_us
        output = monitor.push(*ready[0]) if len(ready) == 1 else self._push(ready)  # one is usual, and needs no merge
        lag_us = sent_us - monitor.reported_us
        self.lag_us = lag_us if abs(lag_us) > CLOCK_TOLERANCE_US else 0
        return output

    def _take_reading(self, cuff: Cuff, sent_us: int) -> Output:
        monitor = self.monitor
        report_fault = partial(self.report_fault_at, sent_us)
        reading = self.intake.take_reading(cuff, sent_us, monitor.reported_us, report_fault)
        if problem := monitor.objection_to(reading):
            report_fault(Kind.CLOCK_WRONG, f"A cuff reading was not used: {problem}. Check the cuff's clock.")
            raise RefusedError(problem)
        if cuff.source == REPLAY_SOURCE:
            self._follow_time_of(reading, sent_us)
        return self._add_reading(reading, sent_us)

    def _take_numbers(self, numbers: Numbers, sent_us: int) -> Output:
        """Take numbers that are already dated on the bed's timeline."""
        if problem := self.monitor.objection_to(numbers.reading):
            text = f"Some numbers were not used: {problem}. Check the device's clock."
            self.report_recurring_fault(sent_us, Kind.CLOCK_WRONG, text)
            raise RefusedError(problem)
        streams = self.number_streams
        reading = streams.take(numbers, partial(self.report_recurring_fault, sent_us))
        if reading is None:
            return self.monitor.push()
        if numbers.source == REPLAY_SOURCE or streams.is_streaming(numbers.source, reading.time_us):
            self._follow_time_of(reading, sent_us)
        return self._add_reading(reading, sent_us)

    def _take_observations(self, action: Observe, sent_us: int) -> Output:
        self.refuse_repeat(action.request)
        reading = action.reading_at(sent_us - min(self.lag_us, 0))  # a bed whose waveforms are ahead keeps their time
        if problem := self.monitor.objection_to(reading):
            raise RefusedError(problem)
        output = self._add_reading(reading, sent_us)
        return merge_outputs([output, self._release_reading()])

    def _release_reading(self) -> Output:
        """Report a reading that would wait for more numbers to share its row, since whoever entered it is waiting."""
        return empty_output() if self.has_waveforms else self.monitor.flush()

    def _follow_time_of(self, reading: Reading, sent_us: int) -> None:
        """Let a stream of readings drive the monitor's time, as frames do, so that a backlog is not taken for silence.

        A lone reading does not: it may simply be late, and its alerts must then be dated when it arrived.
        """
        if not self.has_waveforms:
            lag_us = sent_us - max(reading.time_us, self.monitor.reported_us)
            self.lag_us = lag_us if lag_us > CLOCK_TOLERANCE_US else 0

    def _add_reading(self, reading: Reading, sent_us: int) -> Output:
        if not self.intake.devices:  # a reading must not hide the silence of a device that sends frames
            self.message_count += 1
        output = self.monitor.add_reading(reading, sent_us - self.lag_us)
        has_caught_up = sent_us - self.monitor.reported_us <= CLOCK_TOLERANCE_US
        if self.lag_us > 0 and has_caught_up:
            self.lag_us = 0
        return output

    def _mark_silent(self, silence: Silence) -> Output:
        """Raise `device_silent`, unless it is raised already or a message has arrived since the silence was noticed."""
        if self.is_silent or silence.message_count != self.message_count:
            return empty_output()
        self.is_silent = True
        return merge_outputs([self.flush(), self.monitor.mark_silent(silence.silent_s)])

    def _apply_action(self, action: Message, sent_us: int) -> Output:
        monitor = self.monitor
        now_us = sent_us - self.lag_us
        match action:
            case SetLimits():
                monitor.set_limits(action.applied_to(monitor.limits))
                return monitor.tick(monitor.reported_us)  # judges the last reading by the new limits
            case SetRadius():
                monitor.set_radius(action.radius_mm)
            case SetBaseline(mean_mmhg=None):
                return monitor.reset_baseline()
            case SetBaseline(mean_mmhg=float() | int() as mean_mmhg):
                monitor.set_baseline(mean_mmhg)
                return monitor.tick(monitor.reported_us)
            case Acknowledge():
                return self._acknowledge(action, now_us)
            case Pause(seconds=0):
                return monitor.pause(0, now_us)
            case Pause():
                return monitor.pause(sent_us + action.seconds * SECOND_US, now_us)
            case Standby():
                self.standby_until_us = now_us + action.length_us
                self.has_mismatch_notice = False  # a standby ends every alert
                return monitor.standby(self.standby_until_us)
            case Resume():
                self.standby_until_us = min(self.standby_until_us, now_us)
                return monitor.resume()
            case Retire():
                if action.role == "monitor":
                    self.number_streams.forget_stopped(now_us)
                try:
                    return monitor.retire(action.role)
                except ValueError as error:
                    raise RefusedError(str(error)) from None
        return empty_output()

    def _acknowledge(self, action: Acknowledge, now_us: int) -> Output:
        monitor = self.monitor
        try:
            output = monitor.acknowledge(action.alert_id, action.by, now_us)
        except KeyError:
            raise RefusedError("that alert has ended") from None
        if self.has_mismatch_notice and action.alert_id == monitor.open_alerts().get(Kind.PATIENT_MISMATCH):
            self.has_mismatch_notice = False
            monitor.end_fault(Kind.PATIENT_MISMATCH, "Someone has checked who is in this bed.")
        return merge_outputs([output, monitor.push()])

    def flush(self) -> Output:
        """Stop waiting for missing frames, and give the monitor the frames that were held up."""
        return self._push(self.intake.flush(self.monitor.reported_us, self.report_fault))

    def _push(self, ready: list[FrameWaveforms]) -> Output:
        return merge_outputs(self.monitor.push(*waveforms) for waveforms in ready)

    def report_fault(self, kind: str, message: str) -> None:
        """Raise a technical alert with the monitor's next output.

        `cuff_failed` stays open until the next reading. The other kinds end when they stop being reported.
        """
        self.monitor.report_fault(kind, FAULT_PRIORITIES[kind], message, lasting=kind == Kind.CUFF_FAILED)

    def report_recurring_fault(self, sent_us: int, kind: str, message: str) -> None:
        """Raise a technical alert dated `sent_us`, and keep it open until its device has had time to report again."""
        ttl_s = self.recurring_faults.setdefault(kind, RecurringFault()).note(sent_us, self.has_waveforms)
        if not self.has_waveforms:
            self.monitor.set_time(sent_us - self.lag_us)
        self.monitor.report_fault(kind, FAULT_PRIORITIES[kind], message, lasting=kind == Kind.CUFF_FAILED, ttl_s=ttl_s)

    def report_fault_at(self, sent_us: int, kind: str, message: str) -> None:
        """Raise a technical alert dated `sent_us`, for a bed whose monitor may have had no signals for a long time."""
        self.monitor.set_time(sent_us - self.lag_us)
        self.report_fault(kind, message)
