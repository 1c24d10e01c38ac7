"""The rules that predict a fall in pressure."""

import math
from typing import NamedTuple

from msgspec import Struct, field

from wardflow.models.alerts import AlertBook, Episode
from wardflow.models.feedback import STEP_S
from wardflow.models.outputs import Evidence
from wardflow.models.trends import Trend

THESIS_RESISTANCE = 1.65  # Wang 2020, section 7.6
THESIS_ERROR = 0.75
ONSET_S = 90
RECOVERY_S = 600
RELEASE = 0.7  # an episode ends only when the signs are this much weaker than those that start one


class Verdict(NamedTuple):
    strength: float  # 1 at the rule's threshold; NaN if the rule cannot tell
    reason: str


def thesis(trend: Trend) -> Verdict:
    """Resistance is high, and the body's response still falls short of what the model predicts."""
    if math.isnan(trend.resistance):
        return Verdict(math.nan, "")
    strength = min(math.log(trend.resistance) / math.log(THESIS_RESISTANCE), trend.feedback_error / THESIS_ERROR)
    return Verdict(strength, "The arteries have tightened and the body's response is falling behind")


class Warner(Struct):
    episode: Episode = field(default_factory=Episode)

    def check(self, book: AlertBook, trend: Trend) -> None:
        strength, reason = thesis(trend)
        if math.isnan(strength):
            return
        self.episode.note(strength > 1.0, strength < RELEASE, STEP_S)
        if self.episode.present_s >= ONSET_S:
            evidence: Evidence = {
                "resistance_ratio": round(trend.resistance, 2),
                "feedback_error": round(trend.feedback_error, 2),
            }
            message = (
                f"Pressure may fall. {reason}: resistance is {trend.resistance:.0%} of baseline, "
                f"and the feedback error is {trend.feedback_error:.1f} standard deviations."
            )
            book.report("decompensation_warning", "medium", message, evidence)
        elif self.episode.absent_s >= RECOVERY_S:
            book.end("decompensation_warning", "The signs of decompensation have been gone for ten minutes.")
