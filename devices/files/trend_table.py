"""Reads the rows of a table of trends, each at its own time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from wardflow.devices.files import timing
from wardflow.devices.files.clocks import MIN_UNIX_TIME_S, in_order
from wardflow.devices.files.layout import MAX_ROW_RATE_HZ
from wardflow.devices.files.roles import plain
from wardflow.devices.files.table import Table
from wardflow.devices.files.trend_clock import TrendClock
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LATEST_US, SECOND_US

BLOCK_CHARACTERS = 2**21  # a table that fits in one block may have its rows in any order
_PATIENT_LABEL = re.compile(r"(patient|subject|case|stay|icustay|patientunitstay|encounter)(id|no|number)?|mrn|pid")


class TrendRows:
    """Yields blocks of rows in order of time, each with the number of rows in a second.

    A row holds the seconds since the first row, and then the values at `positions`.
    """

    def __init__(self, table: Table, time_position: int, positions: Sequence[int], notes: list[str]) -> None:
        self._table = table
        self._positions = positions
        self._notes = notes
        self._clock = TrendClock(table, time_position, notes)
        self._label = table.columns[time_position].label
        self._patient_positions = [
            k for k, column in enumerate(table.columns) if _PATIENT_LABEL.fullmatch(plain(column.label))
        ]
        self._origin_s: float | None = None

    @property
    def start_us(self) -> int:
        """The first row's time once it has been read, or 0 if the table has no clock."""
        earliest_s = 0 if self._clock.is_text else MIN_UNIX_TIME_S
        if self._origin_s is None or not earliest_s <= self._origin_s < LATEST_US / SECOND_US:
            return 0
        return round(self._origin_s * SECOND_US)

    def __iter__(self) -> Iterator[tuple[Floats, float]]:
        wanted = [*self._clock.positions, *self._positions, *self._patient_positions]
        blocks = self._of_one_patient(self._table.blocks(wanted, BLOCK_CHARACTERS))
        first_blocks = list(islice(blocks, 2))
        latest_s = -np.inf
        shared_times = 0
        for block in chain(first_blocks, blocks):
            cells = block.dropna(how="all")
            time_s = self._clock.seconds(cells)
            may_sort = len(first_blocks) == 1 and not self._clock.needs_order
            if may_sort and (np.diff(time_s[np.isfinite(time_s)]) < 0).any():
                order = np.argsort(time_s, kind="stable")
                time_s, cells = time_s[order], cells.iloc[order]
                self._notes.append("The rows are not in order of time, and have been sorted.")
            usable = in_order(time_s, latest_s, cells.index, self._notes, "Correct the times, and sort the rows.")
            if not usable.any():
                continue
            time_s, cells = time_s[usable], cells[usable]
            self._origin_s = time_s[0] if self._origin_s is None else self._origin_s
            rate_hz = 1 / timing.typical_step(time_s) if time_s[-1] > time_s[0] else 0.0
            if rate_hz >= MAX_ROW_RATE_HZ:
                self._notes.append("The rows come faster than one a second. The first value of each second is used.")
            else:
                shared_times += int((np.diff(time_s, prepend=latest_s) == 0).sum())
            latest_s = time_s[-1]
            values = [self._table.numbers(cells[k], self._notes) for k in self._positions]
            yield np.column_stack([time_s - self._origin_s, *values]), rate_hz
        if self._origin_s is None:
            raise ValueError(f"no row has a time in the column {self._label!r}")
        if shared_times:
            self._notes.append(
                f"{shared_times} rows have the time of the row above, and are joined to it. The later value counts."
            )

    def _of_one_patient(self, blocks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Yield the blocks without their columns of patients. Raises ValueError if such a column ever changes."""
        first_patients: dict[int, str] = {}
        for block in blocks:
            for k in self._patient_positions:
                # An id becomes a float in a block that also has an empty cell.
                patients = block[k].dropna().astype("string").str.strip().str.removesuffix(".0")
                if len(patients):
                    others = patients[patients != first_patients.setdefault(k, patients.iloc[0])]
                    if len(others):
                        raise ValueError(
                            f"the table holds more than one patient: {self._table.columns[k].label!r} changes on line "
                            f"{others.index[0]}. Write a file for each patient, and analyse their folder."
                        )
            yield block[sorted({*self._clock.positions, *self._positions})]
