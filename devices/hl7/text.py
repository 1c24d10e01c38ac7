"""Parses HL7 v2 text into segments and fields, and writes acknowledgements.

A field is split into components only when it is asked for. A general-purpose parser builds an object for every sample
of every waveform, which for a ward's monitors would occupy a whole core.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Literal, NamedTuple
from uuid import uuid4

from wardflow.devices.hl7.charsets import decoded
from wardflow.models.inputs import LATEST_US
from wardflow.models.outputs import to_us

MAX_SEGMENTS = 10_000
MAX_REPETITIONS = 10  # a field's further repetitions are ignored
MAX_TIME_US = LATEST_US - 10**9  # leaves room for a waveform that starts then

# Error codes, from HL7's table 0357
SEGMENT_SEQUENCE_ERROR = 100
FIELD_MISSING = 101
DATA_TYPE_ERROR = 102
UNSUPPORTED_TYPE = 200
INTERNAL_ERROR = 207

# YYYYMMDDHHMM[SS[.S]][+ZZZZ]. Mindray leaves out the dot, and some senders write the zone as ISO 8601 does.
_TIME = re.compile(r"(\d{8})(\d\d)(\d\d)(?:(\d\d)(?:\.(\d+)|(\d{3,6}))?)?(Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII)
_HEADER = re.compile(r"MSH[!-/:-@\[-`{-~]{5}")  # five punctuation marks, which are the message's delimiters
_ESCAPE_LETTERS = "FSRET"  # these stand for the delimiters, in the order of the fields of `Delimiters`


class Hl7Error(ValueError):
    """A fault in a message. The text names the field and never quotes it, since it may identify a patient."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code

    @property
    def is_in_content(self) -> bool:
        """Whether the message's usable parts were kept. Otherwise it was rejected as a whole."""
        return self.code in (FIELD_MISSING, DATA_TYPE_ERROR)


def as_hl7_error(error: ValueError) -> Hl7Error:
    """Return the error itself if it has an HL7 code, and otherwise as a data type error."""
    return error if isinstance(error, Hl7Error) else Hl7Error(DATA_TYPE_ERROR, str(error))


class Delimiters(NamedTuple):
    """The five special characters that a message declares in MSH-1 and MSH-2."""

    field: str = "|"
    component: str = "^"
    repetition: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"

    def unescaped(self, text: str, codec: str = "utf-8") -> str:
        """Replace the escape sequences for delimiters and for hexadecimal bytes. Any other is left as it is."""
        if self.escape not in text:
            return text

        def replacement(match: re.Match[str]) -> str:
            code = match[1]
            if len(code) == 1:
                return self[_ESCAPE_LETTERS.index(code)]
            try:
                data = bytes.fromhex(code.removeprefix("X"))
            except ValueError:
                return match[0]
            try:
                return data.decode(codec)
            except UnicodeError:
                return data.decode("latin-1")

        escape = re.escape(self.escape)
        return re.sub(f"{escape}([{_ESCAPE_LETTERS}]|X[0-9A-Fa-f]+){escape}", replacement, text)

    def escaped(self, text: str) -> str:
        """Make text safe to put in a field: escape the delimiters, and turn each run of whitespace into a space."""
        sequences = {
            ord(delimiter): f"{self.escape}{letter}{self.escape}"
            for delimiter, letter in zip(self, _ESCAPE_LETTERS, strict=True)
        }
        return " ".join(text.split()).translate(sequences)


class Segment:
    """One line of a message. Fields and components count from 1 as in HL7, so PV1-3.2 is `text(3, 2)`."""

    def __init__(self, line: str, delimiters: Delimiters, codec: str = "utf-8") -> None:
        self.delimiters = delimiters
        self.codec = codec  # that of the message's bytes
        self._fields = line.split(delimiters.field)
        self.name = self._fields[0]
        if self.name == "MSH":
            self._fields.insert(1, delimiters.field)  # HL7 counts the field separator itself as MSH-1

    def __str__(self) -> str:
        return self.delimiters.field.join(self._fields)

    def raw(self, number: int) -> str:
        """Return a whole field as it was written, or "" if the segment is too short to have it."""
        return self._fields[number] if number < len(self._fields) else ""

    def text(self, number: int, component: int = 1) -> str:
        """Return one component of a field's first repetition, unescaped. Only its first subcomponent is kept."""
        first_repetition = self.raw(number).partition(self.delimiters.repetition)[0]
        return self._component(first_repetition, component)

    def components(self, number: int, count: int) -> list[str]:
        """Return a field's first `count` components, each as `text` would."""
        first_repetition = self.raw(number).partition(self.delimiters.repetition)[0]
        written = first_repetition.split(self.delimiters.component, count)[:count]
        return [self._plain(each) for each in written] + [""] * (count - len(written))

    def subcomponents(self, number: int, component: int) -> list[str]:
        """Return the subcomponents of one component of a field's first repetition."""
        components = self.raw(number).partition(self.delimiters.repetition)[0].split(self.delimiters.component)
        if component > len(components):
            return []
        return [self._plain(each) for each in components[component - 1].split(self.delimiters.subcomponent)]

    def texts(self, number: int, component: int = 1) -> list[str]:
        """Return one component from each of a field's repetitions, as `text` does from the first."""
        repetitions = self.raw(number).split(self.delimiters.repetition, MAX_REPETITIONS)[:MAX_REPETITIONS]
        return [self._component(repetition, component) for repetition in repetitions]

    def time_us(self, number: int, zone: tzinfo | None, latest_us: int) -> int | None:
        """Return a field's time, or None if the field is empty. A time that states no zone is read in `zone`.

        When the clocks change, such a time has two meanings. The later is taken unless it is after `latest_us`.
        """
        text = self.text(number)
        if not text.strip("0.+-"):  # Mindray writes zeros for no time
            return None
        with suppress(ValueError, OverflowError, OSError):
            meanings_us = _possible_times_us(text, zone)
            time_us = max(meanings_us) if max(meanings_us) <= latest_us else min(meanings_us)
            if 0 <= time_us < MAX_TIME_US:
                return time_us
        raise Hl7Error(
            DATA_TYPE_ERROR, f"{self.name}-{number} is not a time of the form YYYYMMDDHHMM[SS], from 1970 on"
        )

    def stated_zone(self, number: int) -> tzinfo | None:
        """Return the offset from UTC that a field's time states, if it states one."""
        with suppress(ValueError):
            return _parsed_time(self.text(number)).tzinfo
        return None

    def _component(self, repetition: str, component: int) -> str:
        components = repetition.split(self.delimiters.component, component)
        if component > len(components):
            return ""
        return self._plain(components[component - 1])

    def _plain(self, component: str) -> str:
        text = component.partition(self.delimiters.subcomponent)[0]
        if text == '""':  # HL7's explicit null
            return ""
        return self.delimiters.unescaped(text, self.codec).strip()


