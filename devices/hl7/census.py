"""Tracks which patient is in which bed, as HL7 reports it, and turns their movements into admissions and discharges.

The census has two sources. ADT messages are trusted. A bedside monitor also names its patient, but it may still show
the last one, so it can fill a bed only if ADT has not.

Patient numbers go no further than this. They are kept as salted hashes, and an encounter's id is random.
"""

import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from wardflow.devices.hl7.held_numbers import HeldNumbers
from wardflow.devices.hl7.identifiers import Person, hashed_person, salted_hash
from wardflow.devices.hl7.monitor_clock import MonitorClock
from wardflow.devices.hl7.text import INTERNAL_ERROR, Hl7Error
from wardflow.devices.messages import Admit, Discharge, Message
from wardflow.devices.repeats import RepeatFilter
from wardflow.models.inputs import SECOND_US

MAX_BEDS = 10_000
MAX_REMEMBERED_DEPARTURES = 200
MAX_REMEMBERED_ADT_MESSAGES = 200
MAX_ABSENCE_US = 3600 * SECOND_US  # a patient who returns later than this begins a new encounter


class Placement(Struct):
    """A patient's time in one bed. An encounter has a new placement after each transfer."""

    bed: str  # empty for someone whom a monitor has named, and who has never been admitted
    person: Person
    encounter: str
    time_us: int  # when the patient came to this bed
    simulated: bool
    left_us: int = 0
    # False if the patient left only because another took the bed, as in the first half of a swap.
    discharged: bool = False
    # False if only a monitor has named the patient. None in a census that an earlier release stored.
    by_adt: bool | None = None


class Identification(NamedTuple):
    """The outcome of a monitor naming its patient."""

    encounter: str  # the named patient's, or "" if the monitor's number means nothing to this census
    admissions: list[Message]
    census_changed: bool


