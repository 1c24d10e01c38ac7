"""Collects the values of one column of numbers, and lines several such columns up as rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from wardflow.devices.files.contents import Piece
from wardflow.devices.files.layout import MAX_ROW_RATE_HZ, NumberColumn
from wardflow.devices.files.number_names import OBSERVATIONS
from wardflow.devices.files.spill import RowSpill
from wardflow.models.dsp.numeric import Floats

MAX_SAMPLE_VALUES = 2000
MAX_WAVE_STEP_S = 0.75  # a waveform takes a new value sooner than this, and a monitor's rate does not
MIN_WAVE_CHANGES = 10
MIN_WAVE_RATE_HZ = 0.5
MAX_WAVE_LEVEL = 3.0  # a column that is mostly under this is a signal about zero, and no rate


class Series:
    """One column's times and values, at most about one a second. NaN stands for a row in which it is missing."""

    def __init__(self, column: NumberColumn) -> None:
        self.column = column
        self.rows = RowSpill(2)
        self.sample = np.empty(0)  # the first values that are not missing
        self._last_second = -np.inf
        self._last_value = np.nan
        self._last_change_s = -np.inf
        self._changes = 0
        self._rate_hz = 0.0
        self._quick_changes = 0

    def add_piece(self, piece: Piece) -> None:
        time_s = piece.start_s + np.arange(len(piece.samples)) / piece.rate_hz
        self.add(time_s, piece.samples.astype(np.float64), piece.rate_hz)

    def add(self, time_s: Floats, values: Floats, rate_hz: float) -> None:
        """Add the next rows, which come about `rate_hz` times a second."""
        if self.column.name not in OBSERVATIONS:
            values = np.where(values == 0, np.nan, values)
        self._rate_hz = max(self._rate_hz, rate_hz)
        known = ~np.isnan(values)
        if self.column.may_be_waveform and known.any():
            self._count_changes(time_s[known], values[known])
        if rate_hz >= MAX_ROW_RATE_HZ:
            seconds = np.floor(time_s[known] + 1e-6)
            is_first = np.diff(seconds, prepend=self._last_second) > 0
            time_s, values = seconds[is_first], values[known][is_first]
            self._last_second = time_s[-1] if len(time_s) else self._last_second
        if len(self.sample) < MAX_SAMPLE_VALUES:
            self.sample = np.append(self.sample, values[~np.isnan(values)][:MAX_SAMPLE_VALUES])
        self.rows.add(np.column_stack([time_s.round(6), values]))

    def _count_changes(self, time_s: Floats, values: Floats) -> None:
        changed_s = time_s[values != np.append(self._last_value, values[:-1])]
        self._changes += len(changed_s)
        self._quick_changes += int((np.diff(changed_s, prepend=self._last_change_s) < MAX_WAVE_STEP_S).sum())
        self._last_value = values[-1]
        self._last_change_s = changed_s[-1] if len(changed_s) else self._last_change_s

    @property
    def is_waveform(self) -> bool:
        """Whether a column with a name such as RESP holds the waveform, and not the rate."""
        if not (self.column.may_be_waveform and len(self.sample)) or self._rate_hz < MIN_WAVE_RATE_HZ:
            return False
        if self._quick_changes > max(self._changes / 2, MIN_WAVE_CHANGES):
            return True
        is_like_a_count = self._rate_hz < MAX_ROW_RATE_HZ and bool((self.sample == np.abs(self.sample).round()).all())
        return not is_like_a_count and bool(np.mean(self.sample < MAX_WAVE_LEVEL) > 0.5)


def line_up(columns: Sequence[RowSpill]) -> Iterator[Floats]:
    """Yield blocks of rows, each with a time and then every column's value. Of two values at one time, the later wins.

    Each column holds pairs of a time and a value, in order of time.
    """
    sources = [column.blocks() for column in columns]
    waiting = [np.empty((0, 2)) for _ in columns]
    unfinished = set(range(len(columns)))
    while unfinished:
        # Rows are complete up to the column that has been read least far, so read on in that one.
        reach_s = {k: waiting[k][-1, 0] if len(waiting[k]) else -np.inf for k in unfinished}
        behind = min(reach_s, key=reach_s.__getitem__)
        if (block := next(sources[behind], None)) is None:
            unfinished.remove(behind)
        else:
            waiting[behind] = np.vstack([waiting[behind], block])
            reach_s[behind] = block[-1, 0]
        complete_s = min((reach_s[k] for k in unfinished), default=np.inf)
        cuts = [np.searchsorted(pairs[:, 0], complete_s) for pairs in waiting]
        if any(cuts):
            yield _as_rows([pairs[:cut] for pairs, cut in zip(waiting, cuts, strict=True)])
            waiting = [pairs[cut:] for pairs, cut in zip(waiting, cuts, strict=True)]


def _as_rows(columns: Sequence[Floats]) -> Floats:
    time_s = np.unique(np.concatenate([pairs[:, 0] for pairs in columns]))
    rows = np.full((len(time_s), 1 + len(columns)), np.nan)
    rows[:, 0] = time_s
    for k, pairs in enumerate(columns, start=1):
        known = pairs[~np.isnan(pairs[:, 1])]
        rows[np.searchsorted(time_s, known[:, 0]), k] = known[:, 1]
    return rows
