"""Turns a bedside monitor's observations into messages for its bed.

It decides whose the values are, when they were taken, and which cuff readings are new.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wardflow.devices.cuff_values import reading_of
from wardflow.devices.encoding import encode
from wardflow.devices.hl7.census import MAX_BEDS, Census, Identification
from wardflow.devices.hl7.identifiers import Person
from wardflow.devices.hl7.monitor_clock import MonitorClock
from wardflow.devices.hl7.observations import Observations, PerfusionIndex
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, Hl7Error
from wardflow.devices.messages import Cuff, Frame, Message
from wardflow.devices.problems import ProblemReporter
from wardflow.devices.repeats import MAX_NUMERICS_INTERVAL_US, ReportedReading
from wardflow.models import CuffReading, Waveform
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import SECOND_US, format_duration

MAX_EVENT_OFFSET_US = 7 * 86_400 * SECOND_US  # an event that is dated further from now is taken to have happened now
MAX_BACKDATING_US = 86_400 * SECOND_US  # how far an admission is dated back, to include the patient's first reading
LATE_READING_US = 300 * SECOND_US  # a reading that is this much older than its message is logged
# A reading that is this much older raises an alert. It may be in the wrong time zone, and zones differ by 30 minutes.
SUSPECT_READING_US = 1500 * SECOND_US
MAX_PERFUSION_INDEX = 1000  # anything larger is a monitor's code for no value
MAX_SOURCE_CHARS = 64

OTHER_PATIENT_TEXT = (
    "This bed's monitor names another patient, so its values are not used for the patient in this bed. "
    "Check who is in the bed, and which patient the monitor shows."
)
INHERITED_READING_TEXT = "The monitor still shows another patient's cuff reading. It is not used. Take a new reading."


class Report(NamedTuple):
    """One patient's part of an ORU message."""

    bed: str
    sender: str  # the sending application, MSH-3
    person: Person
    observations: Observations
    sent_us: int  # by the monitor's clock
    now_us: int  # by the gateway's clock
    simulated: bool