class Census(Struct):
    """It is stored in the spool. Each dictionary of placements or numbers is keyed by bed."""

    salt: bytes = field(default_factory=secrets.token_bytes)
    occupants: dict[str, Placement] = field(name="places", default_factory=dict)
    departed: list[Placement] = field(name="left", default_factory=list)  # the oldest first
    # The patient number that each bed's monitor showed when it last agreed with `occupants`.
    agreed_numbers: dict[str, str] = field(name="shown", default_factory=dict)
    # The last patient whom each bed's monitor named and who was not the bed's occupant.
    mismatched: dict[str, Placement] = field(name="guests", default_factory=dict)
    applied_adt_hashes: list[str] = field(name="events", default_factory=list)
    # These are kept here so that they reach the disk in the same write as the messages that changed them.
    repeats: RepeatFilter = field(default_factory=RepeatFilter)
    clocks: dict[str, MonitorClock] = {}
    held_numbers: HeldNumbers = field(default_factory=HeldNumbers)
    understood_us: dict[str, int] = {}  # about when each bed, and each of its senders, last sent a known code

    @classmethod
    def load(cls, data: bytes) -> "Census":
        """Decode what `dump` returned. Empty bytes give an empty census."""
        census = msgspec.msgpack.decode(data, type=cls) if data else cls()
        for placement in census.occupants.values():
            if placement.by_adt is None:
                census._upgrade(placement)
        return census

    def dump(self) -> bytes:
        return msgspec.msgpack.encode(self)

    def _upgrade(self, placement: Placement) -> None:
        """Fill in a placement from an earlier release, which took any number on a bed's monitor for its occupant's."""
        agreed_number = self.agreed_numbers.get(placement.bed, "")
        placement.by_adt = bool(placement.person.visit) or agreed_number != placement.person.number
        if agreed_number and not any(known.person.number == agreed_number for known in self._everyone()):
            placement.person = placement.person._replace(aliases=(placement.person.number, agreed_number))

    def person(
        self,
        number: str,
        authority: str = "",
        visit: str = "",
        *,
        aliases: Sequence[str] = (),
        authorities: Sequence[str] = (),
        account: str = "",
    ) -> Person:
        """Hash a patient's identifiers with this census's salt."""
        return hashed_person(self.salt, [number, *aliases], [authority, *authorities], visit, [visit, account])

    def device_key(self, *names: str) -> str:
        """Return the key under which the device that these names identify is remembered. Its length is fixed."""
        return salted_hash(self.salt, "\n".join(names))

    def admissions(self) -> list[Admit]:
        """Return an admission for every occupied bed."""
        return [Admit(each.bed, each.encounter, each.time_us, each.simulated) for each in self.occupants.values()]

    def encounter_in(self, bed: str) -> str:
        """Return the encounter of the bed's occupant, or "" if the bed is empty."""
        return self.occupants[bed].encounter if bed in self.occupants else ""

    def bed_of(self, encounter: str) -> str:
        """Return the bed that the encounter is in, or "" if it is in none."""
        return next((each.bed for each in self.occupants.values() if each.encounter == encounter), "")

    # What ADT says

    def has_applied(self, text: str) -> bool:
        """Whether this exact ADT message has been applied. Applying it again could undo later transfers."""
        return salted_hash(self.salt, text) in self.applied_adt_hashes

    def note_applied(self, text: str) -> None:
        hashes = [*self.applied_adt_hashes, salted_hash(self.salt, text)]
        self.applied_adt_hashes = hashes[-MAX_REMEMBERED_ADT_MESSAGES:]

    def assign_bed(
        self, person: Person, bed: str, time_us: int, simulated: bool, undoes_discharge: bool
    ) -> list[Message]:
        """Admit or transfer a patient to this bed, and return the messages that tell the engine so."""
        previous = (
            self._find_occupant(person)
            or self._find_unconfirmed(person)
            or self._find_returning(person, time_us, undoes_discharge)
        )
        messages: list[Message] = []
        if previous and previous.person.is_other_visit(person):  # a new visit is a new encounter
            if self._is_in_bed(previous):
                messages += self._discharge(previous, time_us)
            previous = None
        messages += self._admit(person, previous, bed, time_us, simulated)
        self.occupants[bed].by_adt = True
        return messages

    def end_visit(self, person: Person, time_us: int) -> list[Message]:
        """Discharge the patient, unless they are in no bed or the message is about another visit of theirs."""
        placement = self._find_occupant(person)
        if placement is None or placement.person.is_other_visit(person):
            return []
        return self._discharge(placement, time_us)

    def merge(self, old: Person, surviving: Person) -> None:
        """Give the patient known as `old` the surviving identifiers too. Their visit does not change."""
        for placement in self._everyone():
            if placement.person.is_same(old):
                placement.person = placement.person.updated(surviving._replace(visit=""))

    def add_identifiers(self, person: Person) -> bool:
        """Take further identifiers from an ADT event that moves nobody, and return whether any were new."""
        placement = self._find_occupant(person)
        if placement is None or placement.person.is_other_visit(person):
            return False
        before = placement.person
        placement.person = before.updated(person)
        return placement.person != before

    def _find_occupant(self, person: Person) -> Placement | None:
        """Find the patient among the beds' occupants, preferring a placement with the same visit."""
        found = [placement for placement in self.occupants.values() if placement.person.is_same(person)]
        same_visit = [placement for placement in found if placement.person.visit == person.visit]
        return next(iter(same_visit or found), None)

    def _find_unconfirmed(self, person: Person) -> Placement | None:
        """Find the patient among those whom only a monitor has named, perhaps by another of their numbers."""
        never_admitted = (placement for placement in self.mismatched.values() if not placement.bed)
        for placement in (*self.occupants.values(), *never_admitted):
            if not placement.by_adt and placement.person.matches_loosely(person):
                return placement
        return None

    def _find_returning(self, person: Person, time_us: int, undoes_discharge: bool) -> Placement | None:
        """Find the patient among those who have left a bed, if their encounter can still continue."""
        last = next((placement for placement in reversed(self.departed) if placement.person.is_same(person)), None)
        if last is None or time_us - last.left_us > MAX_ABSENCE_US:
            return None
        if last.discharged and not undoes_discharge:
            return None
        return last

    # What monitors say

    def encounter_of(self, person: Person, bed: str) -> str:
        """Return the encounter of the patient whom this bed's monitor names, or "" if the patient is unknown."""
        known = self._recognise(person, bed)
        return known.encounter if known else ""

    def identify(
        self, person: Person, bed: str, time_us: int, simulated: bool, newest_us: int | None
    ) -> Identification:
        """Work out whom a bed's monitor names, and admit them to the bed if the monitor can be believed.

        `time_us` dates that admission. `newest_us` is the time of the message's newest value, or None if the message
        has no new value.
        """
        known = self._recognise(person, bed)
        if known and known is self.occupants.get(bed):
            return Identification(known.encounter, [], self._note_agreement(known, person))
        if not person.number:
            return Identification(known.encounter if known else "", [], False)
        if known is None and self._uses_other_numbering(person, bed):
            return Identification("", [], False)
        if self._has_arrived(person, known, bed, time_us, newest_us):
            admissions = self._admit_by_monitor(person, known, bed, time_us, simulated)
            return Identification(self.encounter_in(bed), admissions, True)
        return self._note_mismatch(person, known, bed, simulated)

    def _recognise(self, person: Person, bed: str) -> Placement | None:
        """Find the patient whom a bed's monitor names, trying the strongest evidence first.

        The bed's occupant has the benefit of any doubt, since a false mismatch would split their record.
        """
        if not (person.number or person.accounts):
            return None
        occupant = self.occupants.get(bed)
        # 1. The occupant, by number and authority.
        if occupant and occupant.person.matches_loosely(person):
            return occupant
        # 2. Someone whom ADT has put in another bed, by number and authority.
        matches = [placement for placement in self._everyone() if placement.person.matches_loosely(person)]
        for placement in matches:
            if placement.by_adt and self._is_in_bed(placement):
                return placement
        # 3. The occupant, by number alone. The monitor may have another name for the authority.
        if occupant and occupant.person.shares_number(person):
            return occupant
        # 4. Someone whom ADT has named and who has left, by number and authority.
        if matches and matches[0].by_adt:
            return matches[0]
        # 5. Anyone whom ADT has named, by visit or account number.
        if person.accounts:
            for candidate in (occupant, *self._everyone()):
                if candidate and candidate.by_adt and candidate.person.shares_account(person):
                    return candidate
        # 6. Someone whom only a monitor has named.
        if matches and not self._uses_other_numbering(person, bed):
            return matches[0]
        return None

    def _uses_other_numbering(self, person: Person, bed: str) -> bool:
        """Whether ADT has filled this bed, and the monitor's number is from an authority that ADT does not use."""
        if bed not in self.occupants or not self.occupants[bed].by_adt:
            return False
        adt_people = (placement.person for placement in self.occupants.values() if placement.by_adt)
        # One person stands for all who have the same authorities.
        examples = {(each.authority, each.authorities): each for each in adt_people if each.authority}
        return bool(examples) and not any(example.may_share_authority(person) for example in examples.values())

    def _note_agreement(self, occupant: Placement, person: Person) -> bool:
        """Record that the monitor names its bed's occupant, and return whether the census changed."""
        person_before = occupant.person
        number_before = self.agreed_numbers.get(occupant.bed)
        if occupant.person.shares_number(person):  # then the monitor's authority is another name for ADT's
            occupant.person = occupant.person.with_authorities_of(person)
        self.agreed_numbers[occupant.bed] = person.number
        return occupant.person != person_before or person.number != number_before

    def _has_arrived(
        self, person: Person, known: Placement | None, bed: str, time_us: int, newest_us: int | None
    ) -> bool:
        """Whether a monitor's naming this patient is enough to admit them to its bed."""
        occupant = self.occupants.get(bed)
        if occupant and occupant.by_adt:
            return False
        if occupant and newest_us is not None and newest_us < occupant.time_us:
            return False  # the monitor is sending a stored reading, from before the occupant came
        if known is None:
            return True
        if not known.bed:
            return newest_us is not None
        if self.agreed_numbers.get(bed) == person.number:
            return False  # the patient has been transferred or discharged, and nobody has told the monitor
        if known.discharged and time_us - known.left_us <= MAX_ABSENCE_US:
            return False
        # The patient is known from a bed, so only a value that is newer than their last move shows where they are.
        return newest_us is not None and newest_us >= max(known.time_us, known.left_us)

    def _admit_by_monitor(
        self, person: Person, known: Placement | None, bed: str, time_us: int, simulated: bool
    ) -> list[Message]:
        previous = known
        if known and known.left_us and time_us - known.left_us > MAX_ABSENCE_US:
            previous = None
        # A monitor's visit number is not kept, or ADT's would later look like another visit.
        identifiers = previous.person if previous else person._replace(visit="")
        admissions = self._admit(identifiers, previous, bed, time_us, simulated)
        self.agreed_numbers[bed] = person.number
        return admissions

    def _note_mismatch(self, person: Person, known: Placement | None, bed: str, simulated: bool) -> Identification:
        """Record that the monitor names someone who is not in its bed. An unknown patient is given an encounter."""
        earlier = self.mismatched.get(bed)
        if known and earlier and earlier.encounter == known.encounter:
            return Identification(known.encounter, [], False)
        _check_capacity(bed, self.mismatched)
        if known is None:
            known = Placement("", person._replace(visit=""), _new_encounter(), 0, simulated, by_adt=False)
        if earlier and not earlier.bed:  # nothing else remembers a patient who was never admitted
            self._remember_departure(earlier)
        self.mismatched[bed] = known
        return Identification(known.encounter, [], True)

    # Moving patients

    def _admit(
        self, person: Person, previous: Placement | None, bed: str, time_us: int, simulated: bool
    ) -> list[Message]:
        """Put the patient in the bed, in place of any occupant. With `previous`, that encounter continues."""
        _check_capacity(bed, self.occupants)
        if previous and previous is self.occupants.get(bed):
            previous.person = previous.person.updated(person)
            return []
        if bed in self.occupants:
            self._vacate(self.occupants[bed], time_us)
        if previous is None:
            placement = Placement(bed, person, _new_encounter(), time_us, simulated, by_adt=False)
            from_bed = ""
        else:
            if self._is_in_bed(previous):
                self._vacate(previous, time_us)
            placement = _continued(previous, person, bed, time_us, simulated)
            from_bed = self._bed_with_state(previous, bed, time_us)
        self.occupants[bed] = placement
        self.mismatched = {
            name: other for name, other in self.mismatched.items() if other.encounter != placement.encounter
        }
        return [Admit(bed, placement.encounter, placement.time_us, placement.simulated, from_bed, by="HL7")]

    def _bed_with_state(self, previous: Placement, new_bed: str, time_us: int) -> str:
        """Return the bed from which the engine must fetch a patient's baselines and alerts."""
        was_in_no_bed = not previous.bed or 0 < previous.left_us < time_us
        if was_in_no_bed:
            # The engine has been watching the patient at whichever bed's monitor named them.
            for bed, named in self.mismatched.items():
                if named.encounter == previous.encounter and bed != new_bed:
                    return bed
        return previous.bed

    def _discharge(self, placement: Placement, time_us: int) -> list[Message]:
        placement.discharged = True
        self._vacate(placement, time_us)
        return [Discharge(placement.bed, placement.encounter, by="HL7")]

    def _vacate(self, placement: Placement, time_us: int) -> None:
        del self.occupants[placement.bed]
        placement.left_us = time_us
        self._remember_departure(placement)
        for bed, named in self.mismatched.items():
            if named.encounter == placement.encounter:  # after `load`, this is a copy that would go out of date
                self.mismatched[bed] = placement

    def _remember_departure(self, placement: Placement) -> None:
        others = [earlier for earlier in self.departed if earlier.encounter != placement.encounter]
        self.departed = [*others, placement][-MAX_REMEMBERED_DEPARTURES:]

    def _everyone(self) -> Iterator[Placement]:
        """Yield every known placement. A patient's latest comes before their earlier ones."""
        yield from self.occupants.values()
        yield from reversed(self.departed)
        yield from self.mismatched.values()

    def _is_in_bed(self, placement: Placement) -> bool:
        return self.occupants.get(placement.bed) is placement


def _new_encounter() -> str:
    return secrets.token_hex(8)


def _continued(previous: Placement, person: Person, bed: str, time_us: int, simulated: bool) -> Placement:
    """Return the next placement of an encounter. It is always dated after the previous one."""
    return Placement(
        bed,
        previous.person.updated(person),
        previous.encounter,
        time_us=max(time_us, previous.time_us + 1),
        simulated=previous.simulated if previous.bed else simulated,
        by_adt=previous.by_adt,
    )


def _check_capacity(bed: str, beds: dict[str, Placement]) -> None:
    if bed not in beds and len(beds) >= MAX_BEDS:
        raise Hl7Error(
            INTERNAL_ERROR,
            f"the gateway already has {MAX_BEDS} beds; set the source's `units` to keep only this ward's",
        )
