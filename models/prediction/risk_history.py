"""Remembers where a patient's mean pressure has been, and works out the terms of the risk from that.

The history is the share of recent time that was spent at each pressure, over four lengths of memory. It does not depend
on the patient's limit, so a new limit applies to the past at once. Nor does it depend on how often pressure is taken.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import SECOND_US
from wardflow.models.prediction.line_minutes import MAX_STREAM_GAP_S, LineMinutes
from wardflow.models.risk_profile import Terms, logistic

MEMORIES_S = np.array([15 * 60.0, 3600.0, 4 * 3600.0, 24 * 3600.0])  # time constants of exponential forgetting
LOWEST_MMHG = 36.0  # a pressure beyond these two counts as the nearer one
HIGHEST_MMHG = 150.0
LEVEL_MMHG = 2.0
LEVELS_MMHG = np.arange(LOWEST_MMHG, HIGHEST_MMHG + 1, LEVEL_MMHG)

MIN_WATCHED_S = 570  # a new line gives no warning for ten minutes, while it is still being levelled and flushed
LINE_TTL_S = 600  # how long a line's last value is judged by
MIN_READING_TTL_S = 2 * 3600  # a reading is judged by for two of its intervals, within these bounds
MAX_READING_TTL_S = 5 * 3600
FIRST_READING_S = 900  # the time that the first reading stands for
MAX_READING_S = 3600  # a later one stands for the time since the one before, up to this
MIN_SPACING_S = 300

# The scales of the terms, as logarithms of pressure, so 0.03 is about 3%.
BORDER_SCALE = 0.03
MIN_VARIABILITY = 0.02
MIN_MARGIN = -3.0  # in standard deviations
MAX_MARGIN = 8.0
MIN_BORDER_SHARE = 0.003
USUAL_LIMIT_MMHG = 65.0


class _Slide(NamedTuple):
    """What counts as a steady slide towards the limit. The first two are logarithms of pressure."""

    min_so_far: float  # by which an average is under the next longer one
    min_lately: float  # the same, one length of memory shorter: it is still going down
    reach: float  # the limit is no further away than this share of the slide so far


FAST_SLIDE = _Slide(min_so_far=0.06, min_lately=0.015, reach=0.7)  # over an hour or two
SLOW_SLIDE = _Slide(min_so_far=0.03, min_lately=0.01, reach=0.5)  # over many hours


class Outlook(NamedTuple):
    """What a history says about a patient with a given limit."""

    terms: Terms
    distance: float  # the logarithm of the present pressure over the limit
    fall: float  # the logarithm of the last hour's average over the present pressure, or 0 if that is negative
    is_sliding: bool  # whether pressure has been going down steadily, and will soon reach the limit if it goes on
    hour_mmhg: float  # the average pressure of about the last hour
    hour_share_low: float  # the share of that time that was spent under the limit


class _Averages(NamedTuple):
    """The averages over one memory, in the order of `_level_values`."""

    distance: float
    square: float  # of that distance
    under: float  # the share of time under the limit
    at_border: float  # the same with a soft edge, so that time just over the limit counts in part


@lru_cache(maxsize=64)
def _level_values(limit_mmhg: float) -> Floats:
    """Return the quantities that are averaged over time, with a row for each and a column for each level."""
    distance = np.log(LEVELS_MMHG / limit_mmhg)
    under = np.clip(0.5 + (limit_mmhg - LEVELS_MMHG) / LEVEL_MMHG, 0, 1)
    at_border = 1 / (1 + np.exp(distance / BORDER_SCALE))
    return np.array([np.ones_like(distance), distance, distance**2, under, at_border])


def _is_sliding(now: float, quarter: float, hour: float, hours: float) -> bool:
    """Whether pressure will soon reach the limit if it goes on. Each argument is its distance over one memory."""

    def fits(slide: _Slide, shortest: float, middle: float, longest: float) -> bool:
        so_far = longest - middle
        return so_far > slide.min_so_far and middle - shortest > slide.min_lately and shortest < slide.reach * so_far

    return fits(FAST_SLIDE, now, quarter, hour) or (now <= quarter and fits(SLOW_SLIDE, quarter, hour, hours))


class PressureHistory(Struct):
    """One patient's mean pressures, from a line while it works and otherwise from a cuff."""

    # A row for each memory. It adds up to 1 once the patient has been watched for much longer than that memory.
    shares: Floats = field(default_factory=lambda: np.zeros((len(MEMORIES_S), len(LEVELS_MMHG))))
    mean_mmhg: float = math.nan  # the present pressure
    time_us: int | None = None  # when that was measured
    gap_s: float = math.inf  # the time from the pressure before it
    is_stream: bool = False  # whether it is from a line that gives a value every minute or two
    line: LineMinutes = field(default_factory=LineMinutes)

    @property
    def stands_for_s(self) -> float:
        """How much time the present pressure stands for."""
        if self.is_stream:
            return self.gap_s if self.gap_s <= MAX_STREAM_GAP_S else 60.0
        return FIRST_READING_S if math.isinf(self.gap_s) else min(self.gap_s, MAX_READING_S)

    @property
    def is_confirmed(self) -> bool:
        """Whether the present pressure may raise an alert. A line that has just started may be settling."""
        if not self.is_stream:
            return True
        watched_s = float(self.shares[-1].sum() * MEMORIES_S[-1])
        return self.line.is_settled and watched_s >= MIN_WATCHED_S

    def is_current(self, now_us: int) -> bool:
        """Whether there is a pressure that is recent enough to judge by."""
        if self.time_us is None:
            return False
        ttl_s = LINE_TTL_S if self.is_stream else min(max(2 * self.gap_s, MIN_READING_TTL_S), MAX_READING_TTL_S)
        return now_us - self.time_us <= ttl_s * SECOND_US

    def add_line(self, time_us: int, mean_mmhg: float) -> bool:
        """Record a line's mean. Return whether there is a new present pressure, as there is once a minute."""
        line = self.line
        if not line.add(time_us, mean_mmhg) or self._gap_s(time_us) <= 0:
            return False
        if line.is_stream and not line.is_settled and self.is_stream and self.is_current(time_us):
            return False  # the values just after a flush or a zeroing are often wrong
        self._record(time_us, line.mean_mmhg, line.is_stream)
        return True

    def add_cuff(self, time_us: int, mean_mmhg: float) -> bool:
        """Record a cuff's mean. Return False if it is passed over, because it is old or a line is working."""
        gap_s = self._gap_s(time_us)
        if gap_s <= 0 or (self.is_stream and gap_s <= MAX_STREAM_GAP_S):
            return False
        self._record(time_us, mean_mmhg, is_stream=False)
        return True

    def keep_newer(self, other: "PressureHistory") -> None:
        """Take the present pressure from `other`, which has watched the patient's next bed so far, if it is newer."""
        if other.time_us is not None and self._gap_s(other.time_us) > 0:
            self.line = other.line
            self._record(other.time_us, other.mean_mmhg, other.is_stream)

    def _gap_s(self, time_us: int) -> float:
        return math.inf if self.time_us is None else (time_us - self.time_us) / SECOND_US

    def _record(self, time_us: int, mean_mmhg: float, is_stream: bool) -> None:
        self.is_stream = is_stream
        self.gap_s = self._gap_s(time_us)
        self.time_us = time_us
        self.mean_mmhg = mean_mmhg
        self.shares *= np.exp(-self.gap_s / MEMORIES_S)[:, None]
        # The pressure is divided between the two levels around it, so that averages are not rounded.
        position = (min(max(mean_mmhg, LOWEST_MMHG), HIGHEST_MMHG) - LOWEST_MMHG) / LEVEL_MMHG
        below = min(int(position), len(LEVELS_MMHG) - 2)
        weights = -np.expm1(-self.stands_for_s / MEMORIES_S)
        self.shares[:, below] += weights * (below + 1 - position)
        self.shares[:, below + 1] += weights * (position - below)

    def outlook(self, limit_mmhg: float) -> Outlook:
        """Describe the history as it bears on a patient with this limit. There must be a pressure."""
        totals = np.einsum("ml,ql->mq", self.shares, _level_values(limit_mmhg))
        watched = totals[:, :1]
        quarter, hour, hours, day = (_Averages(*row) for row in (totals[:, 1:] / watched).tolist())
        distance = math.log(min(max(self.mean_mmhg, LOWEST_MMHG), HIGHEST_MMHG) / limit_mmhg)
        headroom = max(distance, 0.0)
        variability = math.sqrt(max(quarter.square - quarter.distance**2, 0.0) + MIN_VARIABILITY**2)
        fall = max(hour.distance - distance, 0.0)
        terms = Terms(
            constant=1.0,
            margin=min(max(quarter.distance / variability, MIN_MARGIN), MAX_MARGIN),
            heading=logistic((fall - headroom) / BORDER_SCALE) - logistic(-headroom / BORDER_SCALE),
            low_in_hour=math.sqrt(hour.under),
            borderline_in_hours=math.log(hours.at_border + MIN_BORDER_SHARE),
            low_in_day=math.sqrt(day.under),
            newness=(1 - watched.item(2)) ** 2,
            spacing=0.0 if self.is_stream else math.log(max(self.stands_for_s, MIN_SPACING_S) / FIRST_READING_S),
            limit=math.log(limit_mmhg / USUAL_LIMIT_MMHG),
            depth=math.sqrt(max(-distance, 0.0)),
        )
        is_sliding = _is_sliding(distance, quarter.distance, hour.distance, hours.distance)
        return Outlook(terms, distance, fall, is_sliding, limit_mmhg * math.exp(hour.distance), hour.under)
