"""Works out what happened to a patient's pressure: its low spells, its episodes and its calm time.

This is the truth that warnings are scored against. It comes from the recording's own means, and looks ahead in time.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from wardflow.models.dsp.numeric import Flags, Floats, Indices

MINUTE_S = 60
DAY_MINUTES = 1440
USUAL_LIMIT_MMHG = 65.0
MIN_MEAN_MMHG = 20.0  # a mean outside this range is a flush, a zeroing or a gap
MAX_MEAN_MMHG = 200.0
MEDIAN_MINUTES = 5
MIN_MEDIAN_COUNT = 3
MIN_SPELL_MINUTES = 15
CLEAR_MINUTES = 30  # an episode follows this long at or over the limit
HORIZON_MINUTES = 60
MIN_LEAD_MINUTES = 5  # a later warning leaves no time to act
MAX_CUFF_GAP_MINUTES = 65  # a low reading is confirmed by a second one within this time
SPARSE_MINUTES = 15  # how often a line is read to imitate a cuff


@dataclass(frozen=True, slots=True)
class Course:
    """What one patient's pressure did.

    Attributes:
        pressure: Each minute's mean pressure, or NaN if it is unknown.
        known_then: Each minute's pressure as it could be known at the time, which is what a threshold acts on.
        low: Whether each minute is in a low spell.
        low_ahead: Whether a low spell's minute falls in the hour from each minute.
        calm: Whether each minute is calm: at or over the limit, with no low spell in the next hour.
        spells: A row for each low spell: its first minute, and the minute after its last.
        episodes: The first minute of each episode.
        moments_s: The moments at which a risk is scored. Each is the last second whose input the risk may have used.
        outcomes: Whether pressure went low in the hour after each of those moments.
        latest_mmhg: The latest mean at each of those moments.
    """

    pressure: Floats
    known_then: Floats
    low: Flags
    low_ahead: Flags
    calm: Flags
    spells: Indices
    episodes: Indices
    moments_s: Floats
    outcomes: Flags
    latest_mmhg: Floats

    @property
    def minutes(self) -> int:
        return len(self.pressure)

    @property
    def watched_minutes(self) -> int:
        """The minutes whose pressure is known. Bed-days are counted from these, so a gap flatters no rate."""
        return int(np.count_nonzero(~np.isnan(self.pressure)))

    @property
    def moment_minutes(self) -> Indices:
        """The minute of each moment at which a risk is scored."""
        return minute_of(self.moments_s)


def minute_of(times_s: ArrayLike) -> Indices:
    return np.asarray(np.floor_divide(np.asarray(times_s), MINUTE_S), dtype=np.int64)


def runs(flags: Flags) -> Indices:
    """Return a row for each run of true values: its first index, and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def any_within(flags: Flags, first: int, last: int) -> Flags:
    """Return, for each index `i`, whether any flag from `i + first` to `i + last` is true. Both ends count."""
    totals = np.concatenate(([0], np.cumsum(flags)))
    indices = np.arange(len(flags))
    starts = np.clip(indices + first, 0, len(flags))
    stops = np.clip(indices + last + 1, 0, len(flags))
    return totals[stops] > totals[starts]


def latest_at(times_s: ArrayLike, values: ArrayLike, moments_s: Floats, max_age_s: float = math.inf) -> Floats:
    """Return the latest known value at or before each moment, or NaN if there is none. The times must be in order."""
    series = np.asarray(values, dtype=float)
    known = ~np.isnan(series)
    times = np.concatenate(([-np.inf], np.asarray(times_s, dtype=float)[known]))
    latest = np.searchsorted(times, moments_s, side="right") - 1
    return np.where(moments_s - times[latest] <= max_age_s, np.concatenate(([np.nan], series[known]))[latest], np.nan)


def minute_ends_s(minutes: int) -> Floats:
    """Return the last second of each minute."""
    return np.arange(minutes) * float(MINUTE_S) + (MINUTE_S - 1)


def _usable(times_s: ArrayLike, means_mmhg: ArrayLike) -> tuple[Floats, Floats]:
    """Return the means that can be a patient's, and their times, in order of time."""
    times = np.asarray(times_s, dtype=float)
    means = np.asarray(means_mmhg, dtype=float)
    kept = np.flatnonzero((means >= MIN_MEAN_MMHG) & (means <= MAX_MEAN_MMHG) & (times >= 0))
    kept = kept[np.argsort(times[kept], kind="stable")]
    return times[kept], means[kept]


