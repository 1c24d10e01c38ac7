"""Checks the pulse rate of the waveforms against its two limits."""

import math

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.limit import LimitTimers
from wardflow.models.alarms.vital_limits import FAST_PULSE, SLOW_PULSE, LimitRule
from wardflow.models.settings import Limits

SMOOTHING_S = 7  # the limits apply to the median rate of this many seconds


def _for_waveforms(rule: LimitRule) -> LimitRule:
    """Shorten a rule's delays. A rate that comes from clean beats needs less confirming than a monitor's number."""
    return rule._replace(delays=rule.delays._replace(onset_s=30, recovery_s=30, borderline_s=120))


SLOW = _for_waveforms(SLOW_PULSE)
FAST = _for_waveforms(FAST_PULSE)


class RateAlarms(Struct):
    """Smooths the pulse rate, and checks it against both limits."""

    low: LimitTimers = field(default_factory=LimitTimers)
    high: LimitTimers = field(default_factory=LimitTimers)
    recent_bpm: list[float] = []

    def check(self, book: AlertBook, rate_bpm: float, limits: Limits) -> None:
        """Process this second's rate. While the rate is NaN, no alert starts or ends."""
        recent = self.recent_bpm
        if math.isnan(rate_bpm):
            del recent[:1]
            self.low.note_unknown(1)
            self.high.note_unknown(1)
            return
        recent.append(rate_bpm)
        del recent[:-SMOOTHING_S]
        smoothed_bpm = round(sorted(recent)[len(recent) // 2])
        SLOW.check(book, self.low, smoothed_bpm, limits)
        FAST.check(book, self.high, smoothed_bpm, limits)
