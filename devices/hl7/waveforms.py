"""Reads waveforms, as IHE PCD-01 lays them out: a row of samples, and then rows for its rate, scale and markers."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from wardflow.devices.hl7.codes import SKIP, codes_in, site_target
from wardflow.devices.hl7.observations import Observations
from wardflow.devices.hl7.rows import INVALID_STATUSES, Group, is_invalid, quantity_in, unit_converter
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, FIELD_MISSING, Hl7Error, Segment, as_hl7_error
from wardflow.devices.hl7.vendors import mdc_of_mdil
from wardflow.models import Role, Waveform
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LABELS, ROLES, SECOND_US
from wardflow.models.measurements import LINE_MEAN

# The codes and names are those of IEEE 11073-10101, which HL7 messages call MDC.
ROLE_BY_CODE: dict[str, Role] = {"150452": "ppg", "150032": "radial", "150036": "radial"}
ROLE_BY_NAME_PART: dict[str, Role] = {
    "_PLETH": "ppg",
    "_ART_FEM": "femoral",
    "_ART_RAD": "radial",
    "_ART_BRACH": "radial",
}
SECONDS_PER_UNIT = {"mdc_dim_sec": 1.0, "s": 1.0, "mdc_dim_milli_sec": 1e-3, "ms": 1e-3}
UNITLESS_ROLES = ("ppg", "pvdf", "perfusion_index")

MAX_WAVEFORM_OVERLAP_US = SECOND_US // 10  # two waveforms of one role that overlap by more are alternatives
# These two keep the work linear in the size of a message.
MAX_SHARED_ATTRIBUTES = 20
MAX_COMPARED_WAVEFORMS = 16


def add_waveforms(found: Observations, group: Group, site_codes: Mapping[str, str]) -> None:
    for row, attributes in _waveform_rows(group.rows):
        try:
            if role := _role(found, row, site_codes):
                _add_waveform(found, group, row, role, attributes)
        except ValueError as error:
            found.refuse(row, as_hl7_error(error))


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


def _add_waveform(found: Observations, group: Group, row: Segment, role: Role, attributes: list[Segment]) -> None:
    if not row.raw(5):
        found.pass_over(row, "it has no samples")
        return
    start_us = group.times.read(group.obr, 7)
    if start_us is None:
        raise Hl7Error(FIELD_MISSING, "a waveform's OBR-7 has no time")
    for other in found.waveforms[-MAX_COMPARED_WAVEFORMS:]:
        if other.role == role and other.end_us > start_us + MAX_WAVEFORM_OVERLAP_US:
            found.pass_over(row, f"another row gives the {LABELS[role]}")
            return

    samples = _samples(row)
    invalid_markers = [_invalid_marker(each) for each in _named(attributes, "_INOP", "_INVALID")]
    samples[np.isin(samples, invalid_markers)] = np.nan
    rate_hz = _stated_rate_hz(attributes)
    if rate_hz is None:
        end_us = group.times.read(group.obr, 8) or 0
        if end_us <= start_us:
            raise Hl7Error(FIELD_MISSING, f"the {LABELS[role]} has no sample rate, and no end in OBR-8")
        rate_hz = len(samples) * SECOND_US / (end_us - start_us)
    with np.errstate(all="ignore"):
        scaled = samples * _scale(role, row, attributes)
        found.waveforms.append(Waveform(role, start_us, rate_hz, scaled.astype(np.float32)))
    found.take(row, f"the {LABELS[role]}, {len(samples)} samples at {rate_hz:g} Hz")


def _role(found: Observations, row: Segment, site_codes: Mapping[str, str]) -> Role | None:
    """Return the waveform's role. If it has none, note why."""
    if entry := site_target(codes_in(row), site_codes):
        key, target = entry
        if target == SKIP:
            found.skip(row)
            return None
        if target not in ROLES:
            raise Hl7Error(DATA_TYPE_ERROR, f"`codes` makes {key} a number, but the monitor sends it as a waveform")
        return target
    name = row.text(3, 2)
    named_role = next((role for part, role in ROLE_BY_NAME_PART.items() if part in name), None)
    role = ROLE_BY_CODE.get(mdc_of_mdil(row.text(3))) or named_role
    if role is None:
        found.note_unknown(row, "wardflow does not use this waveform", is_number=False)
    return role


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
    period_s = _number(periods[0]) * _seconds_per_unit(periods[0])
    return 1.0 / period_s if period_s > 0 else None


def _scale(role: Role, row: Segment, attributes: list[Segment]) -> float:
    """Return what to multiply the samples by: the stated resolution, converted to mmHg for a pressure."""
    resolution = next(iter(_named(attributes, "_MSMT_RES")), None)
    scale = _number(resolution) if resolution else 1.0
    if role not in UNITLESS_ROLES:
        resolution_factor = _mmhg_per_unit(resolution) if resolution else None
        scale *= resolution_factor or _mmhg_per_unit(row) or math.nan
    if math.isnan(scale) or scale <= 0:
        raise Hl7Error(FIELD_MISSING, f"the {LABELS[role]} has no scale, or no unit of mmHg or kPa")
    return scale


def _number(row: Segment) -> float:
    """Return an attribute's value, or NaN if it is marked invalid or is not a finite number."""
    quantity = None if is_invalid(row) else quantity_in(row.text(5))
    return quantity[0] if quantity else math.nan


def _mmhg_per_unit(row: Segment) -> float | None:
    convert = unit_converter(row, LINE_MEAN)
    return convert(1.0) if convert else None


def _seconds_per_unit(row: Segment) -> float:
    return SECONDS_PER_UNIT.get(row.text(6).lower()) or SECONDS_PER_UNIT.get(row.text(6, 2).lower(), math.nan)
