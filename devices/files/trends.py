"""Finds cuff readings that a bedside monitor has stored as channels.

Such a channel repeats each value until the next reading, or is empty between readings.
"""

from collections.abc import Sequence

import numpy as np

from wardflow.devices.cuff_values import reading_of
from wardflow.devices.files.contents import Column, Piece
from wardflow.devices.files.roles import MMHG_PER, first_positions, plain, split_unit, unit_of
from wardflow.models import CuffReading
from wardflow.models.inputs import SECOND_US

PREFIXES = ("nibp", "nbp", "cuff")
NAMES = {
    "systolic": ("systolic", "sys", "sbp", "s", "syst", "systole", "systolicpressure", "systolicbp"),
    "diastolic": ("diastolic", "dia", "dbp", "d", "diast", "dias", "diastole", "diastolicpressure", "diastolicbp"),
    "mean": ("mean", "map", "mbp", "m", "meanpressure", "meanbp"),
}
MAX_READING_SPREAD_S = 3.0  # the three values of one reading may be stored a moment apart


def quantity_of(label: str, prefixes: Sequence[str] = PREFIXES) -> str | None:
    """Return "systolic", "diastolic" or "mean" for a label such as "NIBP Sys", and otherwise None."""
    name = plain(split_unit(label)[0].rpartition("/")[2])
    for quantity, names in NAMES.items():
        if name in [prefix + ending for prefix in prefixes for ending in names]:
            return quantity
    return None


def describe_refusals(refusals: Sequence[tuple[float, str]]) -> list[str]:
    """Return a note on the cuff readings that were refused, given the time and the cause of each."""
    if not refusals:
        return []
    time_s, cause = refusals[0]
    count = "1 cuff reading" if len(refusals) == 1 else f"{len(refusals)} cuff readings"
    return [f"Left out {count} as incomplete or impossible: at {time_s:.0f} s, {cause}."]


class Trends:
    """Collects the changes in a file's cuff channels, and groups them into readings.

    `quantities` says which pressure is at each column's position. It is empty if the file has no cuff channels.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        positions = first_positions(columns, quantity_of)
        is_complete = "systolic" in positions and "diastolic" in positions
        self.quantities = {k: quantity for quantity, k in positions.items()} if is_complete else {}
        self._scales = {k: MMHG_PER.get(plain(unit_of(columns[k])), 1.0) for k in self.quantities}
        self._last = dict.fromkeys(self.quantities, 0.0)
        self._changes: list[tuple[float, str, float]] = []  # time, quantity and new value, where 0 is missing

    def add(self, piece: Piece) -> None:
        position = piece.position
        values = np.nan_to_num(piece.samples, posinf=0.0, neginf=0.0) * self._scales[position]
        for at in np.flatnonzero(np.diff(values, prepend=self._last[position])):
            self._changes.append((piece.start_s + at / piece.rate_hz, self.quantities[position], float(values[at])))
        self._last[position] = values[-1]

    def readings(self, notes: list[str]) -> tuple[CuffReading, ...]:
        readings = []
        refusals = []
        for time_s, values in self._group_changes():
            try:
                readings.append(reading_of(round(time_s * SECOND_US), *map(values.get, NAMES)))
            except ValueError as error:
                refusals.append((time_s, str(error)))
        notes += describe_refusals(refusals)
        return tuple(readings)

    def _group_changes(self) -> list[tuple[float, dict[str, float]]]:
        """Return the time and the pressures of each reading. A pressure that did not change keeps its last value."""
        current: dict[str, float] = {}
        groups: list[tuple[float, dict[str, float]]] = []
        for time_s, quantity, value in sorted(self._changes):
            if value:
                if not groups or time_s > groups[-1][0] + MAX_READING_SPREAD_S:
                    groups.append((time_s, dict(current)))
                _, pressures = groups[-1]
                pressures[quantity] = value
            current[quantity] = value
        return groups
