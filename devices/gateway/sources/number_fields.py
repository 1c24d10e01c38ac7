"""Reads the numbers in a device's line of text: named, as in `SpO2=96,Temp=98.6F`, or by their column."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from wardflow.devices.files.number_names import CUFF_NAMES, PLAIN_PRESSURES, Match, converter, match_label
from wardflow.models.measurements import INPUTS

MAX_QUOTED_LENGTH = 24  # of a device's text in an alert
_STARTS_WITH_NAME = re.compile(r"\s*[^\W\d][^=:,;]*[=:]")
# Fields end at a comma, a semicolon, a tab, or a space that the next name follows. A decimal comma ends none.
_SEPARATOR = re.compile(r"[;\t]|,(?!\d)")
_NEXT_NAME = re.compile(r"\s+(?=[^\W\d][^\s=:]*\s*[=:])")
_VALUE = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+))\s*(.*)")
_NO_VALUE = re.compile(r"[-?_\s]*|nan|null|none|n/?a", re.IGNORECASE)


class Fields(NamedTuple):
    """The numbers of one line, in wardflow's units. They have not been checked, and may be impossible."""

    values: dict[str, float]
    faults: list[str]  # why each field of a known measurement could not be read
    unknown: list[str]  # the names that stand for no measurement


def measurement_of(label: str) -> Match | None:
    """Recognise a measurement's name, as in the header of a table. A bare "Sys", "Dia" or "MAP" is a cuff's."""
    match = match_label(label)
    if match and match.name in PLAIN_PRESSURES:
        return match._replace(name=CUFF_NAMES[PLAIN_PRESSURES.index(match.name)])
    return match if match and match.name in INPUTS else None


def has_names(line: str) -> bool:
    return _STARTS_WITH_NAME.match(line) is not None


def in_own_unit(name: str, value: float, unit: str) -> float:
    """Convert a value from `unit`, which may be empty. Raises ValueError if the measurement has no such unit."""
    convert = converter(name, unit)
    if convert is None:
        raise ValueError(f"{unit[:MAX_QUOTED_LENGTH]!r} is not a unit of the {INPUTS[name].label}")
    if name in CUFF_NAMES and value <= 0:
        return math.nan  # as a cuff writes a pressure that it could not find
    return convert(value)


def read_named(line: str, units: Mapping[str, str]) -> Fields:
    """Read a line of named numbers. `units` gives, by measurement, the unit of a value that states none."""
    fields = Fields({}, [], [])
    ranks: dict[str, int] = {}
    for label, text in _split(line):
        match = measurement_of(label)
        if match is None:
            fields.unknown.append(label[:MAX_QUOTED_LENGTH])
            continue
        try:
            value = _read_value(match.name, text, match.unit or units.get(match.name, ""))
        except ValueError as error:
            fields.faults.append(str(error))
            continue
        if not math.isnan(value) and match.rank <= ranks.get(match.name, match.rank):
            fields.values[match.name] = value
            ranks[match.name] = match.rank
    return fields


def _split(line: str) -> list[tuple[str, str]]:
    """Return the label and the text of each field."""
    pairs = []
    for field in _SEPARATOR.split(line):
        while field.strip():
            label, *rest = re.split("[=:]", field, maxsplit=1)
            text, *following = _NEXT_NAME.split("".join(rest), maxsplit=1)
            pairs.append((label.strip(), text.strip()))
            field = "".join(following)
    return pairs


def _read_value(name: str, text: str, default_unit: str) -> float:
    if _NO_VALUE.fullmatch(text):
        return math.nan
    number = _VALUE.fullmatch(text)
    if number is None:
        raise ValueError(f"the {INPUTS[name].label} is not a number")
    return in_own_unit(name, float(number[1].replace(",", ".")), number[2] or default_unit)
