"""A monitor's whole state, with its timers and what staff can suspend or retire."""

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.signal_loss import SignalAlarms
from wardflow.models.cuff.oscillometry import Cycles
from wardflow.models.dsp.grid import Grid
from wardflow.models.inputs import (
    LINE_ROLES,
    NEVER_US,
    PULSE_ROLES,
    SECOND_US,
    CuffReading,
    NumberReading,
    Reading,
    Role,
)
from wardflow.models.measurements import LINE_MEAN
from wardflow.models.occlusion.check import CuffCheck
from wardflow.models.patient.absence import RetiredChannel, Standby
from wardflow.models.patient.assessment import Assessor
from wardflow.models.pulse.channel import Channel
from wardflow.models.settings import MonitorSettings

PULSE_KINDS = (Kind.PULSE_LOST, Kind.PULSE_RATE_LOW, Kind.PULSE_RATE_HIGH, Kind.DECOMPENSATION_WARNING)


class MonitorState(Struct):
    """Everything that a `Monitor` keeps. A snapshot stores these fields by name."""

    settings: MonitorSettings
    grid: Grid
    book: AlertBook
    assessor: Assessor = field(default_factory=Assessor)
    readings: list[CuffReading] = []  # cuff readings that wait for the waveforms to reach their time, oldest first
    cuff: Cycles = field(default_factory=Cycles)  # a raw cuff's pressure in its current cycle
    cuff_check: CuffCheck = field(default_factory=CuffCheck)
    empty_s: int = 0  # seconds in a row without a sample or a reading
    faults: dict[str, int] = {}  # for each kind of reported fault that ends by itself, the second at which it does
    # Readings taken up to this time do not wait for the waveforms.
    no_wait_until_us: int = field(default=0, name="hurried_us")
    standby: Standby | None = None
    retired: dict[Role, RetiredChannel] = {}
    # The time of the last tick; empty rows before it are made later, and do not run the timers again.
    ticked_us: int = 0
    # Whether the patient has had only cuff readings and numbers, here or in their previous bed.
    has_readings_alone: bool = field(default=False, name="has_cuff_alone")
    numbers: list[NumberReading] = []  # numbers that wait for their row, oldest first
    has_row_at_start: bool = False  # whether a reading has been given the row whose `time_s` is 0

    @property
    def reported_us(self) -> int:
        return self.grid.origin_us + self.grid.closed_s * SECOND_US

    @property
    def is_cuff_only(self) -> bool:
        if self.retired:
            return all(role in self.retired for role in PULSE_ROLES if role in self.grid.tracks)
        return not self.grid.tracks and self.has_readings_alone

    @property
    def expects_waveforms(self) -> bool:
        return bool(self.grid.tracks) and not self.is_cuff_only

    @property
    def silent_us(self) -> int:
        """When a patient without waveforms counts as silent, because their numbers have stopped."""
        if self.expects_waveforms:
            return NEVER_US
        expects_cuff = self.assessor.schedule.due_us(self.settings.limits) != NEVER_US
        return self.assessor.numbers.missing.silent_us(expects_cuff)

    @property
    def timers_due_us(self) -> int:
        """When `run_timers` next has something to do."""
        if self.standby:
            return self.standby.until_us
        book = self.book
        times_us = [book.due_us, self.assessor.numbers.current.lone_due_us(max(self.ticked_us, self.reported_us))]
        times_us += [self.grid.origin_us + until_s * SECOND_US for until_s in self.faults.values()]
        if Kind.CUFF_OVERDUE not in book.active:
            times_us.append(self.assessor.schedule.due_us(self.settings.limits))
        if Kind.DEVICE_SILENT not in book.active:
            times_us.append(self.silent_us)
        return min(times_us)

    def run_timers(self, now_us: int) -> None:
        """Advance the time, and run every timer that has fallen due."""
        self.set_time(now_us)
        self.ticked_us = self.book.now_us
        self.expire_timers()
        self.assessor.review(self.book, self.settings.limits)
        self.check_silence()
        self.book.remind()

    def run_each_timer(self, until_us: int) -> None:
        """Run the timers that fall due up to `until_us`, each at its own time."""
        while self.ticked_us < (due_us := self.timers_due_us) <= until_us:
            self.run_timers(due_us)
            self.ticked_us = max(self.ticked_us, due_us)

    def check_silence(self) -> None:
        """Raise `device_silent` if the numbers of a patient without waveforms have stopped."""
        if Kind.DEVICE_SILENT not in self.book.active and self.silent_us <= self.book.now_us:
            self.assessor.numbers.missing.report_silence(self.book)

    def set_time(self, now_us: int) -> None:
        self.book.now_s = max(self.book.now_s, (now_us - self.book.origin_us) / SECOND_US)

    def end_fault(self, kind: str, message: str) -> None:
        self.faults.pop(kind, None)
        self.book.end(kind, message)

    def expire_timers(self) -> None:
        """End the standby and each reported fault whose time is up."""
        if self.standby and (self.standby.until_us <= self.book.now_us or self.standby.pulse.is_back):
            self.resume()
        for kind in [kind for kind, until_s in self.faults.items() if until_s <= self.book.now_s]:
            self.end_fault(kind, "This problem has not happened again for two minutes or more.")

    def resume(self) -> None:
        """End a standby. A sensor that is still off then raises a technical alert, and is no sign of an arrest."""
        assessor = self.assessor
        if self.standby is None:
            return
        self.standby = None
        self.book.in_standby = False
        still_off = [role for role, status in assessor.signal_alarms.statuses.items() if not status.good_s]
        assessor.forget_channels(still_off)
        assessor.signal_alarms = SignalAlarms()
        assessor.gap_excused_until_us = self.book.now_us
        assessor.schedule.wait_from_us = self.book.now_us
        assessor.numbers.missing.excuse(self.book.now_us)

    def retire_channel(self, role: Role, message: str) -> None:
        """Stop using a pulse channel, and end the alerts that depended on it with `message`."""
        assessor = self.assessor
        self.retired[role] = RetiredChannel(Channel(is_line=role in LINE_ROLES))
        assessor.forget_channels([role])
        assessor.signal_alarms = SignalAlarms()
        ended = [Kind.SIGNAL_LOST, Kind.SIGNAL_POOR]
        if role in LINE_ROLES:
            ended.append(Kind.PRESSURE_DISAGREEMENT)
            assessor.pressure_alarms.accept_disputed_reading(self.book.now_us)
        if self.is_cuff_only:
            ended += [Kind.DEVICE_SILENT, *PULSE_KINDS]  # no sensor is left that could ever end these alerts
            assessor.schedule.expect(self.book.now_us)
        for kind in ended:
            self.book.end(kind, message)
        assessor.review(self.book, self.settings.limits)

    def retire_numbers(self, message: str) -> None:
        """Stop expecting the numbers that have stopped, and end the alerts that depended on them with `message`."""
        assessor = self.assessor
        book = self.book
        had_line = LINE_MEAN.name in assessor.numbers.current.latest
        assessor.numbers.retire(book, message)
        if had_line and LINE_MEAN.name not in assessor.numbers.current.latest:
            book.end(Kind.PRESSURE_DISAGREEMENT, message)
            assessor.pressure_alarms.accept_disputed_reading(book.now_us)
        if not self.expects_waveforms:
            book.end(Kind.DEVICE_SILENT, message)
            assessor.numbers.missing.excuse(book.now_us)
            assessor.schedule.expect(book.now_us)
        assessor.review(book, self.settings.limits)

    def due_s(self, reading: Reading) -> int:
        """Return the `time_s` of the first row that is not earlier than the reading."""
        return -((self.grid.origin_us - reading.time_us) // SECOND_US)  # rounded up
