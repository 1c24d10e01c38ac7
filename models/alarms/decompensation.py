"""Times the rules that read the ring's trends, and raises `decompensation_warning` by the thesis's rule.

prediction/rules.py scores the trend. Under the default rule its verdict is only evidence, which risk_warning.py weighs.
"""

import math

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook, Episode
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.warning_text import THESIS_REASON, trend_evidence, trend_message
from wardflow.models.outputs import Priority
from wardflow.models.prediction import rules
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.prediction.fitted import Fitted
from wardflow.models.prediction.trends import Trend
from wardflow.models.settings import Rule

KIND = Kind.DECOMPENSATION_WARNING
LEARNING_S = 300  # no verdict is given until the baselines have had this long to settle
ONSET_S = 90  # how long the rule must hold (Wang 2020, section 7.6)
RECOVERY_S = 600
RECOVERY_STRENGTH = 0.7  # the warning starts above a strength of 1, and ends after RECOVERY_S under this
HIGH_PRIORITY_RATIO = 0.82  # with pressure under this ratio to baseline, the fall has begun


def priority_of(book: AlertBook, trend: Trend) -> Priority:
    """A warning from the trends starts at medium priority, and becomes high once the fall has begun."""
    return "high" if trend.pressure < HIGH_PRIORITY_RATIO and KIND in book.active else "medium"


class DecompensationAlarm(Struct):
    """The timers of a rule's verdicts."""

    episode: Episode = field(default_factory=Episode)
    watched_s: int = 0  # seconds so far with a pulse rate

    def judge(self, trend: Trend, rule: Rule, fitted: Fitted) -> rules.Verdict:
        """Apply the rule to one step's trend. The strength is NaN while there is too little to judge by."""
        if not math.isnan(trend.rate):
            self.watched_s += STEP_S
        verdict = rules.thesis(trend) if rule == "thesis" else rules.weighted(trend, fitted[trend.source].arms)
        return verdict if self.watched_s > LEARNING_S else verdict._replace(strength=math.nan)

    def check_thesis(self, book: AlertBook, trend: Trend, baseline_mmhg: float) -> None:
        """Start, update or end the warning by the thesis's rule, on a step that `judge` has counted."""
        strength, pattern = rules.thesis(trend)
        if math.isnan(strength) or self.watched_s <= LEARNING_S:
            return
        has_fallen = Kind.PRESSURE_DROP in book.active or book.is_suppressed(KIND)
        too_late = has_fallen and KIND not in book.active  # a fall that has happened needs no warning
        self.episode.note(present=strength > 1.0 and not too_late, absent=strength < RECOVERY_STRENGTH, seconds=STEP_S)
        if self.episode.present_s >= ONSET_S:
            message = trend_message(THESIS_REASON, trend, baseline_mmhg)
            book.report(KIND, priority_of(book, trend), message, trend_evidence(trend, pattern, "thesis"))
        elif self.episode.absent_s >= RECOVERY_S:
            book.end(KIND, "The signs that blood pressure might drop have been gone for ten minutes.")
