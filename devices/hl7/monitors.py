"""Turns a bedside monitor's observations into messages for its bed.

It decides whose the values are, when they were taken, and which of them are new.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from wardflow.devices.cuff_values import reading_of
from wardflow.devices.encoding import encode
from wardflow.devices.hl7.census import MAX_BEDS, Census, Identification
from wardflow.devices.hl7.held_numbers import Sorted
from wardflow.devices.hl7.identifiers import Person
from wardflow.devices.hl7.monitor_clock import MonitorClock
from wardflow.devices.hl7.numbers import readings_of, without_twins
from wardflow.devices.hl7.observations import Observations, label_of
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, Hl7Error
from wardflow.devices.hl7.unused import UnusedMessages, named_codes
from wardflow.devices.messages import Cuff, Frame, Message, Numbers
from wardflow.devices.problems import ProblemReporter
from wardflow.devices.repeats import ReportedReading
from wardflow.models import CuffReading
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import HISTORY_AGE_S, SECOND_US, Reading, format_duration

MAX_EVENT_OFFSET_US = 7 * 86_400 * SECOND_US  # an event that is dated further from now is taken to have happened now
MAX_BACKDATING_US = 86_400 * SECOND_US  # how far an admission is dated back, to include the patient's first reading
LATE_READING_US = 300 * SECOND_US  # a reading that is this much older than its message is logged
# A reading that is this much older raises an alert. It may be in the wrong time zone, and zones differ by 30 minutes.
SUSPECT_READING_US = 1500 * SECOND_US
# A reading that is this much older comes from the monitor's memory, and says nothing of the patient's present state.
MAX_SOURCE_CHARS = 64

OTHER_PATIENT_TEXT = (
    "This bed's monitor names another patient, so its values are not used for the patient in this bed. "
    "Check who is in the bed, and which patient the monitor shows."
)
INHERITED_READING_TEXT = "The monitor still shows another patient's {what}. It is not used. Take a new reading."
NOTHING_USED_TEXT = "Nothing in a message from this bed's monitor could be used. Its codes are not known: {codes}."


class Report(NamedTuple):
    """One patient's part of an ORU message."""

    bed: str
    sender: str  # the sending application, MSH-3
    person: Person
    observations: Observations
    sent_us: int  # by the monitor's clock
    now_us: int  # by the gateway's clock
    simulated: bool
    sent_text: str  # MSH-7 as it was written


@dataclass
class _BedState:
    """What is kept about a bed's monitor between messages. Losing it in a restart does no harm."""

    waveform_source: str = ""  # the source name of its last frame, or "" if it has sent none
    next_sequence: dict[str, int] = field(default_factory=dict)  # by source name
    # The named encounter and the occupant's, when values were last sent for someone other than the occupant.
    mismatch_sent: tuple[str, str] = ("", "")


def plausible_time_us(time_us: int, now_us: int) -> int:
    """Return an event's time, or `now_us` if that time is a week or more from now."""
    return time_us if abs(time_us - now_us) < MAX_EVENT_OFFSET_US else now_us