def _length_minutes(times_s: ArrayLike, duration_s: float) -> int:
    last_s = np.max(np.asarray(times_s, dtype=float), initial=0.0)
    return max(int(last_s // MINUTE_S) + 1, math.ceil(duration_s / MINUTE_S))


def minute_means(times_s: ArrayLike, means_mmhg: ArrayLike, duration_s: float = 0.0) -> Floats:
    """Return each minute's mean pressure: the median of its means from 20 to 200, or NaN if it has none."""
    times, means = _usable(times_s, means_mmhg)
    minutes = minute_of(times)
    ordered = means[np.lexsort((means, minutes))]
    present, firsts, counts = np.unique(minutes, return_index=True, return_counts=True)
    result = np.full(_length_minutes(times_s, duration_s), np.nan)
    result[present] = (ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2
    return result


def _median_of_five(means: Floats, before: int) -> Floats:
    """Return the median of the five minutes that begin `before` minutes earlier, or NaN if it has under three."""
    padded = np.pad(means, (before, MEDIAN_MINUTES - 1 - before), constant_values=np.nan)
    windows = np.sort(sliding_window_view(padded, MEDIAN_MINUTES), axis=1)  # NaN sorts last
    counts = np.count_nonzero(~np.isnan(windows), axis=1)
    rows = np.arange(len(means))
    medians = (windows[rows, (counts - 1) // 2] + windows[rows, counts // 2]) / 2
    return np.where(counts >= MIN_MEDIAN_COUNT, medians, np.nan)


def _episodes(spells: Indices, is_normal: Flags) -> Indices:
    """Return the first minute of each spell that follows 30 minutes that are all known to be normal."""
    firsts = spells[:, 0]
    is_interrupted = any_within(~is_normal, -CLEAR_MINUTES, -1)
    return firsts[(firsts >= CLEAR_MINUTES) & ~is_interrupted[firsts]]


def line_course(
    times_s: ArrayLike, means_mmhg: ArrayLike, limit_mmhg: float = USUAL_LIMIT_MMHG, duration_s: float = 0.0
) -> Course:
    """Work out the course of a patient with an arterial line, from means that come once a minute or more often.

    The means may include flushes, zeros and NaN. `duration_s` is needed only if the recording outlasts `times_s`.
    """
    means = minute_means(times_s, means_mmhg, duration_s)
    pressure = _median_of_five(means, before=MEDIAN_MINUTES // 2)
    known_then = _median_of_five(means, before=MEDIAN_MINUTES - 1)

    dips = runs(pressure < limit_mmhg)
    spells = dips[dips[:, 1] - dips[:, 0] >= MIN_SPELL_MINUTES]
    low = np.zeros(len(means), dtype=bool)
    for first, stop in spells:
        low[first:stop] = True
    low_ahead = any_within(low, 0, HORIZON_MINUTES)

    is_scored = (known_then >= limit_mmhg) & ~any_within(low, -CLEAR_MINUTES, MIN_LEAD_MINUTES)
    ends_s = minute_ends_s(len(means))
    return Course(
        pressure=pressure,
        known_then=known_then,
        low=low,
        low_ahead=low_ahead,
        calm=(pressure >= limit_mmhg) & ~low_ahead,
        spells=spells,
        episodes=_episodes(spells, pressure >= limit_mmhg),
        moments_s=ends_s[is_scored],
        outcomes=low_ahead[is_scored],
        latest_mmhg=latest_at(ends_s, means, ends_s[is_scored]),
    )


def cuff_course(
    times_s: ArrayLike, means_mmhg: ArrayLike, limit_mmhg: float = USUAL_LIMIT_MMHG, duration_s: float = 0.0
) -> Course:
    """Work out the course of a patient who has only cuff readings. The risk is scored at the readings.

    A low spell is two or more readings in a row under the limit, each within 65 minutes of the one before. To score
    warnings, each reading stands for the pressure until the next one, or for 65 minutes.
    """
    times, means = _usable(times_s, means_mmhg)
    max_gap_s = MAX_CUFF_GAP_MINUTES * MINUTE_S
    horizon_s = HORIZON_MINUTES * MINUTE_S
    is_under = means < limit_mmhg
    gaps_s = np.diff(times, append=np.inf)
    is_confirmed = is_under & np.roll(is_under, -1) & (gaps_s <= max_gap_s)

    def count_until(flags: Flags, until_s: Floats, side: Literal["left", "right"] = "right") -> Indices:
        return np.searchsorted(times[flags], until_s, side=side)

    was_under = count_until(is_under, times) > count_until(is_under, times - CLEAR_MINUTES * MINUTE_S, "left")
    is_scored = ~was_under & (gaps_s > 0) & (gaps_s <= horizon_s)
    outcomes = count_until(is_confirmed, times + horizon_s) > count_until(is_confirmed, times)

    ends_s = minute_ends_s(_length_minutes(times_s, duration_s))
    pressure = latest_at(times, means, ends_s, max_gap_s)
    low = latest_at(times, is_confirmed | np.roll(is_confirmed, 1), ends_s, max_gap_s) == 1
    low_ahead = any_within(low, 0, HORIZON_MINUTES)
    spells = runs(low)
    return Course(
        pressure=pressure,
        known_then=pressure,
        low=low,
        low_ahead=low_ahead,
        calm=(pressure >= limit_mmhg) & ~low_ahead,
        spells=spells,
        episodes=_episodes(spells, pressure >= limit_mmhg),
        moments_s=times[is_scored],
        outcomes=outcomes[is_scored],
        latest_mmhg=means[is_scored],
    )


def sparse_minutes(means: Floats) -> Indices:
    """Return the minutes at which a cuff would read a line's `minute_means`: every fifteenth, if it has a mean."""
    minutes = np.arange(0, len(means), SPARSE_MINUTES)
    return minutes[~np.isnan(means[minutes])]


def read_sparsely(course: Course, minutes: Indices) -> Course:
    """Return a line's course with the risk scored only at these minutes. The outcomes still come from the line."""
    kept = np.isin(course.moment_minutes, minutes)
    return replace(
        course, moments_s=course.moments_s[kept], outcomes=course.outcomes[kept], latest_mmhg=course.latest_mmhg[kept]
    )
