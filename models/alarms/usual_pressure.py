"""A patient's usual mean pressure over a stay of days, from which `pressure_drop` is measured.

The first minutes of a stay say little about its third day. But a baseline that follows the patient closely would follow
a slow bleed down. So this one is the median of a whole day and night, which ended twelve hours ago.
"""

import math
from statistics import median

from msgspec import Struct

from wardflow.models.inputs import SECOND_US

HOUR_US = 3600 * SECOND_US
LAG_HOURS = 12
SPAN_HOURS = 24
MIN_HOURS = 3  # with a pressure in them; until then the baseline of the first minutes is used


class UsualPressure(Struct):
    """The mean pressure of each recent hour."""

    hours: list[tuple[int, float]] = []  # each hour's number since 1970, and its mean; the oldest first
    hour: int = 0  # the hour that is being added up
    total_mmhg: float = 0.0
    count: int = 0
    value: float = math.nan  # the baseline, or NaN until there are enough hours

    def note(self, time_us: int, mean_mmhg: float) -> None:
        """Record a measured mean pressure."""
        hour = time_us // HOUR_US
        if hour > self.hour:
            self._begin(hour)
        self.total_mmhg += mean_mmhg
        self.count += 1

    def _begin(self, hour: int) -> None:
        if self.count:
            self.hours.append((self.hour, self.total_mmhg / self.count))
        self.hour = hour
        self.total_mmhg = 0.0
        self.count = 0
        self.hours = [(past, mean) for past, mean in self.hours if past >= hour - LAG_HOURS - SPAN_HOURS]
        old_enough = [mean for past, mean in self.hours if past < hour - LAG_HOURS]
        if len(old_enough) >= MIN_HOURS:
            self.value = median(old_enough)
