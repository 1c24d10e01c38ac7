"""Which patient is in which bed, as far as HL7 has told. It turns their movements into admissions and discharges.

Patient numbers stop here. They are kept as salted hashes, and an encounter's id is random.
"""

import hmac
import secrets
from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from wardflow.devices.messages import Admit, Discharge, Message
from wardflow.devices.sources.hl7_text import INTERNAL, Hl7Error
from wardflow.models.signals import SECOND_US

MOST_BEDS = 10_000
REMEMBERED_DEPARTURES = 200
RETURN_US = 3600 * SECOND_US


class Person(NamedTuple):
    """Hashes. A monitor often gives a number with no authority and no visit, so an empty one agrees with any."""

    number: str
    authority: str = ""
    visit: str = ""

    def is_same(self, other: "Person") -> bool:
        return self.number == other.number and (
            self.authority == other.authority or "" in (self.authority, other.authority)
        )

    def is_other_visit(self, other: "Person") -> bool:
        return self.visit != other.visit and "" not in (self.visit, other.visit)


class Place(Struct):
    bed: str
    person: Person
    encounter: str
    time_us: int
    simulated: bool
    left_us: int = 0
    discharged: bool = False  # or else another patient took the bed, as in the first half of a swap


class Census(Struct):
    salt: bytes = field(default_factory=secrets.token_bytes)
    places: dict[str, Place] = {}
    left: list[Place] = []
    shown: dict[str, str] = {}  # the number that each bed's monitor last showed

    @classmethod
    def load(cls, data: bytes) -> "Census":
        return msgspec.msgpack.decode(data, type=cls) if data else cls()

    def dump(self) -> bytes:
        return msgspec.msgpack.encode(self)

    def person(self, *identifiers: str) -> Person:
        return Person(*(text and hmac.digest(self.salt, text.encode(), "sha256").hex()[:24] for text in identifiers))

    def admissions(self) -> list[Admit]:
        return [Admit(place.bed, place.encounter, place.time_us, place.simulated) for place in self.places.values()]

    def place(self, person: Person, bed: str, time_us: int, simulated: bool, returning: bool) -> list[Message]:
        """Put them in the bed. `returning` takes back their discharge."""
        if bed not in self.places and len(self.places) >= MOST_BEDS:
            raise Hl7Error(INTERNAL, f"the gateway already has {MOST_BEDS} beds; name this ward's in its units setting")
        present, ended = self._find(person), list[Message]()
        recent = (each for each in reversed(self.left) if each.person.is_same(person))
        last = present or next(recent, None)
        if last and not present and (time_us - last.left_us > RETURN_US or (last.discharged and not returning)):
            last = None
        if last and last.person.is_other_visit(person):
            ended, last = self._remove(present, time_us) if present else [], None
        if last and last is self.places.get(bed):
            last.person = Person(*(new or old for new, old in zip(person, last.person, strict=True)))
            return []
        for other in (self.places.get(bed), last and present):
            if other:
                self._vacate(other, time_us)
        if last:
            time_us, simulated = max(time_us, last.time_us + 1), last.simulated
        encounter = last.encounter if last else secrets.token_hex(8)
        self.places[bed] = Place(bed, person, encounter, time_us, simulated)
        return [*ended, Admit(bed, encounter, time_us, simulated, last.bed if last else "", by="HL7")]

    def end_visit(self, person: Person, time_us: int) -> list[Message]:
        place = self._find(person)
        return self._remove(place, time_us) if place and not place.person.is_other_visit(person) else []

    def merge(self, old: Person, surviving: Person) -> None:
        for place in (*self.places.values(), *self.left):
            if place.person.is_same(old):
                place.person = surviving._replace(visit=place.person.visit)

    def note_shown(self, person: Person, bed: str, time_us: int, simulated: bool) -> list[Message]:
        """A monitor may lag the ADT feed, or number patients otherwise, so only a change of its number counts."""
        if bed not in self.shown and len(self.shown) >= MOST_BEDS:
            return []
        first, self.shown[bed] = bed not in self.shown, person.number
        if first and bed in self.places:
            return []
        return self.place(person._replace(visit=""), bed, time_us, simulated, returning=False)

    def _find(self, person: Person) -> Place | None:
        found = [place for place in self.places.values() if place.person.is_same(person)]
        return next((place for place in found if place.person.visit == person.visit), found[0] if found else None)

    def _remove(self, place: Place, time_us: int) -> list[Message]:
        self._vacate(place, time_us)
        place.discharged = True
        return [Discharge(place.bed, place.encounter, by="HL7")]

    def _vacate(self, place: Place, time_us: int) -> None:
        del self.places[place.bed]
        place.left_us = time_us
        self.left = [*self.left[1 - REMEMBERED_DEPARTURES :], place]
