"""Reads waveforms, cuff readings and the perfusion index from one patient's segments, as IHE PCD-01 lays them out.

An OBR segment heads a group of OBX segments, here called *rows*, and each row holds one observation. These are the
fields that are read:

    OBR-7, OBR-8   the group's start and end    OBX-6    the unit
    OBX-2          the type; NA is a waveform   OBX-8    flags, such as INV for invalid
    OBX-3          the code and its name        OBX-11   the status, such as X for no result
    OBX-5          the value or the samples     OBX-14   when it was measured
                                                OBX-18   which equipment measured it
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from wardflow.devices.hl7.monitor_clock import MAX_SKEW_US
from wardflow.devices.hl7.settings import FeedSettings
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, FIELD_MISSING, Hl7Error, Segment, as_hl7_error
from wardflow.devices.repeats import ReportedReading, TimeSource
from wardflow.models import Role, Waveform
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LABELS, SECOND_US
from wardflow.models.units import MMHG_PER_KPA

# The codes and names are those of IEEE 11073-10101, which HL7 messages call MDC.
ROLE_BY_CODE: dict[str, Role] = {"150452": "ppg", "150032": "radial", "150036": "radial"}
ROLE_BY_NAME_PART: dict[str, Role] = {
    "_PLETH": "ppg",
    "_ART_FEM": "femoral",
    "_ART_RAD": "radial",
    "_ART_BRACH": "radial",
}
# Each code's index in (systolic, diastolic, mean).
CUFF_CODES = {"150021": 0, "150022": 1, "150023": 2, "150301": 0, "150302": 1, "150303": 2}
CUFF_PARENT_CODES = ("150020", "150300")  # such a row may hold the time of the three pressures after it
PERFUSION_CODES = ("150448", "150488")
MMHG_PER_UNIT = {
    **dict.fromkeys(("266016", "mdc_dim_mmhg", "mm[hg]", "mmhg"), 1.0),
    **dict.fromkeys(("mdc_dim_kilo_pascal", "kpa"), MMHG_PER_KPA),
}
SECONDS_PER_UNIT = {"mdc_dim_sec": 1.0, "s": 1.0, "mdc_dim_milli_sec": 1e-3, "ms": 1e-3}
UNITLESS_ROLES = ("ppg", "pvdf", "perfusion_index")
INVALID_STATUSES = ("X", "W", "D")  # no result, wrong, and deleted
INVALID_FLAGS = re.compile(r"\b(INV|NAV)\b")  # invalid, and not available

MAX_READINGS = 300  # for one patient in one message: a day's worth, at one every five minutes
MAX_READING_SPREAD_US = 3 * SECOND_US  # the three pressures of one reading may be dated a moment apart
# A reading that is dated this close to its message may have been given the message's time, not its own.
SAME_AS_MESSAGE_US = 2 * SECOND_US
MAX_WAVEFORM_OVERLAP_US = SECOND_US // 10  # two waveforms of one role that overlap by more are alternatives
# These two keep the work linear in the size of a message.
MAX_SHARED_ATTRIBUTES = 20
MAX_COMPARED_WAVEFORMS = 16


class PerfusionIndex(NamedTuple):
    time_us: int
    value: float  # NaN if the monitor has none


@dataclass
class Observations:
    """What one patient's segments hold. A faulty row adds an error, and the other rows are still read."""

    waveforms: list[Waveform] = field(default_factory=list)
    readings: list[ReportedReading] = field(default_factory=list)
    equipment: str = ""  # the device that took the cuff readings, if the message names it
    perfusion: PerfusionIndex | None = None
    is_demo: bool = False
    errors: list[Hl7Error] = field(default_factory=list)  # in anything but cuff readings
    cuff_errors: list[Hl7Error] = field(default_factory=list)


class _TimeReader(NamedTuple):
    """Reads a message's times. Where a local time has two meanings, it avoids one that is after the message."""

    sent_us: int
    zone: tzinfo | None

    def read(self, segment: Segment, number: int) -> int | None:
        return segment.time_us(number, self.zone, self.sent_us + MAX_SKEW_US)


def read_observations(segments: Sequence[Segment], sent_us: int, settings: FeedSettings) -> Observations:
    """Read one patient's segments. `sent_us` is the message's time, and dates any number that has no other."""
    found = Observations()
    times = _TimeReader(sent_us, settings.timezone)
    for obr, rows in _groups(segments):
        if any("DEMO" in row.raw(8) for row in rows):
            found.is_demo = True
        for row, attributes in _waveform_rows(rows):
            try:
                _add_waveform(found, obr, row, attributes, settings, times)
            except ValueError as error:
                found.errors.append(as_hl7_error(error))
        _add_numbers(found, obr, rows, times)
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


