"""Writes measurements as the fields of HL7 OBX segments, with the codes in the table of measurements."""

from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from typing import TypeAlias

from wardflow.devices.hl7.text import Delimiters
from wardflow.models import AlertEvent, Vitals
from wardflow.models.alarms.kinds import about
from wardflow.models.measurements import CUFF_PRESSURES, LINE_PRESSURES, MEASUREMENTS, NEWS2, PULSE_RATE, Measurement
from wardflow.streams.delivery import values
from wardflow.streams.delivery.values import MISSING_ROWS, MISSING_ROWS_LABEL, OBSERVATION_LABELS, PARTIAL_NEWS2

# A segment's fields, by their numbers. Those of an OBX (observation) segment are: 2 the value's type, 3 what is
# observed, 4 its place in the device's tree, 5 the value, 6 the unit, 7 the normal range, 8 flags, 11 status, 14 time,
# 17 method.
Fields: TypeAlias = dict[int, str]

LOCAL_SYSTEM = "99WARDFLOW"  # the coding system for whatever has no standard code
RESISTANCE = "resistance_ratio"
DIMENSIONLESS = "262656^MDC_DIM_DIMLESS^MDC"
BY_HAND = "MMEAS^manual-measurement^MDC"
PARTIAL_RESULT = "S"  # HL7's table 0085
YES_OR_NO = {True: "Y^Yes^HL70136", False: "N^No^HL70136"}

escape = Delimiters().escaped


def timestamp(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y%m%d%H%M%S+0000")


def _local_code(name: str, label: str) -> str:
    return f"{name}^{escape(label)}^{LOCAL_SYSTEM}"


def _number(number: float) -> str:
    """Write six significant digits at most, and never an exponent, which HL7's numbers cannot have."""
    return f"{Decimal(f'{number:g}'):f}"


def _quantity(measurement: Measurement, number: float) -> Fields:
    if measurement.mdc:
        code = f"{measurement.mdc[0]}^MDC"
    elif measurement.loinc:
        code = f"{measurement.loinc[0]}^LN"
    else:
        code = _local_code(measurement.name, values.title(measurement))
    unit = measurement.unit
    unit_code = f"{unit.mdc}^MDC" if unit.mdc else f"{escape(unit.ucum)}^{escape(unit.ucum)}^UCUM"
    fields = {2: "NM", 3: code, 5: _number(number), 6: unit_code}
    if measurement is PARTIAL_NEWS2:
        fields[11] = PARTIAL_RESULT
    return fields


def alert_source(event: AlertEvent) -> Fields | None:
    """Return the measurement that has crossed its limit, or None if the alert is not about one."""
    kind = about(event.kind)
    measurement = values.alert_measurement(event)
    numbers = {name: each for name, each in event.evidence.items() if not isinstance(each, str)}
    if event.category == "technical" or kind.is_forecast or measurement is None or kind.measure not in numbers:
        return None
    fields = _quantity(measurement, numbers[kind.measure])
    limit = next((each for name, each in numbers.items() if name.startswith("limit")), None)
    if limit is not None:
        normal_side = ">" if kind.worse_by < 0 else "<"
        fields[7] = normal_side + _number(limit)
    return fields


def vitals_observations(row: Vitals) -> Iterator[Fields]:
    """Yield an observation for each known value, with the time at which it was measured."""
    known = dict(_known_fields(row))
    for name, place in _places(row).items():
        if name in known:
            yield known[name] | {4: f"1.0.0.{place}"}


def _places(row: Vitals) -> dict[str, int]:
    """Return each column's place in the device's tree. Receivers may rely on the first eight, so those are fixed."""
    line = [each.name for each in LINE_PRESSURES]
    cuff = [each.name for each in CUFF_PRESSURES]
    has_line = row.pressure_source not in (None, "cuff")
    first, second = (line, cuff) if has_line else (cuff, line)
    fixed = [PULSE_RATE.name, *first, RESISTANCE, *second, *OBSERVATION_LABELS, NEWS2.name, MISSING_ROWS]
    names = [*fixed, *(name for name in MEASUREMENTS if name not in fixed)]
    return {name: place for place, name in enumerate(names, start=1)}


def _known_fields(row: Vitals) -> Iterator[tuple[str, Fields]]:
    for name, value in values.known_values(row).items():
        yield name, _quantity(value.measurement, value.number) | _when_and_how(value.time, value.source)
    for name, observed in values.known_observations(row).items():
        answer = YES_OR_NO[observed] if isinstance(observed, bool) else _local_code(observed, observed)
        fields = {2: "CWE", 3: _local_code(name, OBSERVATION_LABELS[name]), 5: answer}
        yield name, fields | _when_and_how(row.measured_at(name), row.numbers_source)
    if row.news2 is not None and row.news2_missing:
        code = _local_code(MISSING_ROWS, MISSING_ROWS_LABEL)
        yield MISSING_ROWS, {2: "ST", 3: code, 5: escape(row.news2_missing), 14: timestamp(row.time)}
    if row.resistance_ratio is not None:
        code = _local_code(RESISTANCE, "Estimated vascular resistance over baseline")
        yield (
            RESISTANCE,
            {2: "NM", 3: code, 5: _number(row.resistance_ratio), 6: DIMENSIONLESS, 14: timestamp(row.time)},
        )


def _when_and_how(time: datetime, source: str | None) -> Fields:
    fields = {14: timestamp(time)}
    if source == "hand":
        fields[17] = BY_HAND
    return fields