def _parsed_time(text: str) -> datetime:
    """Raises ValueError if the text is not a time."""
    match = _TIME.fullmatch(text)
    if match is None:
        raise ValueError("not an HL7 time")
    day, hour, minute, second, fraction, undotted_fraction, offset = match.groups("")
    return datetime.fromisoformat(f"{day}T{hour}{minute}{second or '00'}.{fraction or undotted_fraction or 0}{offset}")


def _possible_times_us(text: str, zone: tzinfo | None) -> list[int]:
    """Return the instants that an HL7 time may mean. Raises ValueError if the text is not a time."""
    time = _parsed_time(text)
    meanings = [time] if time.tzinfo else [time.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    return [to_us(meaning.astimezone(UTC)) for meaning in meanings]


def parse(data: bytes) -> list[Segment]:
    """Split a message into segments, of which the first is MSH. Whatever the bytes, only Hl7Error is raised."""
    text, codec = decoded(data)
    text = text.lstrip()
    declared = text[3:8]
    if not _HEADER.match(text) or len(set(declared)) < len(declared):
        raise Hl7Error(SEGMENT_SEQUENCE_ERROR, "the message does not begin with an MSH segment")
    lines = re.split(r"[\r\n]+", text, maxsplit=MAX_SEGMENTS)
    if len(lines) > MAX_SEGMENTS:
        raise Hl7Error(INTERNAL_ERROR, f"the message has over {MAX_SEGMENTS} segments")
    delimiters = Delimiters(*declared)
    return [Segment(line.lstrip(), delimiters, codec) for line in lines if line]


def acknowledgement(header: Segment | None, error: Hl7Error | None = None, level: Literal["A", "C"] = "A") -> bytes:
    """Return an ACK for the message with this MSH segment. `header` is None if the message could not be parsed.

    `level` is A for an application acknowledgement, and C for a commit acknowledgement.
    """
    header = header or Segment("MSH|^~\\&", Delimiters())
    delimiters = header.delimiters
    msh = [
        "MSH",
        "".join(delimiters[1:]),
        header.raw(5),  # the message's receiving application and facility are the ACK's sender
        header.raw(6),
        header.raw(3),  # and the other way round
        header.raw(4),
        datetime.now(UTC).strftime("%Y%m%d%H%M%S+0000"),
        "",
        delimiters.component.join(["ACK", delimiters.escaped(header.text(9, 2)), "ACK"]),
        uuid4().hex[:20],  # the ACK's own control id
        header.raw(11) or "P",  # the processing id, by default production
        header.raw(12) or "2.6",  # the version of HL7
    ]
    never = "NE" if header.raw(15) or header.raw(16) else ""  # in enhanced mode, an ACK must ask for no ACK
    msh += ["", "", never, never, "", header.raw(18), "", "", header.raw(21)]  # the character set, and the profile
    while not msh[-1]:
        msh.pop()
    segments = [msh, ["MSA", level + _outcome_letter(error), header.raw(10)]]
    if error:
        error_code = delimiters.component.join([str(error.code), "", "HL70357"])
        segments.append(["ERR", "", "", error_code, "E", "", "", "", delimiters.escaped(str(error))])
    return "".join(delimiters.field.join(fields) + "\r" for fields in segments).encode(header.codec, "replace")


def _outcome_letter(error: Hl7Error | None) -> str:
    """Return A for accepted, E for an error in the content, or R for rejected."""
    if error is None:
        return "A"
    return "E" if error.is_in_content else "R"
