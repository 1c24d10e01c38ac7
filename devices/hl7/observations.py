"""What has been read from one patient's segments, and what became of each row."""

from dataclasses import dataclass, field
from typing import NamedTuple

from wardflow.devices.hl7.codes import CONSCIOUSNESS, ON_OXYGEN
from wardflow.devices.hl7.held_numbers import ReportedNumber
from wardflow.devices.hl7.text import Hl7Error, Segment
from wardflow.devices.repeats import ReportedReading
from wardflow.models import Waveform
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import INPUTS

MAX_READINGS = 300  # for one patient in one message: a day's worth, at one every five minutes
MAX_READING_SPREAD_US = 3 * SECOND_US  # the values of one reading may be dated a moment apart
_OTHER_LABELS = {ON_OXYGEN: "use of oxygen", CONSCIOUSNESS: "level of consciousness"}


class Outcome(NamedTuple):
    """What became of a row, for `wardflow inspect`."""

    is_taken: bool
    text: str  # what it was taken as, or why it was not


@dataclass
class Observations:
    """A faulty row adds an error, and the other rows are still read."""

    waveforms: list[Waveform] = field(default_factory=list)
    readings: list[ReportedReading] = field(default_factory=list)  # of a cuff
    cuff_times_us: dict[Segment, int] = field(default_factory=dict)  # for each row, the time of its reading
    numbers: list[ReportedNumber] = field(default_factory=list)
    equipment: str = ""  # the device that took the cuff readings, if the message names it
    is_demo: bool = False
    errors: list[Hl7Error] = field(default_factory=list)  # in anything but cuff readings
    cuff_errors: list[Hl7Error] = field(default_factory=list)
    is_understood: bool = False  # whether any row has a known code, with or without a value
    unknown_numbers: list[Segment] = field(default_factory=list)
    unknown_others: list[Segment] = field(default_factory=list)  # waveforms and text
    outcomes: dict[Segment, Outcome] = field(default_factory=dict)

    def take(self, row: Segment, text: str) -> None:
        self.is_understood = True
        self.outcomes[row] = Outcome(True, text)

    def pass_over(self, row: Segment, reason: str) -> None:
        """Note a row that has a known code, and is not used although nothing is wrong."""
        self.is_understood = True
        self.outcomes[row] = Outcome(False, reason)

    def refuse(self, row: Segment, error: Hl7Error, is_cuff: bool = False) -> None:
        self.pass_over(row, str(error))
        (self.cuff_errors if is_cuff else self.errors).append(error)

    def skip(self, row: Segment, reason: str = "`codes` says to skip it") -> None:
        self.outcomes[row] = Outcome(False, reason)

    def note_unknown(self, row: Segment, reason: str, is_number: bool) -> None:
        self.skip(row, reason)
        (self.unknown_numbers if is_number else self.unknown_others).append(row)


def label_of(name: str) -> str:
    """Return what a measurement or an observation is called inside a sentence."""
    return INPUTS[name].label if name in INPUTS else _OTHER_LABELS[name]
