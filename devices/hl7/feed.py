"""Turns each parsed HL7 message into wardflow's own messages.

ADT messages go to the census, and ORU messages to `BedsideMonitors`. These are the fields that are read here:

    MSH-3   the sending application     PID-2, PID-3, PID-4   the patient's numbers; PID-3 is the main list
    MSH-7   when the message was made   PID-18, PV1-19        the account number and the visit number
    MSH-9   its type and trigger event  PV1-3                 the unit, room and bed
    MSH-11  production, training, demo  MRG-1, MRG-4          the number that a merge retires
"""

from collections.abc import Callable
from datetime import tzinfo
from typing import NamedTuple

from wardflow.devices.hl7.census import Census
from wardflow.devices.hl7.identifiers import Person
from wardflow.devices.hl7.locations import location_in
from wardflow.devices.hl7.monitors import BedsideMonitors, Report, plausible_time_us
from wardflow.devices.hl7.observations import Observations
from wardflow.devices.hl7.reader import read_observations
from wardflow.devices.hl7.rows import TimeReader
from wardflow.devices.hl7.settings import FeedSettings
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, FIELD_MISSING, UNSUPPORTED_TYPE, Hl7Error, Segment, as_hl7_error
from wardflow.devices.messages import Message, check_name
from wardflow.models.inputs import SECOND_US

# ADT's trigger events
ARRIVALS = ("A01", "A04")  # an admission, and a registration
MOVES = ("A02", "A06", "A07", "A12", "A13", "A17")  # each gives the patient's current location
CANCELLATIONS = ("A12", "A13")  # of a transfer and of a discharge; either may bring back a patient who has left
DEPARTURES = ("A03", "A11")  # a discharge, and a cancelled admission
MERGES = ("A18", "A30", "A34", "A36", "A39", "A40", "A47")
CENSUS_EVENTS = (*ARRIVALS, *MOVES, *DEPARTURES, *MERGES)
DEVICE_EVENTS = ("R40", "R41", "R42", "R43")  # ORU messages about alarms, pumps and equipment

# When the clocks change, a local MSH-7 has two meanings. The later is taken if it is no further ahead than this.
MAX_SENDER_AHEAD_US = 600 * SECOND_US
MAX_PATIENTS = 100  # in one message


class FeedResult(NamedTuple):
    messages: list[Message]
    error: Hl7Error | None  # the first fault found; `messages` are still valid
    census_changed: bool


