"""Reads one patient's segments, and hands each row to the reader for its kind.

An OBR segment heads a group of rows. Its OBR-7 dates those that have no time of their own.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

from wardflow.devices.hl7.bedside_observations import consciousness_in, oxygen_in
from wardflow.devices.hl7.codes import CONSCIOUSNESS, CUFF_PANEL, ON_OXYGEN, SKIP, Meaning, meaning_of
from wardflow.devices.hl7.cuffs import SLOT_BY_NAME, add_panel_row, add_pressure_row
from wardflow.devices.hl7.held_numbers import ReportedNumber, Value
from wardflow.devices.hl7.observations import MAX_READINGS, Observations, label_of
from wardflow.devices.hl7.rows import (
    Group,
    TimeReader,
    is_invalid,
    measured_value,
    quantity_in,
    unit_converter,
    value_text,
)
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, Hl7Error, Segment
from wardflow.devices.hl7.vendors import Vendor, vendor_named
from wardflow.devices.hl7.waveforms import add_waveforms
from wardflow.models.inputs import ROLES
from wardflow.models.measurements import INPUTS

ALARM_GROUP = "196616"  # MDC_EVT_ALARM, in OBR-4
ECG_RATE = "147842"
MAX_NUMBERS = 6 * MAX_READINGS
_DESCRIPTIONS = ("MDC_ATTR_", "MDC_DEV_", "MDC_EVT_", "MDC_MOC_")  # how such rows' labels begin
_EPISODIC = re.compile(r"APERIODIC|\b(manual|MMEAS)\b", re.IGNORECASE)  # in OBX-13, or as the method in OBX-17


def read_observations(
    segments: Sequence[Segment], sender: str, times: TimeReader, site_codes: Mapping[str, str]
) -> Observations:
    """Read one patient's segments. `sender` is the text of MSH-3 and MSH-4, which may name the monitor's maker."""
    found = Observations()
    sending_vendor = vendor_named(sender)
    for obr, rows in _groups(segments):
        if obr.text(4) == ALARM_GROUP:
            for row in rows:
                found.skip(row, "it is part of the monitor's own alarm")
            continue
        if any("DEMO" in row.raw(8) for row in rows):
            found.is_demo = True
        group = Group(obr, rows, times)
        add_waveforms(found, group, site_codes)
        _add_values(found, group, sending_vendor or vendor_named(obr.raw(4)), site_codes)
    return found


def _groups(segments: Sequence[Segment]) -> Iterator[tuple[Segment, list[Segment]]]:
    """Yield each OBR with its rows. Rows that come before any OBR are given an empty one."""
    obr = Segment("OBR", segments[0].delimiters)
    rows: list[Segment] = []
    for segment in segments:
        if segment.name == "OBR":
            yield obr, rows
            obr = segment
            rows = []
        elif segment.name == "OBX":
            rows.append(segment)
    yield obr, rows


def _add_values(found: Observations, group: Group, vendor: Vendor | None, site_codes: Mapping[str, str]) -> None:
    panel = None
    for row in group.rows:
        if row.text(2) == "NA":
            continue
        if row.text(3, 2).startswith(_DESCRIPTIONS) and row.text(3) not in site_codes:
            found.skip(row, "it describes the device or another row")
            continue
        meaning = meaning_of(row, vendor, site_codes)
        if meaning is None or (meaning.is_by_label and not unit_converter(row, INPUTS[meaning.name])):
            _note_unknown(found, row)
        elif meaning.name == SKIP:
            found.skip(row)
        elif meaning.name == CUFF_PANEL:
            panel = row
            add_panel_row(found, group, row, meaning)
        elif meaning.name in ROLES:
            text = f"`codes` makes {meaning.code} a waveform, but the monitor sends it as a single value"
            found.refuse(row, Hl7Error(DATA_TYPE_ERROR, text))
        elif meaning.name in SLOT_BY_NAME:
            add_pressure_row(found, group, row, meaning, panel)
        else:
            try:
                _add_number(found, group, row, meaning)
            except Hl7Error as error:
                found.refuse(row, error)


def _note_unknown(found: Observations, row: Segment) -> None:
    if row.raw(5):
        is_number = row.text(2) in ("NM", "SN", "ST", "TX", "") and quantity_in(value_text(row)) is not None
        found.note_unknown(row, "its code is not one that wardflow uses", is_number)
    else:
        found.skip(row, "it has no value")


def _add_number(found: Observations, group: Group, row: Segment, meaning: Meaning) -> None:
    value: Value | None
    if meaning.name == ON_OXYGEN:
        value = oxygen_in(row, meaning.code)
    elif meaning.name == CONSCIOUSNESS:
        value = consciousness_in(row)
    else:
        value = measured_value(row, INPUTS[meaning.name], meaning.has_fixed_unit)
    if value is None:
        if meaning.code == ECG_RATE and value_text(row) in ("0", "0.0", "0.00") and not is_invalid(row):
            # Monitors write this both for leads that are off and for a heart that has stopped.
            raise Hl7Error(DATA_TYPE_ERROR, "the ECG's heart rate is 0, so check the patient and then the leads")
        found.pass_over(row, "the monitor has no value for it")
        return
    if len(found.numbers) >= MAX_NUMBERS:
        raise Hl7Error(DATA_TYPE_ERROR, f"the message has over {MAX_NUMBERS} numbers for one patient")
    if _EPISODIC.search(f"{row.raw(13)} {row.raw(17)}"):
        meaning = meaning._replace(timing="episodic")
    found.numbers.append(ReportedNumber(meaning, value, group.time_of(row), row))
    found.take(row, f"the {label_of(meaning.name)}, {_in_words(meaning.name, value)}")


def _in_words(name: str, value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else INPUTS[name].format(value)
