"""Reads a row of vitals by the table of measurements: each known value, with when and by what it was measured."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from wardflow.models import AlertEvent, Vitals
from wardflow.models.alarms.kinds import about
from wardflow.models.inputs import Source
from wardflow.models.measurements import CUFF_PRESSURES, LINE_PRESSURES, MEASUREMENTS, NEWS2, PULSE_RATE, Measurement

NUMBER_SOURCES: tuple[Source, ...] = ("monitor", "hand")  # as against a waveform or a cuff
OBSERVATION_LABELS = {"on_oxygen": "On oxygen", "consciousness": "Level of consciousness"}  # these are not numbers
MISSING_ROWS = "news2_missing"
MISSING_ROWS_LABEL = "Rows missing from the early warning score"
# A score that lacks rows may be far too low. It has a code of its own, so that no receiver can file it as the score.
PARTIAL_NEWS2 = Measurement(
    "news2_partial",
    "partial early warning score (NEWS2 is at least this)",
    NEWS2.short_label,
    NEWS2.unit,
    NEWS2.lowest,
    NEWS2.highest,
    is_input=False,
)
_CUFF_TWIN_OF = {line.name: cuff for line, cuff in zip(LINE_PRESSURES, CUFF_PRESSURES, strict=True)}
_ANY_SITE_MDC = ("150017^MDC_PRESS_BLD_SYS", "150018^MDC_PRESS_BLD_DIA", "150019^MDC_PRESS_BLD_MEAN")
_ANY_SITE_MDC_OF = dict(zip(_CUFF_TWIN_OF, _ANY_SITE_MDC, strict=True))  # for a pressure whose source is not given
_CUFF_POSITION_OF = {each.name: position for position, each in enumerate(CUFF_PRESSURES)}


class Value(NamedTuple):
    """One number in a row of vitals."""

    measurement: Measurement  # what to file it as
    number: float
    time: datetime
    source: Source | None  # None for what wardflow computes


def known_values(row: Vitals) -> dict[str, Value]:
    """Return a row's values by their columns. A cuff's pressures are only ever under the `cuff_` columns."""
    values = {}
    for name, measurement in MEASUREMENTS.items():
        number = _number(row, name)
        if number is not None:
            filed_as = PARTIAL_NEWS2 if measurement is NEWS2 and row.news2_missing else measurement
            values[name] = Value(filed_as, number, row.measured_at(name), _source(row, measurement))
    return values


def known_observations(row: Vitals) -> dict[str, bool | str]:
    """Return what a row says of oxygen and consciousness, by their columns."""
    return {name: value for name in OBSERVATION_LABELS if (value := getattr(row, name)) is not None}


def _number(row: Vitals, name: str) -> float | None:
    if name in _CUFF_POSITION_OF:
        return row.cuff_mmhg[_CUFF_POSITION_OF[name]]
    if name in _CUFF_TWIN_OF and row.pressure_source in (None, "cuff"):
        return None
    number: float | None = getattr(row, name)
    return number


def _source(row: Vitals, measurement: Measurement) -> Source | None:
    if measurement is PULSE_RATE:
        return row.pulse_source
    if measurement.name in _CUFF_TWIN_OF:
        return row.pressure_source
    if measurement.name in _CUFF_POSITION_OF:
        # A cuff's own reading may share a row with numbers that were entered by hand at another time.
        is_by_hand = row.numbers_source == "hand" and (row.cuff_age_s or 0) == (row.numbers_age_s or 0)
        return "hand" if is_by_hand else "cuff"
    return row.numbers_source if measurement.is_input else None


def alert_measurement(event: AlertEvent) -> Measurement | None:
    """Return what the value behind an alert is a measurement of, or None if the alert is not about one."""
    name = about(event.kind).measure
    if name in _CUFF_TWIN_OF:
        source = event.evidence.get("pressure_source")
        if source is None:
            return replace(MEASUREMENTS[name], mdc=(_ANY_SITE_MDC_OF[name],), loinc=())
        if source in ("cuff", "hand"):
            return _CUFF_TWIN_OF[name]
    if name == NEWS2.name and event.evidence.get(MISSING_ROWS):
        return PARTIAL_NEWS2
    return MEASUREMENTS.get(name)


def title(measurement: Measurement) -> str:
    """Return a measurement's label with a capital."""
    return measurement.label[0].upper() + measurement.label[1:]