def _is_invalid(row: Segment) -> bool:
    return row.text(11) in INVALID_STATUSES or bool(INVALID_FLAGS.search(row.raw(8)))


def _number(row: Segment) -> float:
    """Return the row's value, or NaN if it is marked invalid or is not a finite number."""
    if _is_invalid(row):
        return math.nan
    try:
        value = float(row.text(5))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _unit_factor(row: Segment, factors: dict[str, float]) -> float | None:
    """Look up the row's unit by its code, and then by its name."""
    return factors.get(row.text(6).lower()) or factors.get(row.text(6, 2).lower())


# Numbers


def _add_numbers(found: Observations, obr: Segment, rows: list[Segment], times: _TimeReader) -> None:
    cuff_parent = None
    for row in rows:
        code = row.text(3)
        if code in PERFUSION_CODES:
            try:
                time_us = times.read(row, 14) or times.read(obr, 7) or times.sent_us
                found.perfusion = PerfusionIndex(time_us, _number(row))
            except Hl7Error as error:
                found.errors.append(error)
        elif code in CUFF_PARENT_CODES:
            cuff_parent = row
        elif code in CUFF_CODES:
            try:
                _add_cuff_row(found, obr, row, cuff_parent, times)
            except Hl7Error as error:
                found.cuff_errors.append(error)


def _add_cuff_row(found: Observations, obr: Segment, row: Segment, parent: Segment | None, times: _TimeReader) -> None:
    mmhg = _cuff_pressure(row)
    if not mmhg:
        return
    found.equipment = found.equipment or row.text(18)
    dated_row = row if row.text(14) or parent is None else parent
    _add_pressure(found.readings, _blank_reading(dated_row, obr, times), CUFF_CODES[row.text(3)], mmhg)


def _cuff_pressure(row: Segment) -> float | None:
    """Return the pressure in mmHg, or None if there is none. Monitors write none as dashes, zero or less."""
    value = _number(row)
    has_digits = re.search("[1-9]", row.raw(5))
    if math.isnan(value) and has_digits and not _is_invalid(row):  # such as "<40", which must not pass unnoticed
        raise Hl7Error(DATA_TYPE_ERROR, "a cuff pressure's OBX-5 is not a plain number")
    if math.isnan(value) or value <= 0:
        return None
    factor = _unit_factor(row, MMHG_PER_UNIT)
    if factor is None:
        raise Hl7Error(DATA_TYPE_ERROR, "a cuff pressure's OBX-6 is neither mmHg nor kPa")
    return value * factor


def _blank_reading(row: Segment, obr: Segment, times: _TimeReader) -> ReportedReading:
    """Return a reading that has this row's time and no pressures yet."""
    group_us = times.read(obr, 7) or times.sent_us
    taken_us = times.read(row, 14)
    if taken_us is None:
        return ReportedReading((None, None, None), group_us, "none")
    distance_us = min(abs(taken_us - group_us), abs(taken_us - times.sent_us))
    time_source: TimeSource = "own" if distance_us > SAME_AS_MESSAGE_US else "as_message"
    return ReportedReading((None, None, None), taken_us, time_source, row.text(14))


def _add_pressure(readings: list[ReportedReading], blank: ReportedReading, slot: int, mmhg: float) -> None:
    """Put one pressure into the reading that has about the time of `blank`, or else into `blank` as a new reading."""
    for index, reading in enumerate(readings):
        is_same_time = abs(reading.time_us - blank.time_us) <= MAX_READING_SPREAD_US
        if is_same_time and reading.pressures[slot] in (None, mmhg):
            readings[index] = _with_pressure(reading, slot, mmhg)
            return
    if len(readings) >= MAX_READINGS:
        raise Hl7Error(DATA_TYPE_ERROR, f"the message has over {MAX_READINGS} cuff readings for one patient")
    readings.append(_with_pressure(blank, slot, mmhg))


def _with_pressure(reading: ReportedReading, slot: int, mmhg: float) -> ReportedReading:
    pressures = list(reading.pressures)
    pressures[slot] = mmhg
    systolic, diastolic, mean = pressures
    return reading._replace(pressures=(systolic, diastolic, mean))


# Waveforms


