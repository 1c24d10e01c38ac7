"""One column of a recording's vitals, summarised in bounded memory for the facts and the plots."""

from collections import Counter

import numpy as np

from wardflow.models.dsp.numeric import Floats
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S

MISSED_STEPS = 2.5  # a line is broken where values stop for this many of their usual steps
MIN_ROUNDS_BREAK_S = 9 * 3600  # spot checks are irregular, so they are joined unless a whole shift has none


class Track:
    """Counts every value, and keeps at most about `max_points` of them to draw. No extreme is lost."""

    def __init__(self, max_points: int) -> None:
        self.count = 0
        self._max_points = max_points
        self._tally: Counter[float] = Counter()  # the vitals are rounded, so they have few distinct values
        self._time_s = np.empty(0)
        self._values = np.empty(0)
        self._bin_s = 0.0  # once there are too many points, each bin this long keeps only its lowest and highest

    def add(self, time_s: Floats, values: Floats) -> None:
        """Add the next rows. NaN is unknown."""
        known = ~np.isnan(values)
        self.count += int(known.sum())
        self._tally.update(values[known].round(3).tolist())
        self._time_s = np.append(self._time_s, time_s[known])
        self._values = np.append(self._values, values[known])
        if len(self._values) > self._max_points:
            self._thin()
        while len(self._values) > self._max_points:
            self._bin_s = 2 * self._bin_s or 4 * self._usual_step_s()
            self._thin()

    def _thin(self) -> None:
        if not self._bin_s:
            return
        bins = self._time_s // self._bin_s
        order = np.lexsort((self._values, bins))
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        lasts = np.append(firsts[1:], len(bins)) - 1
        kept = np.union1d(order[firsts], order[lasts])
        self._time_s, self._values = self._time_s[kept], self._values[kept]

    def _usual_step_s(self) -> float:
        return max(float(np.median(np.diff(self._time_s))), 1.0) if len(self._time_s) > 1 else 1.0

    def lowest_median_highest(self) -> tuple[float, float, float]:
        values = sorted(self._tally)
        counted = np.cumsum([self._tally[value] for value in values])
        below, above = np.searchsorted(counted, [(self.count + 1) // 2, self.count // 2 + 1])
        return values[0], (values[below] + values[above]) / 2, values[-1]

    def points(self) -> tuple[Floats, Floats]:
        """Return the times and values to draw, with a NaN wherever the line must be broken."""
        step_s = self._usual_step_s()
        max_gap_s = MISSED_STEPS * max(step_s, self._bin_s)
        if step_s > MAX_STREAM_INTERVAL_S and not self._bin_s:
            max_gap_s = max(max_gap_s, MIN_ROUNDS_BREAK_S)
        breaks = np.flatnonzero(np.diff(self._time_s) > max_gap_s) + 1
        return np.insert(self._time_s, breaks, self._time_s[breaks - 1]), np.insert(self._values, breaks, np.nan)
