"""Waveforms from a CSV file."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from wardflow.devices.files import timing
from wardflow.devices.files.recording import Recording
from wardflow.devices.files.roles import assign_roles, find_column, listing, role_of
from wardflow.devices.files.table import Table
from wardflow.devices.files.timing import Run
from wardflow.models import Waveform
from wardflow.models.numeric import Floats
from wardflow.models.signals import MAX_RATE_HZ, MIN_RATE_HZ, SECOND_US

MOST_DISORDERED = 0.01  # of the rows; more are a broken clock or a shuffled file
LONGEST_S = 366 * 86_400
DAY_S = 86_400


def read_csv(path: Path, mapping: Mapping[str, str], rate_hz: float | None) -> Recording:
    table = Table.open(path, lambda label: timing.is_time(label) or role_of(label) is not None)
    notes: list[str] = []
    choices = assign_roles(table.columns, {role: name for role, name in mapping.items() if role != "time"}, notes)
    positions = [choice.position for choice in choices.values()]
    clock = None if rate_hz else _time_column(table, mapping.get("time"), positions)
    cells = table.read(positions if clock is None else [clock, *positions])

    if clock is None:
        filled = np.flatnonzero(cells.notna().any(axis="columns"))
        cells = cells.iloc[: filled[-1] + 1 if len(filled) else None]
        runs = [Run(0, len(cells), 0.0, cast(float, rate_hz))]
    else:
        cells = cells.dropna(how="all")
        time_s = _seconds(table, cells[clock], notes)
        usable = _in_order(time_s, cells.index, notes)
        cells, time_s = cells[usable], time_s[usable] - time_s[usable][0]
        if time_s[-1] > LONGEST_S:
            raise ValueError(f"its times span {time_s[-1] / DAY_S:.3g} days, and the limit is a year")
        runs = timing.find_runs(time_s)

    waveforms = []
    for role, choice in choices.items():
        with np.errstate(over="ignore"):
            samples = (table.numbers(cells[choice.position], notes) * choice.scale).astype(np.float32)
        for first, stop, start_s, run_hz in runs:
            waveforms.append(Waveform(role, round(start_s * SECOND_US), run_hz, samples[first:stop]))
    return Recording(tuple(waveforms), {role: choice.label for role, choice in choices.items()}, notes=tuple(notes))


def _time_column(table: Table, wanted: str | None, taken: list[int]) -> int:
    if wanted:
        return find_column(table.columns, wanted)
    named = [k for k, column in enumerate(table.columns) if timing.is_time(column.label)]
    if named:
        return min(named, key=lambda k: timing.stated_unit_s(table.columns[k]) is None)
    if not table.has_header and 0 not in taken:
        return 0
    raise ValueError(
        f"no time column among {listing(table.columns)}. Give the sampling rate with --rate, or --map time=COLUMN."
    )


def _seconds(table: Table, cells: "pd.Series[Any]", notes: list[str]) -> Floats:
    column = table.columns[cast(int, cells.name)]
    written = cells.dropna()
    if len(written) and ":" in str(written.iloc[0]):
        return clock_seconds(cells)
    times = table.numbers(cells, notes)
    if unit_s := timing.stated_unit_s(column):
        return times * unit_s
    step = timing.typical_step(np.fmax.accumulate(times[np.isfinite(times)]))
    # The allowed rates span less than a factor of 1000, so at most one unit fits.
    for name, unit_s in (("seconds", 1.0), ("milliseconds", 1e-3), ("microseconds", 1e-6), ("nanoseconds", 1e-9)):
        if 0.9 * MIN_RATE_HZ <= 1.0 / (step * unit_s) <= 1.1 * MAX_RATE_HZ and step != 1.0:
            if unit_s != 1.0:
                notes.append(f"{column.label!r} states no unit, and is read as {name}.")
            return times * unit_s
    raise ValueError(
        f"{column.label!r} rises by {step:.4g} a row and states no unit, so the sampling rate is unclear or is outside "
        f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. Give it with --rate, or name the column time_s or time_ms."
    )


def clock_seconds(cells: "pd.Series[Any]") -> Floats:
    """Seconds from ISO dates and times, or from times of day, which may pass midnight."""
    text = cells.astype("string").str.strip("'[] ")
    with warnings.catch_warnings(action="ignore"):
        dated = pd.to_datetime(text.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce")
    if dated.notna().any():
        return np.asarray((dated - dated.min()).dt.total_seconds(), dtype=np.float64)
    # Any other date is passed over, since 01/02 cannot be read without guessing. The time of day is enough.
    parts = text.str.extract(r"(?:(\d+):)?(\d+):(\d+)(?:[.,_](\d+))?\s*([AaPp])?")
    hours, minutes, seconds = (parts[k].astype("Float64").to_numpy(np.float64, na_value=np.nan) for k in range(3))
    half = parts[4].str.lower()
    hours = np.where(half.isna(), np.nan_to_num(hours), hours % 12 + 12 * (half == "p").fillna(False).to_numpy(bool))
    time_s = 3600 * hours + 60 * minutes + seconds + ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    known = np.isfinite(time_s)
    time_s[known] += DAY_S * np.cumsum(np.diff(time_s[known], prepend=0.0) < -DAY_S / 2)
    return np.asarray(time_s, dtype=np.float64)


def _in_order(time_s: Floats, lines: "pd.Index[int]", notes: list[str]) -> "np.ndarray[Any, np.dtype[np.bool_]]":
    """Which rows have a time that is not before an earlier row's."""
    known = np.isfinite(time_s)
    usable = known & (time_s >= np.fmax.accumulate(np.where(known, time_s, np.nan)))
    if usable.sum() < 2:
        raise ValueError("it has fewer than two rows with a time that advances")
    if not usable.all():
        first = int(np.argmin(usable))
        fault = f"line {lines[first]} " + ("goes back in time" if known[first] else "has no time")
        if (~usable).sum() > max(MOST_DISORDERED * len(usable), 1):
            raise ValueError(f"{fault}, and {(~usable).sum()} rows in all are out of order. --rate ignores the times.")
        notes.append(f"{(~usable).sum()} rows are left out for their time: {fault}.")
    return np.asarray(usable)