def _waveform_rows(rows: list[Segment]) -> Iterator[tuple[Segment, list[Segment]]]:
    """Yield each waveform's row with the rows that give its attributes, such as its sample rate.

    A waveform's own attributes follow it. Any that come before the first waveform apply to all.
    """
    starts = [index for index, row in enumerate(rows) if row.text(2) == "NA"]
    if not starts:
        return
    shared = rows[: min(starts[0], MAX_SHARED_ATTRIBUTES)]
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        yield rows[start], rows[start + 1 : stop] + shared


def _add_waveform(
    found: Observations,
    obr: Segment,
    row: Segment,
    attributes: list[Segment],
    settings: FeedSettings,
    times: _TimeReader,
) -> None:
    role = _role(row, settings)
    if role is None or not row.raw(5):
        return
    start_us = times.read(obr, 7)
    if start_us is None:
        raise Hl7Error(FIELD_MISSING, "a waveform's OBR-7 has no time")
    for other in found.waveforms[-MAX_COMPARED_WAVEFORMS:]:
        if other.role == role and other.end_us > start_us + MAX_WAVEFORM_OVERLAP_US:
            return  # of two waveforms for the same role and time, the first is used

    samples = _samples(row)
    invalid_markers = [_invalid_marker(each) for each in _named(attributes, "_INOP", "_INVALID")]
    samples[np.isin(samples, invalid_markers)] = np.nan
    rate_hz = _stated_rate_hz(attributes)
    if rate_hz is None:
        end_us = times.read(obr, 8) or 0
        if end_us <= start_us:
            raise Hl7Error(FIELD_MISSING, f"the {LABELS[role]} has no sample rate, and no end in OBR-8")
        rate_hz = len(samples) * SECOND_US / (end_us - start_us)
    with np.errstate(all="ignore"):
        scaled = samples * _scale(role, row, attributes)
        found.waveforms.append(Waveform(role, start_us, rate_hz, scaled.astype(np.float32)))


def _role(row: Segment, settings: FeedSettings) -> Role | None:
    code = row.text(3)
    if role := settings.codes.get(code) or ROLE_BY_CODE.get(code):
        return role
    name = row.text(3, 2)
    return next((named_role for part, named_role in ROLE_BY_NAME_PART.items() if part in name), None)


def _named(attributes: list[Segment], *name_parts: str) -> list[Segment]:
    """Return the attributes whose name contains any of these parts."""
    return [row for row in attributes if any(part in row.text(3, 2) for part in name_parts)]


def _samples(row: Segment) -> Floats:
    texts = row.raw(5).split(row.delimiters.component)
    try:
        samples = np.array([text or "nan" for text in texts], dtype=np.float64)
    except ValueError:
        raise Hl7Error(DATA_TYPE_ERROR, "a waveform's OBX-5 is not a list of numbers") from None
    if row.text(11) in INVALID_STATUSES:
        samples.fill(math.nan)
    return samples


def _invalid_marker(row: Segment) -> float:
    """Return the value that stands for a missing sample. It is read even if its own row is marked invalid."""
    return float(row.text(5)) if re.fullmatch(r"-?\d{1,20}", row.text(5), re.ASCII) else math.nan


def _stated_rate_hz(attributes: list[Segment]) -> float | None:
    """Return the sample rate from an attribute that gives the rate or the period, or None if there is neither."""
    if rates := _named(attributes, "_SAMP_RATE", "_SAMPLE_RATE"):
        return _number(rates[0])
    periods = _named(attributes, "_TIME_PD_SAMP")
    if not periods:
        return None
    period_s = _number(periods[0]) * (_unit_factor(periods[0], SECONDS_PER_UNIT) or math.nan)
    return 1.0 / period_s if period_s > 0 else None


def _scale(role: Role, row: Segment, attributes: list[Segment]) -> float:
    """Return what to multiply the samples by: the stated resolution, converted to mmHg for a pressure."""
    resolution = next(iter(_named(attributes, "_MSMT_RES")), None)
    scale = _number(resolution) if resolution else 1.0
    if role not in UNITLESS_ROLES:
        resolution_factor = _unit_factor(resolution, MMHG_PER_UNIT) if resolution else None
        scale *= resolution_factor or _unit_factor(row, MMHG_PER_UNIT) or math.nan
    if math.isnan(scale) or scale <= 0:
        raise Hl7Error(FIELD_MISSING, f"the {LABELS[role]} has no scale, or no unit of mmHg or kPa")
    return scale
