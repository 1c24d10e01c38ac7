"""Remembers where a patient's mean pressure has been, and works out the terms of the risk from that.

The history is the share of recent time that was spent at each pressure, over four lengths of memory. It does not depend
on the patient's limit, so a new limit applies to the past at once. Nor does it depend on how often pressure is taken.
"""

import math
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import SECOND_US
from wardflow.models.prediction.risk_profile import Terms, logistic

MEMORIES_S = np.array([15 * 60.0, 3600.0, 4 * 3600.0, 24 * 3600.0])  # time constants of exponential forgetting
LOWEST_MMHG = 36.0  # a pressure beyond these two counts as the nearer one
HIGHEST_MMHG = 150.0
LEVEL_MMHG = 2.0
LEVELS_MMHG = np.arange(LOWEST_MMHG, HIGHEST_MMHG + 1, LEVEL_MMHG)

LINE_STEP_S = 55  # a line's values are gathered into minutes; this is less, since a monitor's minutes are not exact
MAX_STREAM_GAP_S = 150  # a line whose values are further apart is treated as a cuff is
MEDIAN_MINUTES = 3  # a line's pressure is the median of this many minutes, which passes over one artefact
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
# Pressure is sliding when the last quarter of an hour is this far under the last hour, and it is still going down.
MIN_SLIDE = 0.06
MIN_LATEST_SLIDE = 0.015
SLIDE_REACH = 0.7  # the limit must be no further away than this share of the slide so far


@lru_cache(maxsize=64)
def _level_values(limit_mmhg: float) -> Floats:
    """Return the quantities that are averaged over time, with a row for each and a column for each level."""
    distance = np.log(LEVELS_MMHG / limit_mmhg)
    under = np.clip(0.5 + (limit_mmhg - LEVELS_MMHG) / LEVEL_MMHG, 0, 1)
    at_border = 1 / (1 + np.exp(distance / BORDER_SCALE))
    return np.array([np.ones_like(distance), distance, distance**2, under, at_border])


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


class PressureHistory(Struct):
    """One patient's mean pressures, from a line while it works and otherwise from a cuff."""

    # A row for each memory. It adds up to 1 once the patient has been watched for much longer than that memory.
    shares: Floats = field(default_factory=lambda: np.zeros((len(MEMORIES_S), len(LEVELS_MMHG))))
    mean_mmhg: float = math.nan  # the present pressure
    time_us: int | None = None  # when that was measured
    gap_s: float = math.inf  # the time from the pressure before it
    is_line: bool = False
    is_stream: bool = False  # whether it is from a line that gives a value every minute or two
    gathered_mmhg: list[float] = []  # the line's values since `time_us`
    gathered_us: int = 0  # the time of the last of those
    minutes: list[tuple[int, float]] = []  # the time and value of the line's last few minutes

    @property
    def stands_for_s(self) -> float:
        """How much time the present pressure stands for."""
        if self.is_stream:
            return self.gap_s if self.gap_s <= MAX_STREAM_GAP_S else 60.0
        return FIRST_READING_S if math.isinf(self.gap_s) else min(self.gap_s, MAX_READING_S)

    @property
    def is_confirmed(self) -> bool:
        """Whether the present pressure may raise an alert. A line that has just started may be settling."""
        return not self.is_stream or len(self.minutes) >= MEDIAN_MINUTES

    def is_current(self, now_us: int) -> bool:
        """Whether there is a pressure that is recent enough to judge by."""
        if self.time_us is None:
            return False
        ttl_s = LINE_TTL_S if self.is_stream else min(max(2 * self.gap_s, MIN_READING_TTL_S), MAX_READING_TTL_S)
        return now_us - self.time_us <= ttl_s * SECOND_US

    def add_line(self, time_us: int, mean_mmhg: float) -> bool:
        """Record a line's mean. Return whether the present pressure has changed, as it does once a minute."""
        gap_s = self._gap_s(time_us)
        if gap_s <= 0:
            return False
        if time_us - self.gathered_us > LINE_STEP_S * SECOND_US:
            self.gathered_mmhg.clear()
        self.gathered_mmhg.append(mean_mmhg)
        self.gathered_us = time_us
        if gap_s < LINE_STEP_S and self.is_line:
            return False
        # One long gap is an interruption, and two in a row are the line's habit.
        is_stream = not self.is_line or gap_s <= MAX_STREAM_GAP_S or self.gap_s <= MAX_STREAM_GAP_S
        oldest_us = time_us - MEDIAN_MINUTES * MAX_STREAM_GAP_S * SECOND_US
        earlier = [minute for minute in self.minutes[1 - MEDIAN_MINUTES :] if is_stream and minute[0] >= oldest_us]
        self.minutes = [*earlier, (time_us, median(self.gathered_mmhg))]
        self.gathered_mmhg.clear()
        self.is_line = True
        self.is_stream = is_stream
        self._record(time_us, median(value for _, value in self.minutes))
        return True

    def add_cuff(self, time_us: int, mean_mmhg: float) -> bool:
        """Record a cuff's mean. Return False if it is passed over, because it is old or a line is working."""
        gap_s = self._gap_s(time_us)
        if gap_s <= 0 or (self.is_stream and gap_s <= MAX_STREAM_GAP_S):
            return False
        self.is_line = self.is_stream = False
        self.minutes = []
        self._record(time_us, mean_mmhg)
        return True

    def keep_newer(self, other: "PressureHistory") -> None:
        """Take the present pressure from `other`, which has watched the patient's next bed so far, if it is newer."""
        if other.time_us is not None:
            add = self.add_line if other.is_line else self.add_cuff
            add(other.time_us, other.mean_mmhg)

    def _gap_s(self, time_us: int) -> float:
        return math.inf if self.time_us is None else (time_us - self.time_us) / SECOND_US

    def _record(self, time_us: int, mean_mmhg: float) -> None:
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
        slide = hour.distance - quarter.distance
        is_going_down = quarter.distance - distance > MIN_LATEST_SLIDE
        is_sliding = slide > MIN_SLIDE and is_going_down and distance < SLIDE_REACH * slide
        return Outlook(terms, distance, fall, is_sliding, limit_mmhg * math.exp(hour.distance), hour.under)
