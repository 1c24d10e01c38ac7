"""The one alarm for a value that is beyond a limit. It knows no unit, and takes values at any spacing.

Each value counts for the time that it stands for: a second of a waveform, the interval of a monitor's reports, or for
ever if it is a spot check. So a stream must stay beyond the limit for a while, and a spot check counts at once.
"""

from enum import Enum, auto
from typing import NamedTuple

from msgspec import Struct

SPOT_CHECK_S = 86_400.0  # the time that a spot check stands for; it is longer than any delay
MAX_CONFIRMED_STEP_S = 90  # if the next value is due this soon, one value alone never starts an alert
INSIDE_DECAY = 2.0  # each second within the limit takes this much off the time counted beyond it
UNKNOWN_DECAY = 0.25  # each second without a value takes this much off, so that stray values in noise never add up


class Delays(NamedTuple):
    """How far and for how long a value must be beyond a limit to start an alert, and within it to end one."""

    onset_s: float
    severe_by: float  # a value this far beyond the limit is high priority after `severe_onset_s`
    severe_onset_s: float
    recovered_by: float  # a value this far within the limit ends the alert after `recovery_s`
    recovery_s: float
    borderline_s: float  # any value within the limit ends it after this long


class Finding(Enum):
    SEVERE = auto()
    BEYOND = auto()
    UNCONFIRMED = auto()  # beyond the limit, but not yet for long enough to start an alert
    RECOVERING = auto()
    RECOVERED = auto()


def _updated_timer(count_s: float, holds: bool, onset_s: float, step_s: float) -> float:
    """Return a timer one value later. It counts up to `onset_s` while its condition holds, and otherwise decays."""
    if step_s <= MAX_CONFIRMED_STEP_S:
        step_s = min(step_s, onset_s / 2)
    return min(count_s + step_s, float(onset_s)) if holds else max(count_s - INSIDE_DECAY * step_s, 0.0)


class LimitTimers(Struct):
    """The onset and recovery timers of one limit."""

    beyond_s: float = 0.0  # time counted beyond the limit
    severe_s: float = 0.0  # time counted severely beyond it
    inside_s: float = 0.0  # time in a row within the limit
    recovered_s: float = 0.0  # time in a row well within it

    def note_unknown(self, seconds: float) -> None:
        """Record a time without a value."""
        self.beyond_s = max(self.beyond_s - UNKNOWN_DECAY * seconds, 0.0)
        self.severe_s = max(self.severe_s - UNKNOWN_DECAY * seconds, 0.0)

    def note(self, excess: float, step_s: float, delays: Delays) -> Finding:
        """Record a value that is `excess` beyond the limit, and that stands for `step_s`."""
        self.beyond_s = _updated_timer(self.beyond_s, excess > 0, delays.onset_s, step_s)
        self.severe_s = _updated_timer(self.severe_s, excess >= delays.severe_by, delays.severe_onset_s, step_s)
        self.inside_s = self.inside_s + step_s if excess <= 0 else 0.0
        self.recovered_s = self.recovered_s + step_s if excess <= -delays.recovered_by else 0.0
        if excess <= 0:
            has_recovered = self.recovered_s >= delays.recovery_s or self.inside_s >= delays.borderline_s
            return Finding.RECOVERED if has_recovered else Finding.RECOVERING
        if self.severe_s >= delays.severe_onset_s:
            return Finding.SEVERE
        return Finding.BEYOND if self.beyond_s >= delays.onset_s else Finding.UNCONFIRMED
