"""Reads a CSV file: its waveforms as evenly spaced samples, or its trends as rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from wardflow.devices.files import timing
from wardflow.devices.files.cells import CellReader
from wardflow.devices.files.clocks import MIN_UNIX_TIME_S, Clock, in_order, unix_unit
from wardflow.devices.files.contents import PIECE_SAMPLES, Contents, Piece
from wardflow.devices.files.number_names import match_label
from wardflow.devices.files.pressure_pairs import split_pressure_pairs
from wardflow.devices.files.roles import find_column, list_labels, role_of
from wardflow.devices.files.table import Table
from wardflow.devices.files.trend_table import TrendRows
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LATEST_US, SECOND_US
from wardflow.models.outputs import to_datetime

SORT_OR_GIVE_RATE = "Sort the rows by time, or give the sampling rate with --rate to ignore the times."
MAX_SPACING_ROWS = 2
HELD_BACK_ROWS = 4000  # left over for the next block, so that the last block is long enough to show its rate


def open_csv(path: Path, time: str | None, rate_hz: float | None, notes: list[str]) -> Contents:
    """Open a CSV file whose samples are timed by `rate_hz`, or else by its time column, which `time` may name."""
    file = CsvFile(split_pressure_pairs(Table.open(path, _is_known)), time, rate_hz, notes)
    return Contents("CSV", file.table.columns, file.pieces, file.beginning(), file)


def _is_known(label: str) -> bool:
    return timing.is_time(label) or timing.may_be_time(label) or bool(role_of(label) or match_label(label))


class CsvFile:
    """A table and its time column."""

    def __init__(self, table: Table, time: str | None, rate_hz: float | None, notes: list[str]) -> None:
        self.table = table
        self._rate_hz = rate_hz
        self._notes = notes
        self._is_time_named = bool(time)
        self._time_position = None if rate_hz else _time_column(table, time)
        self._readers: dict[int, CellReader] = {}

    @property
    def has_times(self) -> bool:
        return self._time_position is not None

    @property
    def time_positions(self) -> list[int]:
        """The columns that hold a time or a date."""
        labels = [column.label for column in self.table.columns]
        named = [k for k, label in enumerate(labels) if timing.is_time(label) or timing.is_date(label)]
        return named if self._time_position is None else [self._time_position, *named]

    def beginning(self) -> datetime | None:
        """Return the time of the first sample, if the table has clock times."""
        return None if self._time_position is None else _beginning(self.table, self._time_position)

    def is_slower_than(self, rate_hz: float) -> bool:
        """Return whether the first rows surely come less often than this. If their times are unclear, they may not."""
        position = self._time_position
        assert position is not None
        try:
            cells = next(self.table.blocks([position], 2**16))[position].dropna()
            unix = unix_unit(cells.iloc[0]) if len(cells) and cells.dtype.kind in "iuf" else None
            time_s = Clock(self.table, position, [], unix[1] if unix else None).seconds(cells)
            return timing.typical_step(np.sort(time_s[np.isfinite(time_s)])) * rate_hz > 1
        except ValueError:
            return False

    def read_as_numbers(self, names: Mapping[int, str]) -> None:
        """Say which measurement or observation is at each position. Words there will not make the file unreadable."""
        self._readers = {k: CellReader(self.table.columns[k].label, name) for k, name in names.items()}
        self.table = replace(self.table, readers=self._readers)

    def notes_on_cells(self) -> list[str]:
        """Describe the cells of those columns that could not be read."""
        return [note for reader in self._readers.values() for note in reader.notes()]

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        if self._rate_hz:
            return _untimed(self.table, positions, self._rate_hz, self._notes)
        return _pieces(_timed_rows(self.table, self._time_beside(positions), positions, self._notes), positions)

    def trend_rows(self, positions: Sequence[int]) -> TrendRows:
        return TrendRows(self.table, self._time_beside(positions), positions, self._notes)

    def _time_beside(self, positions: Sequence[int]) -> int:
        if self._time_position is None or (self._time_position in positions and not self._is_time_named):
            raise ValueError(
                f"no time column among {list_labels(self.table.columns)}. "
                "Give the sampling rate with --rate, or --map time=COLUMN."
            )
        return self._time_position


def _time_column(table: Table, wanted: str | None) -> int | None:
    """Find the time column, preferring one that states its unit. With no header, it is the first column."""
    if wanted:
        return find_column(table.columns, wanted)
    named = [k for k, column in enumerate(table.columns) if timing.is_time(column.label)]
    if not any(role_of(column.label) for column in table.columns):
        named = named or [k for k, column in enumerate(table.columns) if timing.may_be_time(column.label)]
    unnamed = None if table.has_header else 0
    return min(named, key=lambda k: timing.stated_unit_s(table.columns[k]) is None, default=unnamed)


def _beginning(table: Table, position: int) -> datetime | None:
    """Return the time of the first row, if the column holds clock times."""
    clock = Clock(table, position, [])
    try:
        first_block = next(table.blocks([position], 2**14))
        first_s = next(filter(np.isfinite, clock.seconds(first_block[position])), -1.0)
    except ValueError:  # the error is raised again when the samples are read, unless a worse one comes first
        return None
    earliest_s = 0 if clock.is_text else MIN_UNIX_TIME_S
    is_clock_time = earliest_s <= first_s < LATEST_US / SECOND_US
    return to_datetime(round(first_s * SECOND_US)) if is_clock_time else None


def _untimed(table: Table, positions: Sequence[int], rate_hz: float, notes: list[str]) -> Iterator[Piece]:
    """Read a table that has a sampling rate in place of times.

    An empty row or two is taken as mere spacing, and a longer run of them as missing samples.
    """
    signals = [position for position in positions if position not in table.readers]
    max_spacing = MAX_SPACING_ROWS if signals else 0  # among trends, an empty row is a time with nothing measured
    done = 0  # samples so far
    empty = 0  # rows since the last sample
    for block in table.blocks(positions):
        filled = np.flatnonzero(block[signals or list(positions)].notna().any(axis="columns"))
        gaps = np.diff(filled, prepend=-1 - empty) - 1
        if ((gaps > 0) & (gaps <= max_spacing)).any():
            notes.append(
                f"Up to {MAX_SPACING_ROWS} empty rows in a row are skipped. Longer runs count as missing samples."
            )
        if not len(filled):
            empty += len(block)
            continue
        gaps[gaps <= max_spacing] = 0
        done += int(gaps[0])  # a gap before the block's first sample only delays the piece
        gaps[0] = 0
        rows = np.cumsum(gaps + 1) - 1
        for position in positions:
            samples = np.full(rows[-1] + 1, np.nan)
            samples[rows] = table.numbers(block[position].iloc[filled], notes)
            yield Piece(position, done / rate_hz, rate_hz, samples)
        done += int(rows[-1]) + 1
        empty = len(block) - 1 - int(filled[-1])


def _timed_rows(table: Table, position: int, positions: Sequence[int], notes: list[str]) -> Iterator[Floats]:
    """Yield blocks of rows in order of time. A row holds the seconds since the first row, and then the values."""
    clock = Clock(table, position, notes)
    origin_s = None
    latest_s = -np.inf
    for block in table.blocks([position, *positions]):
        cells = block.dropna(how="all")
        time_s = clock.seconds(cells[position])
        usable = in_order(time_s, latest_s, cells.index, notes, SORT_OR_GIVE_RATE)
        if usable.any():
            time_s, cells = time_s[usable], cells[usable]
            if origin_s is None:
                origin_s = time_s[0]
            latest_s = time_s[-1]
            yield np.column_stack([(time_s - origin_s).round(6), *(table.numbers(cells[k], notes) for k in positions)])


def _pieces(blocks: Iterable[Floats], positions: Sequence[int]) -> Iterator[Piece]:
    """Cut timed rows into pieces of evenly spaced samples."""

    def runs(rows: Floats) -> Iterator[Piece]:
        for first, stop, start_s, rate_hz in timing.find_runs(rows[:, 0]):
            for k, position in enumerate(positions, start=1):
                yield Piece(position, start_s, rate_hz, rows[first:stop, k])

    rows = np.empty((0, len(positions) + 1))
    for block in blocks:
        rows = np.vstack([rows, block])
        if len(rows) > PIECE_SAMPLES:
            # Rounding can give several rows one time. Cut before the first of them, which is truly at that time.
            cut = int(np.searchsorted(rows[:, 0], rows[-HELD_BACK_ROWS, 0])) or len(rows)
            yield from runs(rows[:cut])
            rows = rows[cut:]
    yield from runs(rows)
