"""Reads the value, the unit and the time of one OBX segment, here called a *row*.

OBX-2   the type: NM, SN or ST, or NA for a waveform    OBX-8    flags, such as INV for invalid
OBX-3   the code and its label                          OBX-11   the status, such as X for no result
OBX-4   its place in the device, such as 1.3.1.2        OBX-14   when it was measured
OBX-5   the value or the samples                        OBX-18   which equipment measured it
OBX-6   the unit                                        OBX-20   where on the body
"""

import math
import re
from collections.abc import Callable
from datetime import tzinfo
from typing import NamedTuple

from wardflow.devices.hl7.monitor_clock import MAX_SKEW_US
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, Hl7Error, Segment
from wardflow.devices.hl7.vendors import mdc_of_mdil
from wardflow.devices.repeats import TimeSource
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import Measurement

INVALID_STATUSES = ("X", "W", "D")  # no result, wrong, and deleted
INVALID_FLAGS = re.compile(r"\b(INV|NAV|CAL|TEST)\b")  # invalid, not available, being calibrated, and a test signal
# The largest numbers that fit in 16, 24 and 32 bits. Monitors send them for no value, some with a decimal point.
NO_VALUE_DIGITS = ("32767", "65535", "8388607", "2147483647")
UNSPECIFIED_UNIT = "262144"  # MDC_DIM_NOS
# A value that is dated this close to its message may have been given the message's time, not its own.
SAME_AS_MESSAGE_US = 2 * SECOND_US
MAX_PATH_LEVELS = 6

# A number, which may have a decimal comma, and then perhaps its unit
_QUANTITY = re.compile(r"([+-]?(?:\d+,\d\d?|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?))\s*((?:[^\d\s,.]|\s)*)", re.ASCII)
MAX_VALUE_CHARS = 64


class RowTime(NamedTuple):
    time_us: int
    source: TimeSource
    text: str = ""  # as it was written


class TimeReader(NamedTuple):
    """Reads a message's times. Where a local time has two meanings, it avoids one that is after the message."""

    sent_us: int
    zone: tzinfo | None

    def read(self, segment: Segment, number: int) -> int | None:
        return segment.time_us(number, self.zone, self.sent_us + MAX_SKEW_US)


class Group:
    """An OBR segment and the rows under it."""

    def __init__(self, obr: Segment, rows: list[Segment], times: TimeReader) -> None:
        self.obr = obr
        self.rows = rows
        self.times = times
        # A device, a module or a channel has a row with no value. Its time holds for the rows below it.
        self._parents = {_path(row): row for row in rows if row.raw(14) and not row.raw(5) and _is_parent(row)}

    def time_of(self, row: Segment, panel: Segment | None = None) -> RowTime:
        """Return when a row's value was measured. `panel` is the row that heads it, if it is a cuff's pressure."""
        group_us = self.times.read(self.obr, 7) or self.times.sent_us
        for dated_row in (row, panel):
            if dated_row and (time := self._stated_time(dated_row, group_us)):
                return time
        path = _path(row) if self._parents else ()
        for length in range(len(path) - 1, 0, -1):
            parent = self._parents.get(path[:length])
            if parent and (time := self._stated_time(parent, group_us)):
                # A module's row that has the message's time does not claim that each of its values is new.
                return time if time.source == "own" else RowTime(time.time_us, "none")
        return RowTime(group_us, "none")

    def _stated_time(self, row: Segment, group_us: int) -> RowTime | None:
        taken_us = self.times.read(row, 14)
        if taken_us is None:
            return None
        distance_us = min(abs(taken_us - group_us), abs(taken_us - self.times.sent_us))
        return RowTime(taken_us, "own" if distance_us > SAME_AS_MESSAGE_US else "as_message", row.text(14))


def _is_parent(row: Segment) -> bool:
    return row.text(2) != "NM" and bool(row.raw(4))


def _path(row: Segment) -> tuple[str, ...]:
    """Return the levels of OBX-4. A parent's ends in zeros, which are left out."""
    levels = row.text(4).split(".", MAX_PATH_LEVELS)
    while levels and levels[-1] == "0":
        levels.pop()
    return tuple(levels)


def is_invalid(row: Segment) -> bool:
    return row.text(11) in INVALID_STATUSES or bool(INVALID_FLAGS.search(row.raw(8)))


def value_text(row: Segment) -> str:
    """Return OBX-5 as plain text. The parts of a structured number (SN), such as "<^40", are joined."""
    text = "".join(row.components(5, 4)).removeprefix("=") if row.text(2) == "SN" else row.text(5)
    return text[:MAX_VALUE_CHARS]


def quantity_in(text: str) -> tuple[float, str] | None:
    """Return the finite number in the text and any unit that follows it, or None if the text is anything else."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    number = float(match[1].replace(",", "."))
    return (number, match[2]) if math.isfinite(number) else None


def measured_value(row: Segment, measurement: Measurement, has_fixed_unit: bool, text: str = "") -> float | None:
    """Return the row's value in the measurement's unit, or None if the monitor says that it has none.

    `text` is read in place of OBX-5 if it is given. Raises Hl7Error if the number or its unit cannot be read.
    """
    text = text or value_text(row)
    if is_invalid(row) or not re.search(r"\d", text):
        return None
    quantity = quantity_in(text)
    if quantity is None:  # such as "<40", which must not pass unnoticed
        raise Hl7Error(DATA_TYPE_ERROR, f"the {measurement.label} in OBX-5 is not a plain number")
    number, unit_in_text = quantity
    if _is_no_value(number, measurement):
        return None
    convert = unit_converter(row, measurement, unit_in_text)
    if convert:
        return convert(number)
    if unit_in_text or unit_spellings(row):
        raise Hl7Error(DATA_TYPE_ERROR, f"the unit in OBX-6 is not one for the {measurement.label}")
    if not has_fixed_unit and _needs_unit(measurement):
        raise Hl7Error(DATA_TYPE_ERROR, f"the {measurement.label} has no unit in OBX-6")
    return number


def unit_spellings(row: Segment) -> list[str]:
    """Return each way in which OBX-6 names its unit: by code, by label, and by an alternative of each."""
    code, label, _, other_code, other_label = row.components(6, 5)
    code = mdc_of_mdil(code)
    return [] if code == UNSPECIFIED_UNIT else [each for each in (code, label, other_code, other_label) if each]


def unit_converter(row: Segment, measurement: Measurement, unit_in_text: str = "") -> Callable[[float], float] | None:
    """Return the conversion from the row's unit, or None if that is unknown or the row names two different units."""
    if unit_in_text and measurement.unit.converter(unit_in_text) is None:
        return None
    spellings = unit_spellings(row)
    converters = {measurement.unit.converter(each) for each in spellings} - {None}
    if spellings and not converters:
        return None
    if unit_in_text:
        converters.add(measurement.unit.converter(unit_in_text))
    return converters.pop() if len(converters) == 1 else None


def _is_no_value(number: float, measurement: Measurement) -> bool:
    """Whether this is a monitor's marker for no value: zero or less where that cannot be, or a largest number."""
    if number <= 0 and number < measurement.lowest:
        return True
    return f"{abs(number):.10g}".replace(".", "") in NO_VALUE_DIGITS and number > measurement.highest


def _needs_unit(measurement: Measurement) -> bool:
    """Whether a value in another unit could pass for one in the measurement's own. 12 kPa could, but not 98 °F."""
    return any(
        convert(measurement.lowest) <= measurement.highest and convert(measurement.highest) >= measurement.lowest
        for convert in measurement.unit.conversions.values()
    )
