"""Reads the rows of a table of trends, each at its own time."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from wardflow.devices.files import timing
from wardflow.devices.files.clocks import MIN_UNIX_TIME_S, in_order
from wardflow.devices.files.table import Table
from wardflow.devices.files.trend_clock import TrendClock
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LATEST_US, SECOND_US

BLOCK_CHARACTERS = 2**21  # a table that fits in one block may have its rows in any order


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
        self._origin_s: float | None = None

    @property
    def start_us(self) -> int:
        """The first row's time once it has been read, or 0 if the table has no clock."""
        earliest_s = 0 if self._clock.is_text else MIN_UNIX_TIME_S
        if self._origin_s is None or not earliest_s <= self._origin_s < LATEST_US / SECOND_US:
            return 0
        return round(self._origin_s * SECOND_US)

    def __iter__(self) -> Iterator[tuple[Floats, float]]:
        blocks = self._table.blocks([*self._clock.positions, *self._positions], BLOCK_CHARACTERS)
        first_blocks = list(islice(blocks, 2))
        latest_s = -np.inf
        shared_times = 0
        for block in chain(first_blocks, blocks):
            cells = block.dropna(how="all")
            time_s = self._clock.seconds(cells)
            if len(first_blocks) == 1 and (np.diff(time_s[np.isfinite(time_s)]) < 0).any():
                order = np.argsort(time_s, kind="stable")
                time_s, cells = time_s[order], cells.iloc[order]
                self._notes.append("The rows are not in order of time, and have been sorted.")
            usable = in_order(time_s, latest_s, cells.index, self._notes, "Correct the times, and sort the rows.")
            if not usable.any():
                continue
            time_s, cells = time_s[usable], cells[usable]
            self._origin_s = time_s[0] if self._origin_s is None else self._origin_s
            rate_hz = 1 / timing.typical_step(time_s) if time_s[-1] > time_s[0] else 0.0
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
