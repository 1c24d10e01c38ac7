"""Turns a file's columns of numbers into readings: converts their units, and leaves out what is impossible."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wardflow.devices.files.cuff_rows import measurements_in
from wardflow.devices.files.number_names import CUFF_NAMES, OBSERVATIONS, ON_OXYGEN, PLAIN_PRESSURES, converter
from wardflow.devices.files.number_series import Series, line_up
from wardflow.devices.files.plain_pressures import name_pressures
from wardflow.devices.files.spill import RowSpill
from wardflow.devices.files.stored_numbers import StoredNumbers
from wardflow.devices.files.trends import describe_refusals
from wardflow.models import CuffReading
from wardflow.models.dsp.numeric import Flags, Floats
from wardflow.models.inputs import SECOND_US, cuff_reading_in
from wardflow.models.measurements import INPUTS


def gather_numbers(
    columns: Sequence[Series], has_cuff_channels: bool, notes: list[str]
) -> tuple[StoredNumbers, tuple[CuffReading, ...]]:
    """Return the numbers in these columns, and apart from them the cuff's readings.

    `has_cuff_channels` says that the cuff's readings are taken from other columns.
    """
    by_name = _by_measurement(columns, has_cuff_channels, notes)
    labels = {name: [series.column.label for series in listed] for name, listed in by_name.items()}
    notes += [
        f"{later!r} fills in where {first!r} is missing." for first, *others in labels.values() for later in others
    ]
    values = {name: _first_possible(name, listed, notes) for name, listed in by_name.items()}
    readings: list[CuffReading] = []
    if values.keys() & set(CUFF_NAMES):
        pressures = [values.pop(name, RowSpill(2)) for name in CUFF_NAMES]
        readings, lone = _cuff_readings(pressures, not values, notes)
        values |= lone
    numbers = StoredNumbers(list(values), labels)
    for rows in line_up(list(values.values())):
        numbers.add(rows)
    return numbers, tuple(readings)


def _by_measurement(columns: Sequence[Series], has_cuff_channels: bool, notes: list[str]) -> dict[str, list[Series]]:
    """Group the columns that hold anything by their measurement, in the order of the table of measurements."""
    usable = []
    for series in columns:
        if series.is_waveform:
            notes.append(f"{series.column.label!r} is left out: it holds a waveform, and not a rate.")
        elif len(series.sample):
            usable.append(series)
        else:
            notes.append(f"{series.column.label!r} holds no value.")
    unclear = [series for series in usable if series.column.name in PLAIN_PRESSURES]
    named = {series.column.name for series in usable} | set(CUFF_NAMES if has_cuff_channels else ())
    decided = name_pressures(unclear, named, notes) if unclear else {}
    by_name: dict[str, list[Series]] = {name: [] for name in (*INPUTS, *OBSERVATIONS)}
    for series in sorted(usable, key=lambda series: series in unclear):
        name = decided.get(series.column.name, series.column.name)
        if has_cuff_channels and name in CUFF_NAMES:
            notes.append(f"{series.column.label!r} is left out: the cuff has channels of its own.")
        else:
            by_name[name].append(series)
    return {name: listed for name, listed in by_name.items() if listed}


def _first_possible(name: str, columns: Sequence[Series], notes: list[str]) -> RowSpill:
    """Return pairs of a time and the first possible value that the columns have then, or NaN."""
    cleaned = []
    for series in columns:
        cleaned.append(RowSpill(2))
        for block in _possible_values(name, series, notes):
            cleaned[-1].add(block)
    if len(cleaned) == 1:
        return cleaned[0]
    merged = RowSpill(2)
    for rows in line_up(cleaned):
        first_known = np.argmax(~np.isnan(rows[:, 1:]), axis=1)
        merged.add(np.column_stack([rows[:, 0], rows[np.arange(len(rows)), 1 + first_known]]))
    return merged


def _possible_values(name: str, series: Series, notes: list[str]) -> Iterator[Floats]:
    """Yield a column's times and values in wardflow's unit, with NaN in place of each impossible value."""
    convert = _find_converter(name, series, notes)
    count = 0
    first_refusal = ""
    for block in series.rows.blocks():
        time_s, values = block[:, 0], _converted(block[:, 1], convert)
        impossible = ~np.isnan(values) & ~_is_possible(name, values)
        if impossible.any() and not count:
            first_refusal = f"at {time_s[impossible][0]:.0f} s, {_objection(name, values[impossible][0])}"
        count += int(impossible.sum())
        yield np.column_stack([time_s, np.where(impossible, np.nan, values)])
    if count:
        what = "1 impossible value" if count == 1 else f"{count} impossible values"
        notes.append(f"Left out {what} of {series.column.label!r}: {first_refusal}.")


def _converted(values: Floats, convert: Callable[[float], float]) -> Floats:
    if convert is float:
        return values
    # Rounding keeps 100.4 °F at exactly 38 °C, which is the edge of a band of the early warning score.
    return np.array([round(convert(value), 6) for value in values.tolist()], dtype=np.float64)


def _is_possible(name: str, values: Floats) -> Flags:
    if name in OBSERVATIONS:
        return np.isin(values, (0, 1)) if name == ON_OXYGEN else np.isfinite(values)
    return (values >= INPUTS[name].lowest) & (values <= INPUTS[name].highest)


def _objection(name: str, value: float) -> str:
    try:
        if name in INPUTS:
            INPUTS[name].check(value)
    except ValueError as error:
        return str(error)
    return f"{value:g} is neither 0 nor 1"


def _find_converter(name: str, series: Series, notes: list[str]) -> Callable[[float], float]:
    """Return the conversion from a column's unit. If it states none, values that fit only another unit decide."""
    column = series.column
    if column.unit or name in OBSERVATIONS or _is_possible(name, series.sample).any():
        return converter(name, column.unit) or float
    for spellings, convert in INPUTS[name].unit.conversions.items():
        if _is_possible(name, _converted(series.sample, convert)).mean() > 0.5:
            unit = spellings.split()[0].upper()
            notes.append(f"{column.label!r} states no unit, and is read as {unit}, the only one that fits its values.")
            return convert
    return float


def _cuff_readings(
    pressures: Sequence[RowSpill], is_alone: bool, notes: list[str]
) -> tuple[list[CuffReading], dict[str, RowSpill]]:
    """Return the cuff's readings, and by name the pressures that came without enough others to make one."""
    readings = []
    refusals = []
    lone: dict[str, list[tuple[float, float]]] = {}
    for row in measurements_in(line_up(pressures), is_alone, notes):
        given = {name: mmhg for name, mmhg in zip(CUFF_NAMES, row.pressures, strict=True) if mmhg}
        try:
            reading = cuff_reading_in(round(row.time_s * SECOND_US), given)
        except ValueError as error:
            refusals.append((row.time_s, str(error)))
            continue
        if reading:
            readings.append(reading)
        else:
            ((name, mmhg),) = given.items()
            lone.setdefault(name, []).append((row.time_s, mmhg))
    notes += describe_refusals(refusals)
    spills = {name: RowSpill(2) for name in lone}
    for name, pairs in lone.items():
        spills[name].add(np.array(pairs))
    return readings, spills