class Hl7Feed:
    def __init__(
        self,
        settings: FeedSettings,
        census: Census,
        warn: Callable[[str], None] = lambda _: None,
        explain: Callable[[Observations], None] = lambda _: None,
    ) -> None:
        """`warn` is told of input that looks wrong, and `explain` of what became of each patient's rows."""
        self._explain = explain
        self._settings = settings
        self._census = census
        self._monitors = BedsideMonitors(census, warn)

    def take(self, segments: list[Segment], now_us: int) -> FeedResult:
        """Apply one HL7 message. A fault in one patient's part of it does not affect the other patients."""
        header = segments[0]
        message_type = header.text(9)
        trigger = header.text(9, 2) or _first(segments, "EVN").text(1)  # early versions of HL7 give it only in EVN-1
        if message_type == "ACK":
            return FeedResult([], None, False)
        if message_type not in ("ADT", "ORU"):
            return FeedResult([], Hl7Error(UNSUPPORTED_TYPE, "MSH-9 is neither ADT nor ORU"), False)
        try:
            patients = _split_by_patient(segments)
        except Hl7Error as error:
            return FeedResult([], error, False)
        if message_type == "ORU":
            if trigger in DEVICE_EVENTS:
                return FeedResult([], None, False)
            return _combined([self._take_observations(header, patient, now_us) for patient in patients])
        if trigger in CENSUS_EVENTS:
            return self._take_census_event(trigger, segments, patients, now_us)
        # Other events move nobody. An update, for example, often names a bed that the patient has left.
        return _combined([self._take_identifiers(patient) for patient in patients])

    def _take_census_event(
        self, trigger: str, segments: list[Segment], patients: list[list[Segment]], now_us: int
    ) -> FeedResult:
        text = "\r".join(map(str, segments))
        if self._census.has_applied(text):
            return FeedResult([], None, False)
        results = []
        for patient in patients:
            try:
                results.append(FeedResult(self._apply_event(trigger, segments[0], patient, now_us), None, True))
            except ValueError as error:
                results.append(FeedResult([], as_hl7_error(error), True))
        result = _combined(results)
        if result.error is None:
            self._census.note_applied(text)
        return result

    def _apply_event(self, trigger: str, header: Segment, patient: list[Segment], now_us: int) -> list[Message]:
        time_us = plausible_time_us(self._sent_us(header, now_us), now_us)
        person = self._person(patient)
        if not person.number:
            raise Hl7Error(FIELD_MISSING, "PID-3 has no patient number")
        if trigger in MERGES:
            merge = _first(patient, "MRG")
            retired = self._census.person(merge.text(1) or merge.text(4), merge.text(1, 4))
            self._census.merge(retired, person)
            return []
        if trigger not in DEPARTURES and (bed := self._bed(patient)):
            undoes_discharge = trigger in CANCELLATIONS
            return self._census.assign_bed(person, bed, time_us, _is_training(header), undoes_discharge)
        if trigger in ARRIVALS:  # arriving elsewhere, as at a clinic, must not discharge the patient from their bed
            return []
        return self._census.end_visit(person, time_us)  # a departure, or a move out of the units that are kept

    def _take_identifiers(self, patient: list[Segment]) -> FeedResult:
        try:
            return FeedResult([], None, self._census.add_identifiers(self._person(patient)))
        except ValueError as error:
            return FeedResult([], as_hl7_error(error), False)

    def _take_observations(self, header: Segment, patient: list[Segment], now_us: int) -> FeedResult:
        try:
            bed = self._bed_from_census(patient) or self._bed(patient, required=True)
            if bed is None:
                return FeedResult([], None, False)
            return self._apply_observations(bed, header, patient, now_us)
        except ValueError as error:
            return FeedResult([], as_hl7_error(error), False)

    def _apply_observations(self, bed: str, header: Segment, patient: list[Segment], now_us: int) -> FeedResult:
        try:
            sent_us = self._sent_us(header, now_us)
        except Hl7Error as error:
            return FeedResult(self._monitors.report_unused(bed, error, now_us), error, False)
        sender = f"{header.raw(3)} {header.raw(4)}"
        times = TimeReader(sent_us, self._zone(header))
        observations = read_observations(patient, sender, times, self._settings.codes)
        person = self._person(patient) if self._settings.same_numbers else Person("")
        simulated = _is_training(header) or observations.is_demo
        report = Report(bed, header.raw(3), person, observations, sent_us, now_us, simulated, header.raw(7))
        messages, census_changed = self._monitors.take(report)
        self._explain(observations)
        errors = observations.errors + observations.cuff_errors
        return FeedResult(messages, errors[0] if errors else None, census_changed)

    def _sent_us(self, header: Segment, now_us: int) -> int:
        return header.time_us(7, self._settings.timezone, now_us + MAX_SENDER_AHEAD_US) or now_us

    def _zone(self, header: Segment) -> tzinfo | None:
        """Return the zone of the message's times that state none, or None for this machine's.

        HL7 makes the offset in MSH-7 the default. But relays stamp UTC on messages whose other times are local.
        """
        stated = header.stated_zone(7)
        return self._settings.timezone or (stated if stated and stated.utcoffset(None) else None)

    def _bed_from_census(self, patient: list[Segment]) -> str:
        """Return the named patient's bed if the message gives no location, as a spot-check monitor may not."""
        if not self._settings.same_numbers or any(location_in(_first(patient, "PV1")).values()):
            return ""
        return self._census.bed_of(self._census.encounter_of(self._person(patient), bed=""))

    def _bed(self, patient: list[Segment], required: bool = False) -> str | None:
        """Return the name of the bed in PV1-3, or None if it is in a unit that the settings leave out.

        A location with no room and no bed, such as a clinic, also gives None. But if a bed is `required`, the unit
        alone serves as its name, and an empty name is an error.
        """
        parts = location_in(_first(patient, "PV1"))
        kept_units = [unit.casefold() for unit in self._settings.units]
        if kept_units and any(parts.values()) and parts["unit"].casefold() not in kept_units:
            return None
        name = "-".join(parts[part] for part in self._settings.bed_name if parts[part])
        if required and not name:
            raise Hl7Error(FIELD_MISSING, "PV1-3 names no bed")
        names_a_bed = name and (parts["room"] or parts["bed"])
        if not (required or names_a_bed):
            return None
        check_name("bed in PV1-3", name)
        return name

    def _person(self, patient: list[Segment]) -> Person:
        pid = _first(patient, "PID")
        return self._census.person(
            number=pid.text(3) or pid.text(2),
            authority=pid.text(3, 4),
            visit=_first(patient, "PV1").text(19),
            aliases=[*pid.texts(3), pid.text(2), *pid.texts(4)],
            authorities=pid.texts(3, 4),
            account=pid.text(18),
        )


def _split_by_patient(segments: list[Segment]) -> list[list[Segment]]:
    """Split a message at each PID segment. A message with none counts as one patient's."""
    starts = [index for index, segment in enumerate(segments) if segment.name == "PID"] or [0]
    if len(starts) > MAX_PATIENTS:
        raise Hl7Error(DATA_TYPE_ERROR, f"the message has over {MAX_PATIENTS} patients")
    stops = [*starts[1:], len(segments)]
    return [segments[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _first(segments: list[Segment], name: str) -> Segment:
    """Return the first segment with this name, or an empty one if there is none."""
    return next((segment for segment in segments if segment.name == name), Segment(name, segments[0].delimiters))


def _combined(results: list[FeedResult]) -> FeedResult:
    messages = [message for result in results for message in result.messages]
    first_error = next((result.error for result in results if result.error), None)
    return FeedResult(messages, first_error, any(result.census_changed for result in results))


def _is_training(header: Segment) -> bool:
    return header.text(11) in ("D", "T")
