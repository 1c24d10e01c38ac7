"""A lower limit on mean pressure, with an onset delay and hysteresis, for a line and for a cuff."""

from msgspec import Struct, field

from wardflow.models.alarms.book import Episode
from wardflow.models.alarms.cuff_schedule import MIN_GAP_S
from wardflow.models.inputs import SECOND_US, CuffReading

ONSET_S = 55  # hypotension is commonly defined as a minute under the limit, and the mean lags by 5 s
ONSET_MMHG_S = 120.0  # a deeper fall is announced sooner: 4 mmHg under the limit after 30 s
SEVERE_ONSET_S = 6
SEVERE_MMHG = 10.0  # a pressure this far under the limit is severe
# The nearer that pressure stays to the limit, the longer an alert takes to end, so that hovering is one episode.
CLEAR_MMHG = 8.0
CLEAR_S = 30
RECOVERY_MMHG = 5.0
RECOVERY_S = 270
BORDERLINE_S = 1170  # at or above the limit
MAX_HOVERING_GAP_S = 3900  # a cuff reading that is only just above the limit needs a second, if they come this often


class Threshold(Struct):
    """The timers of one limit on a line's pressure."""

    below: Episode = field(default_factory=Episode)
    # Present when pressure is severely low, absent when it is RECOVERY_MMHG above the limit.
    severe: Episode = field(default_factory=Episode)
    deficit_mmhg_s: float = 0.0  # the area under the limit since pressure went below it
    confirm_s: int = 0  # how long a number must hold before it counts at all
    clear_s: int = 0  # time in a row at CLEAR_MMHG above the limit

    def note(self, mean_mmhg: float, limit_mmhg: float, seconds: int = 1, confirm_s: int = 0) -> None:
        """Record a mean pressure of the line that stands for this many seconds."""
        self.confirm_s = confirm_s
        shortfall_mmhg = min(limit_mmhg - mean_mmhg, SEVERE_MMHG)
        self.deficit_mmhg_s = self.deficit_mmhg_s + shortfall_mmhg * seconds if shortfall_mmhg > 0 else 0.0
        self.below.note(mean_mmhg < limit_mmhg, mean_mmhg >= limit_mmhg, seconds)
        self.severe.note(mean_mmhg < limit_mmhg - SEVERE_MMHG, mean_mmhg >= limit_mmhg + RECOVERY_MMHG, seconds)
        self.clear_s = self.clear_s + seconds if mean_mmhg >= limit_mmhg + CLEAR_MMHG else 0

    def interrupt(self) -> None:
        """Forget a fall that has not been confirmed, since the line has been flushed or zeroed."""
        if self.below.present_s < self.confirm_s:
            self.below.present_s = self.severe.present_s = 0
            self.deficit_mmhg_s = 0.0

    @property
    def is_severe(self) -> bool:
        return self.severe.present_s >= max(SEVERE_ONSET_S, self.confirm_s)

    @property
    def is_crossed(self) -> bool:
        if self.below.present_s < self.confirm_s:
            return False
        return self.is_severe or self.deficit_mmhg_s >= ONSET_MMHG_S or self.below.present_s >= ONSET_S

    @property
    def has_recovered(self) -> bool:
        is_clear = self.clear_s >= CLEAR_S + self.confirm_s
        return is_clear or self.severe.absent_s >= RECOVERY_S or self.below.absent_s >= BORDERLINE_S


def is_hovering(reading: CuffReading, previous: CuffReading | None, limit_mmhg: float) -> bool:
    """Whether a reading is only just above the limit, soon after one that was just under it.

    A reading that is repeated at once is no sign of hovering, since it shows that the first was wrong.
    """
    if previous is None or not MIN_GAP_S <= (reading.time_us - previous.time_us) / SECOND_US <= MAX_HOVERING_GAP_S:
        return False
    was_just_under = limit_mmhg - SEVERE_MMHG <= previous.mean_mmhg < limit_mmhg
    return was_just_under and reading.mean_mmhg < limit_mmhg + RECOVERY_MMHG
