"""A monitor's whole state, and the loop that advances it by one row of vitals at a time."""

from bisect import bisect_right, insort

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.signal_loss import SignalAlarms
from wardflow.models.cuff.oscillometry import Cycles, SpoiledError, is_measurement, read_deflation
from wardflow.models.dsp.grid import MISSING_SECOND, Grid
from wardflow.models.dsp.numeric import Floats, Samples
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
from wardflow.models.outputs import Output, Vitals
from wardflow.models.patient.absence import RetiredChannel, Standby
from wardflow.models.patient.assessment import Assessor
from wardflow.models.patient.number_queue import pop_due
from wardflow.models.pulse.channel import Channel
from wardflow.models.settings import MonitorSettings

MAX_GAP_S = 3600  # a gap in the waveforms gives this many empty rows, and the rest of it is skipped
MAX_TIMED_GAP_S = 26 * 3600  # in a gap without rows, timers run for this long, which is more than any interval
MAX_PROMPT_DELAY_S = 5  # a reading that arrives more than this long after it was taken is late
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
        self._check_silence()
        self.book.remind()

    def run_each_timer(self, until_us: int) -> None:
        """Run the timers that fall due up to `until_us`, each at its own time."""
        while self.ticked_us < (due_us := self.timers_due_us) <= until_us:
            self.run_timers(due_us)
            self.ticked_us = max(self.ticked_us, due_us)

    def _check_silence(self) -> None:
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

    def _without_retired(self, cells: dict[Role, Samples]) -> dict[Role, Samples]:
        """Return the cells of the channels that are not retired, after restoring any that is in use again."""
        retired = self.retired
        for role in [role for role in retired if role in cells]:
            if retired[role].is_in_use(cells[role]):
                del retired[role]
        return {role: each for role, each in cells.items() if role not in retired}

    def read_cuff(self, cycle: Floats | None) -> None:
        """Turn a raw cuff's finished cycle into a queued reading, or raise `cuff_failed`."""
        if cycle is None or not is_measurement(cycle):
            return
        try:
            reading = read_deflation(cycle, self.reported_us)
            insort(self.readings, reading, key=lambda waiting: waiting.time_us)
            self.cuff_check.judge(self.book, cycle, reading, self.settings.sensors)
        except SpoiledError as error:
            self.book.report(
                Kind.CUFF_FAILED, "medium", f"Blood pressure could not be measured: {error}. Measure again.", {}
            )

    def due_s(self, reading: Reading) -> int:
        """Return the `time_s` of the first row that is not earlier than the reading."""
        return -((self.grid.origin_us - reading.time_us) // SECOND_US)  # rounded up

    def report_until(self, until_s: int) -> Output:
        """Make the rows up to `until_s`: one for every second if waveforms are expected, or else for each reading."""
        grid = self.grid
        vitals: list[Vitals] = []
        while grid.closed_s < until_s:
            if self.empty_s >= MAX_GAP_S or not self.expects_waveforms:
                self._skip_gap(until_s)
                if grid.closed_s == until_s:
                    break
            vitals.append(self._report_second())
        return Output(vitals, self.book.collect())

    def report_readings(self, numbers_until_s: int) -> Output:
        """Make the rows of all waiting cuff readings, and those of the waiting numbers up to `numbers_until_s`."""
        vitals = []
        alerts = []
        if not (self.grid.closed_s or self.grid.tracks or self.has_row_at_start):
            waiting: list[Reading] = [*self.readings[-1:], *self.numbers[-1:]]
            if any(self.due_s(reading) == 0 for reading in waiting):
                # A row stands at the end of its second, so this reading's second is the one before the start.
                self.grid.closed_s = -1
                self.has_row_at_start = True
        while self.readings or (self.numbers and self.grid.closed_s < numbers_until_s):
            until_s = self.due_s(self.readings[-1]) if self.readings else self.due_s(self.numbers[0])
            output = self.report_until(max(until_s, self.grid.closed_s + 1))
            vitals += output.vitals
            alerts += output.alerts
        return Output(vitals, alerts)

    def _skip_gap(self, until_s: int) -> None:
        """Jump to the next sample or reading, and run the timers that fall due on the way."""
        grid = self.grid
        waiting: list[Reading] = [*self.readings[:1], *self.numbers[:1]]
        next_s = min([grid.next_sample_s(until_s), until_s, *(self.due_s(reading) - 1 for reading in waiting)])
        if next_s <= grid.closed_s:
            return
        if not self.book.received_us:  # the timers have already run beyond a late reading
            self.run_each_timer(grid.origin_us + min(next_s, grid.closed_s + MAX_TIMED_GAP_S) * SECOND_US)
        self.assessor.skip(next_s - grid.closed_s)
        grid.closed_s = next_s

    def _next_reading(self) -> CuffReading | None:
        """Remove and return the newest reading that is due. A row holds one, so older ones go in later rows."""
        until_us = max(self.reported_us, self.no_wait_until_us)
        due = bisect_right(self.readings, until_us, key=lambda waiting: waiting.time_us)
        return self.readings.pop(due - 1) if due else None

    def _note_reading(self, reading: CuffReading) -> None:
        """End `cuff_failed` and a standby, if the reading shows that the cuff works or that the patient is back."""
        failure = self.book.active.get(Kind.CUFF_FAILED)
        if failure and reading.time_us >= failure.measured_us - MAX_PROMPT_DELAY_S * SECOND_US:
            self.end_fault(Kind.CUFF_FAILED, "The cuff has given a reading.")
        if self.standby and self.standby.is_ended_by(reading):
            self.resume()

    def _note_numbers(self, numbers: NumberReading) -> None:
        """End a standby, if the numbers show that the patient is back."""
        if self.standby is None or numbers.time_us < self.standby.began_us:
            return
        is_back = self.assessor.numbers.shows_return(numbers)
        if is_back is None:
            is_spot_check = numbers.by_hand or not self.assessor.numbers.missing.reports.is_stream
            is_back = is_spot_check and self.standby.is_ended_by(numbers)
        if is_back:
            self.resume()

    def _report_second(self) -> Vitals:
        """Process the grid's next second, and return its row of vitals."""
        book = self.book
        cells = self.grid.close_second()
        book.now_s = float(self.grid.closed_s)
        if "cuff" in cells:
            self.read_cuff(self.cuff.advance(cells["cuff"]))
            self.cuff_check.keep(cells, len(self.cuff.seconds))
        reading = self._next_reading() if self.readings else None
        numbers = pop_due(self.numbers, max(self.reported_us, self.no_wait_until_us)) if self.numbers else None
        arrived = any(channel is not MISSING_SECOND for channel in cells.values())
        self.empty_s = 0 if arrived or reading else self.empty_s + 1
        has_line = numbers is not None and any(
            cells.get(role, MISSING_SECOND) is not MISSING_SECOND for role in LINE_ROLES
        )
        if self.retired:
            cells = self._without_retired(cells)
        if arrived and self.expects_waveforms:
            book.end(Kind.DEVICE_SILENT, "Signals are arriving again.")
        if reading:
            self._note_reading(reading)
        if numbers:
            self._note_numbers(numbers)
        if self.faults or self.standby:
            self.expire_timers()

        vitals = self.assessor.assess(book, cells, reading, self.settings, numbers, has_line)
        if self.standby and cells:
            has_pulse = vitals.pulse_source in PULSE_ROLES
            self.standby.pulse.note(is_clean=has_pulse, is_off=not has_pulse)
        has_input = arrived or reading is not None or numbers is not None
        if has_input and not self.expects_waveforms and self.silent_us > book.now_us:
            book.end(Kind.DEVICE_SILENT, "Signals are arriving again.")
        # A tick has already run the timers for an empty row before it, and one follows the rows of a late reading.
        is_before_tick = book.now_us < self.ticked_us and not has_input
        if not (is_before_tick or book.received_us):
            self.assessor.schedule.check(book, self.settings.limits)
            if not self.expects_waveforms:
                self._check_silence()
            if book.active:
                book.remind()
        return vitals
