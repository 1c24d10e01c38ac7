"""Puts the rows of a cuff's three pressures together into readings."""

import re

from wardflow.devices.hl7.codes import Meaning
from wardflow.devices.hl7.observations import MAX_READING_SPREAD_US, MAX_READINGS, Observations
from wardflow.devices.hl7.rows import Group, measured_value, value_text
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, Hl7Error, Segment
from wardflow.devices.repeats import ReportedReading
from wardflow.models.measurements import CUFF_PRESSURES

SLOT_BY_NAME = {each.name: slot for slot, each in enumerate(CUFF_PRESSURES)}  # in (systolic, diastolic, mean)
_WHOLE_READING = re.compile(r"([\d.]+) */ *([\d.]+)(?: *[(/] *([\d.]+) *\)?)?")  # such as "120/80 (93)"


def add_pressure_row(found: Observations, group: Group, row: Segment, meaning: Meaning, panel: Segment | None) -> None:
    """Read one pressure. `panel` is the row that heads the three, and may hold their time."""
    _add_pressures(found, group, row, {SLOT_BY_NAME[meaning.name]: ""}, meaning, panel)


def add_panel_row(found: Observations, group: Group, row: Segment, meaning: Meaning) -> None:
    """Read the row that heads a cuff's pressures. Some senders put the whole reading in it."""
    if match := _WHOLE_READING.fullmatch(value_text(row)):
        texts = {slot: text for slot, text in enumerate(match.groups()) if text}
        _add_pressures(found, group, row, texts, meaning, None)
    else:
        found.skip(row, "it heads a cuff's pressures")


def _add_pressures(
    found: Observations, group: Group, row: Segment, texts: dict[int, str], meaning: Meaning, panel: Segment | None
) -> None:
    """Add the pressure for each slot in `texts`. An empty text stands for the whole of OBX-5."""
    taken = []
    try:
        for slot, text in texts.items():
            measurement = CUFF_PRESSURES[slot]
            if mmhg := measured_value(row, measurement, meaning.has_fixed_unit, text):
                blank = ReportedReading((None, None, None), *group.time_of(row, panel))
                found.cuff_times_us[row] = _add_pressure(found.readings, blank, slot, mmhg)
                taken.append(f"the {measurement.label}, {measurement.format(mmhg)}")
    except Hl7Error as error:
        found.refuse(row, error, is_cuff=True)
        return
    if taken:
        found.equipment = found.equipment or row.text(18)
        found.take(row, " and ".join(taken))
    else:
        found.pass_over(row, "the monitor has no value for it")


def _add_pressure(readings: list[ReportedReading], blank: ReportedReading, slot: int, mmhg: float) -> int:
    """Put a pressure into the reading that has about the time of `blank`, or else into `blank`. Return that time."""
    for index, reading in enumerate(readings):
        is_same_time = abs(reading.time_us - blank.time_us) <= MAX_READING_SPREAD_US
        if is_same_time and reading.pressures[slot] in (None, mmhg):
            readings[index] = _with_pressure(reading, slot, mmhg)
            return reading.time_us
    if len(readings) >= MAX_READINGS:
        raise Hl7Error(DATA_TYPE_ERROR, f"the message has over {MAX_READINGS} cuff readings for one patient")
    readings.append(_with_pressure(blank, slot, mmhg))
    return blank.time_us


def _with_pressure(reading: ReportedReading, slot: int, mmhg: float) -> ReportedReading:
    pressures = list(reading.pressures)
    pressures[slot] = mmhg
    systolic, diastolic, mean = pressures
    return reading._replace(pressures=(systolic, diastolic, mean))