class BedsideMonitors:
    """All the monitors of one HL7 source. `named` is always the encounter that a report names, or "" for none."""

    def __init__(self, census: Census, warn: Callable[[str], None]) -> None:
        self._census = census
        self._warn = warn
        self._states: dict[str, _BedState] = {}
        self._problems = ProblemReporter()
        self._unused = UnusedMessages(census)

    def take(self, report: Report) -> tuple[list[Message], bool]:
        """Return the report's messages, and whether the census changed.

        Anything that cannot be used is added to the errors in `report.observations`.
        """
        census = self._census
        observations = report.observations
        if len(self._states) > MAX_BEDS:
            self._states.clear()
        state = self._states.setdefault(report.bed, _BedState())
        version_before = census.repeats.version + census.held_numbers.version
        clock = self._update_clock(report)

        # A bed may have several devices with cuffs, such as its own monitor and one for spot checks.
        device = census.device_key(report.bed, report.sender, observations.equipment)
        new_cuffs = self._filter_repeats(report, device)
        numbers = self._sort_numbers(report)
        readings: list[Reading] = [*readings_of(numbers, observations), *self._valid_readings(report, new_cuffs)]
        # For a bed with waveforms the engine corrects the clock itself, so its readings keep the monitor's times.
        if not (state.waveform_source or observations.waveforms):
            readings = [replace(each, time_us=clock.true_time_us(each.time_us, report.now_us)) for each in readings]

        named, admissions, census_changed = self._identify(report, readings, clock)
        values = self._readings(report, state, named, readings) + self._frames(report, state, named)
        inherited = self._assign_held_values(report, named, device, numbers)
        messages = [
            *admissions,
            *values,
            *self._identity_problems(report, state, named, inherited, has_values=bool(values)),
            *self._time_problems(report, new_cuffs, numbers, clock),
            *self._content_problems(report),
        ]
        if observations.is_understood:
            census_changed |= self._unused.note_understood(report.bed, report.sender, report.now_us)
        else:
            messages += self._report_nothing_used(report)
        return messages, census_changed or census.repeats.version + census.held_numbers.version != version_before

    def report_unused(self, bed: str, error: Hl7Error, now_us: int) -> list[Message]:
        """Return the message that raises `input_unused` on the bed, unless it has just been raised."""
        text = f"Some of what this bed's monitor sends cannot be used: {error}."
        return self._problems.report(bed, Kind.INPUT_UNUSED, text, now_us, self._census.encounter_in(bed))

    def _update_clock(self, report: Report) -> MonitorClock:
        """Update and return the clock of the report's sender. The engine checks the clock of waveforms itself."""
        clocks = self._census.clocks
        if report.observations.waveforms and not (report.observations.readings or report.observations.numbers):
            return MonitorClock()
        if len(clocks) > MAX_BEDS:
            clocks.clear()
        clock = clocks.setdefault(self._census.device_key(report.bed, report.sender), MonitorClock())
        clock.note(report.sent_us, report.now_us)
        return clock

    def _known_encounter(self, report: Report) -> str:
        """Return the encounter that the report is for, as far as that is known before it admits anyone."""
        if report.person.number:
            return self._census.encounter_of(report.person, report.bed)
        return self._census.encounter_in(report.bed)

    def _filter_repeats(self, report: Report, device: str) -> list[ReportedReading]:
        """Return the cuff readings that are new."""
        found = report.observations
        if not found.readings:
            return []
        new = self._census.repeats.new_among(device, found.readings, report.sent_us, self._known_encounter(report))
        new_times_us = {reading.time_us for reading in new}
        for row, time_us in found.cuff_times_us.items():
            if time_us not in new_times_us:
                found.pass_over(row, "it repeats an earlier message's value")
        return new

    def _sort_numbers(self, report: Report) -> Sorted:
        if not report.observations.numbers:
            return Sorted([], [])
        sender = self._census.device_key(report.bed, report.sender)
        return self._census.held_numbers.sort(sender, without_twins(report.observations), self._known_encounter(report))

    def _valid_readings(self, report: Report, reported: list[ReportedReading]) -> list[CuffReading]:
        found = report.observations
        readings = []
        for each in reported:
            try:
                reading = reading_of(each.time_us, *each.pressures)
                readings.append(replace(reading, is_history=_is_history(each, report)))
            except ValueError:
                error = Hl7Error(DATA_TYPE_ERROR, "a cuff reading is incomplete or impossible")
                for row, time_us in found.cuff_times_us.items():
                    if time_us == each.time_us:
                        found.refuse(row, error, is_cuff=True)
        return readings

    def _identify(self, report: Report, readings: list[Reading], clock: MonitorClock) -> Identification:
        """Ask the census whom the report names, which may admit that patient.

        Such an admission is dated at the report's first value, so that the value falls within the encounter.
        """
        waveforms = report.observations.waveforms
        newest_us: int | None
        if waveforms:
            first_us = min(report.sent_us, *(waveform.start_us for waveform in waveforms))
            newest_us = max(report.sent_us, report.now_us)
        else:
            sent_us = clock.true_time_us(report.sent_us, report.now_us)
            reading_times_us = [reading.time_us for reading in readings]
            recent_times_us = [time_us for time_us in reading_times_us if sent_us - time_us < MAX_BACKDATING_US]
            first_us = min([sent_us, *recent_times_us])
            newest_us = max(reading_times_us, default=None)
        admitted_us = plausible_time_us(first_us, report.now_us)
        return self._census.identify(report.person, report.bed, admitted_us, report.simulated, newest_us)

    def _readings(self, report: Report, state: _BedState, named: str, readings: list[Reading]) -> list[Message]:
        """Wrap the readings in messages. If they are not the occupant's, each says which bed its patient is in."""
        home_bed = ""
        if readings and named not in ("", self._census.encounter_in(report.bed)):
            home_bed = self._census.bed_of(named)
        messages: list[Message] = []
        for reading in sorted(readings, key=lambda each: each.time_us):
            if isinstance(reading, CuffReading):
                messages.append(Cuff(report.bed, reading, state.waveform_source, named, home_bed))
            else:
                messages.append(Numbers(report.bed, reading, state.waveform_source, named, home_bed))
        return messages

    def _frames(self, report: Report, state: _BedState, named: str) -> list[Message]:
        """Return the report's waveforms as one frame, or nothing if it has none."""
        observations = report.observations
        if not observations.waveforms:
            return []
        # Each set of channels counts as its own source, since some gateways send the sets in separate messages.
        roles = sorted({waveform.role for waveform in observations.waveforms})
        source = "+".join(["hl7", *roles])[:MAX_SOURCE_CHARS]
        sequence = state.next_sequence.get(source, 0)
        try:
            frame = Frame(report.bed, source, sequence, tuple(observations.waveforms), named)
            encode(frame)  # this refuses a frame that is too large
        except ValueError as error:
            observations.errors.insert(0, Hl7Error(DATA_TYPE_ERROR, str(error)))
            return []
        state.waveform_source = source
        state.next_sequence[source] = sequence + 1
        return [frame]

    def _assign_held_values(self, report: Report, named: str, device: str, numbers: Sorted) -> str:
        """Note whose the monitor's held values now are. If one was another patient's, return what it is called."""
        census = self._census
        encounter = named or census.encounter_in(report.bed)
        number = census.held_numbers.assign(census.device_key(report.bed, report.sender), numbers, encounter)
        if report.observations.readings and census.repeats.assign_held_reading(device, encounter):
            return "cuff reading"
        return label_of(number.meaning.name) if number else ""

    def _identity_problems(
        self, report: Report, state: _BedState, named: str, inherited: str, has_values: bool
    ) -> list[Message]:
        """Raise `patient_mismatch` where the engine cannot, because a repeated reading never reaches the engine."""
        occupant = self._census.encounter_in(report.bed)
        has_readings = bool(report.observations.readings or report.observations.numbers)
        if occupant and named not in ("", occupant):
            if has_values:  # the values carry the other patient's encounter, so the engine raises the alert
                state.mismatch_sent = (named, occupant)
            elif has_readings and state.mismatch_sent != (named, occupant):
                return self._problem(report, Kind.PATIENT_MISMATCH, OTHER_PATIENT_TEXT)
        elif inherited:
            return self._problem(report, Kind.PATIENT_MISMATCH, INHERITED_READING_TEXT.format(what=inherited))
        return []

    def _time_problems(
        self, report: Report, new_cuffs: list[ReportedReading], numbers: Sorted, clock: MonitorClock
    ) -> list[Message]:
        """Raise `clock_wrong` for a skewed clock, or for new readings that are much older than their message."""
        if clock.is_skewed and (new_cuffs or numbers.new or clock.is_steady):
            return self._problem(report, Kind.CLOCK_WRONG, _describe_skew(clock))
        times_us = [reading.time_us for reading in new_cuffs] or [number.time.time_us for number in numbers.new]
        age_us = report.sent_us - max(times_us, default=report.sent_us)
        if age_us <= LATE_READING_US:
            return []
        what = "cuff reading" if new_cuffs else "reading"
        span = format_duration(age_us / SECOND_US)
        self._warn(f"a {what} was {span} old ({age_us // SECOND_US} s) when it was sent")
        # A recent OBX-14 on another row shows that the clock and the zone are right, and that the reading is just old.
        dated_us = [number.time.time_us for number in numbers.new if number.time.source != "none"]
        if report.sent_us - max([*times_us, *dated_us]) < SUSPECT_READING_US:
            return []
        text = f"A {what} was {span} old on arrival. If it was just taken, check the monitor's clock and time zone."
        if new_cuffs and all(_is_history(reading, report) for reading in new_cuffs):
            text += " It is stored, but is not taken as the patient's pressure, so take a new reading."
        return self._problem(report, Kind.CLOCK_WRONG, text)

    def _report_nothing_used(self, report: Report) -> list[Message]:
        """Raise `input_unused` for a message with no known code, unless it is routine on a bed that works."""
        rows = self._unused.rows_to_report(report.bed, report.sender, report.observations, report.now_us)
        if not rows:
            return []
        codes = named_codes(rows)
        messages = self._problem(report, Kind.INPUT_UNUSED, NOTHING_USED_TEXT.format(codes=codes))
        if messages:
            self._unused.note_reported(report.bed, rows)
            self._warn(f"nothing in a message could be used, since its codes are not known: {codes}")
        return messages

    def _content_problems(self, report: Report) -> list[Message]:
        """Raise `cuff_failed` for the first unusable cuff reading, and `input_unused` for the first other fault."""
        observations = report.observations
        messages = []
        if observations.cuff_errors:
            messages += self._problem(
                report,
                Kind.CUFF_FAILED,
                f"Measure again. The monitor sent an unusable value: {observations.cuff_errors[0]}.",
            )
        if observations.errors:
            messages += self.report_unused(report.bed, observations.errors[0], report.now_us)
        return messages

    def _problem(self, report: Report, kind: Kind, text: str) -> list[Message]:
        return self._problems.report(report.bed, kind, text, report.now_us, self._census.encounter_in(report.bed))


def _is_history(reading: ReportedReading, report: Report) -> bool:
    """Whether a reading is surely hours older than its message. Without the message's zone, it may be a new one."""
    may_be_in_another_zone = _states_zone(report.sent_text) and not _states_zone(reading.time_text)
    return report.sent_us - reading.time_us > HISTORY_AGE_S * SECOND_US and not may_be_in_another_zone


def _states_zone(time_text: str) -> bool:
    return "+" in time_text or "-" in time_text


def _describe_skew(clock: MonitorClock) -> str:
    span = format_duration(abs(clock.lag_us) / SECOND_US)
    if clock.lag_us < 0:
        return f"The monitor's clock is {span} ahead. Set it to the correct time."
    if clock.is_steady:
        return f"The monitor's clock is {span} behind. Set it to the correct time."
    return f"The monitor's clock is {span} behind, or its messages are delayed that long. Check its clock."