@dataclass
class _BedState:
    """What is kept about a bed's monitor between messages. Losing it in a restart does no harm."""

    waveform_source: str = ""  # the source name of its last frame, or "" if it has sent none
    next_sequence: dict[str, int] = field(default_factory=dict)  # by source name
    perfusion: PerfusionIndex = field(default=PerfusionIndex(0, math.nan))
    perfusion_encounter: str = ""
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

    def take(self, report: Report) -> tuple[list[Message], bool]:
        """Return the report's messages, and whether the census changed.

        Anything that cannot be used is added to the errors in `report.observations`.
        """
        census = self._census
        observations = report.observations
        if len(self._states) > MAX_BEDS:
            self._states.clear()
        state = self._states.setdefault(report.bed, _BedState())
        version_before = census.repeats.version
        clock = self._update_clock(report)

        # A bed may have several devices with cuffs, such as its own monitor and one for spot checks.
        device = census.device_key(report.bed, report.sender, observations.equipment)
        new_reported = self._filter_repeats(report, device)
        readings = self._valid_readings(report, new_reported)
        # For a bed with waveforms the engine corrects the clock itself, so its readings keep the monitor's times.
        if not (state.waveform_source or observations.waveforms):
            readings = [replace(each, time_us=clock.true_time_us(each.time_us, report.now_us)) for each in readings]

        named, admissions, census_changed = self._identify(report, readings, clock)
        values = self._cuffs(report, state, named, readings) + self._frames(report, state, named)
        messages = [
            *admissions,
            *values,
            *self._identity_problems(report, state, named, device, has_values=bool(values)),
            *self._time_problems(report, new_reported, clock),
            *self._content_problems(report),
        ]
        return messages, census_changed or census.repeats.version != version_before

    def report_unused(self, bed: str, error: Hl7Error, now_us: int) -> list[Message]:
        """Return the message that raises `input_unused` on the bed, unless it has just been raised."""
        text = f"Some of what this bed's monitor sends cannot be used: {error}."
        return self._problems.report(bed, Kind.INPUT_UNUSED, text, now_us, self._census.encounter_in(bed))

    def _update_clock(self, report: Report) -> MonitorClock:
        """Update and return the clock of the report's sender. The engine checks the clock of waveforms itself."""
        clocks = self._census.clocks
        if report.observations.waveforms and not report.observations.readings:
            return MonitorClock()
        if len(clocks) > MAX_BEDS:
            clocks.clear()
        clock = clocks.setdefault(self._census.device_key(report.bed, report.sender), MonitorClock())
        clock.note(report.sent_us, report.now_us)
        return clock

    def _filter_repeats(self, report: Report, device: str) -> list[ReportedReading]:
        if not report.observations.readings:
            return []
        if report.person.number:
            encounter = self._census.encounter_of(report.person, report.bed)
        else:
            encounter = self._census.encounter_in(report.bed)
        return self._census.repeats.new_among(device, report.observations.readings, report.sent_us, encounter)

    def _valid_readings(self, report: Report, reported: list[ReportedReading]) -> list[CuffReading]:
        readings = []
        for each in reported:
            try:
                readings.append(reading_of(each.time_us, *each.pressures))
            except ValueError:
                error = Hl7Error(DATA_TYPE_ERROR, "a cuff reading is incomplete or impossible")
                report.observations.cuff_errors.append(error)
        return readings

    def _identify(self, report: Report, readings: list[CuffReading], clock: MonitorClock) -> Identification:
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

    def _cuffs(self, report: Report, state: _BedState, named: str, readings: list[CuffReading]) -> list[Message]:
        """Wrap the readings in messages. If they are not the occupant's, each says which bed its patient is in."""
        home_bed = ""
        if readings and named not in ("", self._census.encounter_in(report.bed)):
            home_bed = self._census.bed_of(named)
        return [Cuff(report.bed, reading, state.waveform_source, named, home_bed) for reading in readings]

    def _frames(self, report: Report, state: _BedState, named: str) -> list[Message]:
        """Return the report's waveforms as one frame, or nothing if it has none."""
        observations = report.observations
        encounter = named or self._census.encounter_in(report.bed)
        if observations.perfusion:
            state.perfusion = observations.perfusion
            state.perfusion_encounter = encounter
        if not observations.waveforms:
            return []
        perfusion = state.perfusion
        if state.perfusion_encounter != encounter:
            perfusion = perfusion._replace(value=math.nan)
        waveforms = (*observations.waveforms, *_perfusion_waveforms(observations.waveforms, perfusion))
        # Each set of channels counts as its own source, since some gateways send the sets in separate messages.
        roles = sorted({waveform.role for waveform in observations.waveforms})
        source = "+".join(["hl7", *roles])[:MAX_SOURCE_CHARS]
        sequence = state.next_sequence.get(source, 0)
        try:
            frame = Frame(report.bed, source, sequence, waveforms, named)
            encode(frame)  # this refuses a frame that is too large
        except ValueError as error:
            observations.errors.insert(0, Hl7Error(DATA_TYPE_ERROR, str(error)))
            return []
        state.waveform_source = source
        state.next_sequence[source] = sequence + 1
        return [frame]

    def _identity_problems(
        self, report: Report, state: _BedState, named: str, device: str, has_values: bool
    ) -> list[Message]:
        """Raise `patient_mismatch` where the engine cannot, because a repeated reading never reaches the engine."""
        occupant = self._census.encounter_in(report.bed)
        has_readings = bool(report.observations.readings)
        is_inherited = has_readings and self._census.repeats.assign_held_reading(device, named or occupant)
        if occupant and named not in ("", occupant):
            if has_values:  # the values carry the other patient's encounter, so the engine raises the alert
                state.mismatch_sent = (named, occupant)
            elif has_readings and state.mismatch_sent != (named, occupant):
                return self._problem(report, Kind.PATIENT_MISMATCH, OTHER_PATIENT_TEXT)
        elif is_inherited:
            return self._problem(report, Kind.PATIENT_MISMATCH, INHERITED_READING_TEXT)
        return []

    def _time_problems(self, report: Report, new: list[ReportedReading], clock: MonitorClock) -> list[Message]:
        """Raise `clock_wrong` for a skewed clock, or for new readings that are much older than their message."""
        if clock.is_skewed and (new or clock.is_steady):
            return self._problem(report, Kind.CLOCK_WRONG, _describe_skew(clock))
        age_us = min((report.sent_us - reading.time_us for reading in new), default=0)
        if age_us <= LATE_READING_US:
            return []
        span = format_duration(age_us / SECOND_US)
        self._warn(f"a cuff reading was {span} old ({age_us // SECOND_US} s) when it was sent")
        if age_us < SUSPECT_READING_US:
            return []
        text = (
            f"A cuff reading was {span} old on arrival. If it was just taken, check the monitor's clock and time zone."
        )
        return self._problem(report, Kind.CLOCK_WRONG, text)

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


def _describe_skew(clock: MonitorClock) -> str:
    span = format_duration(abs(clock.lag_us) / SECOND_US)
    if clock.lag_us < 0:
        return f"The monitor's clock is {span} ahead. Set it to the correct time."
    if clock.is_steady:
        return f"The monitor's clock is {span} behind. Set it to the correct time."
    return f"The monitor's clock is {span} behind, or its messages are delayed that long. Check its clock."


def _perfusion_waveforms(waveforms: list[Waveform], perfusion: PerfusionIndex) -> Iterator[Waveform]:
    """Yield the last perfusion index as a constant waveform beside each PPG, or NaN if the index is out of date.

    The index arrives far less often than the PPG. As a channel of its own, it would keep the bed's others waiting.
    """
    if not perfusion.time_us:
        return
    for waveform in waveforms:
        if waveform.role == "ppg":
            is_current = abs(waveform.start_us - perfusion.time_us) <= MAX_NUMERICS_INTERVAL_US
            is_valid = 0 < perfusion.value < MAX_PERFUSION_INDEX
            value = perfusion.value if is_current and is_valid else math.nan
            samples = np.full(len(waveform.samples), value, np.float32)
            yield Waveform("perfusion_index", waveform.start_us, waveform.rate_hz, samples)
