"""The loop that advances a monitor's state by one row of vitals at a time."""

from bisect import bisect_right, insort

from wardflow.models.alarms.kinds import Kind
from wardflow.models.cuff.oscillometry import SpoiledError, is_measurement, read_deflation
from wardflow.models.dsp.grid import MISSING_SECOND
from wardflow.models.dsp.numeric import Floats, Samples
from wardflow.models.inputs import (
    LINE_ROLES,
    PULSE_ROLES,
    SECOND_US,
    CuffReading,
    NumberReading,
    Reading,
    Role,
)
from wardflow.models.outputs import Output, Vitals
from wardflow.models.patient.number_queue import pop_due
from wardflow.models.patient.state import MonitorState

MAX_GAP_S = 3600  # a gap in the waveforms gives this many empty rows, and the rest of it is skipped
MAX_TIMED_GAP_S = 26 * 3600  # in a gap without rows, timers run for this long, which is more than any interval
MAX_PROMPT_DELAY_S = 5  # a reading that arrives more than this long after it was taken is late


def _without_retired(state: MonitorState, cells: dict[Role, Samples]) -> dict[Role, Samples]:
    """Return the cells of the channels that are not retired, after restoring any that is in use again."""
    retired = state.retired
    for role in [role for role in retired if role in cells]:
        if retired[role].is_in_use(cells[role]):
            del retired[role]
    return {role: each for role, each in cells.items() if role not in retired}


def read_cuff(state: MonitorState, cycle: Floats | None) -> None:
    """Turn a raw cuff's finished cycle into a queued reading, or raise `cuff_failed`."""
    if cycle is None or not is_measurement(cycle):
        return
    try:
        reading = read_deflation(cycle, state.reported_us)
        insort(state.readings, reading, key=lambda waiting: waiting.time_us)
        state.cuff_check.judge(state.book, cycle, reading, state.settings.sensors)
    except SpoiledError as error:
        state.book.report(
            Kind.CUFF_FAILED, "medium", f"Blood pressure could not be measured: {error}. Measure again.", {}
        )


def report_until(state: MonitorState, until_s: int) -> Output:
    """Make the rows up to `until_s`: one for every second if waveforms are expected, or else for each reading."""
    grid = state.grid
    vitals: list[Vitals] = []
    while grid.closed_s < until_s:
        if state.empty_s >= MAX_GAP_S or not state.expects_waveforms:
            _skip_gap(state, until_s)
            if grid.closed_s == until_s:
                break
        vitals.append(_report_second(state))
    return Output(vitals, state.book.collect())


def report_readings(state: MonitorState, numbers_until_s: int) -> Output:
    """Make the rows of all waiting cuff readings, and those of the waiting numbers up to `numbers_until_s`."""
    vitals = []
    alerts = []
    if not (state.grid.closed_s or state.grid.tracks or state.has_row_at_start):
        waiting: list[Reading] = [*state.readings[-1:], *state.numbers[-1:]]
        if any(state.due_s(reading) == 0 for reading in waiting):
            # A row stands at the end of its second, so this reading's second is the one before the start.
            state.grid.closed_s = -1
            state.has_row_at_start = True
    while state.readings or (state.numbers and state.grid.closed_s < numbers_until_s):
        until_s = state.due_s(state.readings[-1]) if state.readings else state.due_s(state.numbers[0])
        output = report_until(state, max(until_s, state.grid.closed_s + 1))
        vitals += output.vitals
        alerts += output.alerts
    return Output(vitals, alerts)


def _skip_gap(state: MonitorState, until_s: int) -> None:
    """Jump to the next sample or reading, and run the timers that fall due on the way."""
    grid = state.grid
    waiting: list[Reading] = [*state.readings[:1], *state.numbers[:1]]
    next_s = min([grid.next_sample_s(until_s), until_s, *(state.due_s(reading) - 1 for reading in waiting)])
    if next_s <= grid.closed_s:
        return
    if not state.book.received_us:  # the timers have already run beyond a late reading
        state.run_each_timer(grid.origin_us + min(next_s, grid.closed_s + MAX_TIMED_GAP_S) * SECOND_US)
    state.assessor.skip(next_s - grid.closed_s)
    grid.closed_s = next_s


def _next_reading(state: MonitorState) -> CuffReading | None:
    """Remove and return the newest reading that is due. A row holds one, so older ones go in later rows."""
    until_us = max(state.reported_us, state.no_wait_until_us)
    due = bisect_right(state.readings, until_us, key=lambda waiting: waiting.time_us)
    return state.readings.pop(due - 1) if due else None


def _note_reading(state: MonitorState, reading: CuffReading) -> None:
    """End `cuff_failed` and a standby, if the reading shows that the cuff works or that the patient is back."""
    failure = state.book.active.get(Kind.CUFF_FAILED)
    if failure and reading.time_us >= failure.measured_us - MAX_PROMPT_DELAY_S * SECOND_US:
        state.end_fault(Kind.CUFF_FAILED, "The cuff has given a reading.")
    if state.standby and state.standby.is_ended_by(reading):
        state.resume()


def _note_numbers(state: MonitorState, numbers: NumberReading) -> None:
    """End a standby, if the numbers show that the patient is back."""
    if state.standby is None or numbers.time_us < state.standby.began_us:
        return
    is_back = state.assessor.numbers.shows_return(numbers)
    if is_back is None:
        is_spot_check = numbers.by_hand or not state.assessor.numbers.missing.reports.is_stream
        is_back = is_spot_check and state.standby.is_ended_by(numbers)
    if is_back:
        state.resume()


def _report_second(state: MonitorState) -> Vitals:
    """Process the grid's next second, and return its row of vitals."""
    book = state.book
    cells = state.grid.close_second()
    book.now_s = float(state.grid.closed_s)
    if "cuff" in cells:
        read_cuff(state, state.cuff.advance(cells["cuff"]))
        state.cuff_check.keep(cells, len(state.cuff.seconds))
    reading = _next_reading(state) if state.readings else None
    numbers = pop_due(state.numbers, max(state.reported_us, state.no_wait_until_us)) if state.numbers else None
    arrived = any(channel is not MISSING_SECOND for channel in cells.values())
    state.empty_s = 0 if arrived or reading else state.empty_s + 1
    has_line = numbers is not None and any(cells.get(role, MISSING_SECOND) is not MISSING_SECOND for role in LINE_ROLES)
    if state.retired:
        cells = _without_retired(state, cells)
    if arrived and state.expects_waveforms:
        book.end(Kind.DEVICE_SILENT, "Signals are arriving again.")
    if reading:
        _note_reading(state, reading)
    if numbers:
        _note_numbers(state, numbers)
    if state.faults or state.standby:
        state.expire_timers()

    vitals = state.assessor.assess(book, cells, reading, state.settings, numbers, has_line)
    if state.standby and cells:
        has_pulse = vitals.pulse_source in PULSE_ROLES
        state.standby.pulse.note(is_clean=has_pulse, is_off=not has_pulse)
    has_input = arrived or reading is not None or numbers is not None
    if has_input and not state.expects_waveforms and state.silent_us > book.now_us:
        book.end(Kind.DEVICE_SILENT, "Signals are arriving again.")
    # A tick has already run the timers for an empty row before it, and one follows the rows of a late reading.
    is_before_tick = book.now_us < state.ticked_us and not has_input
    if not (is_before_tick or book.received_us):
        state.assessor.schedule.check(book, state.settings.limits)
        if not state.expects_waveforms:
            state.check_silence()
        if book.active:
            book.remind()
    return vitals
