"""The rules that predict a fall in pressure from the trends. Each gives a strength, which is 1 at its threshold."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from wardflow.models.prediction.baselines import Levels
from wardflow.models.prediction.fitted import Arm, Pattern
from wardflow.models.prediction.trends import Trend

THESIS_RESISTANCE = 1.65  # Wang 2020, section 7.6
THESIS_ERROR = 0.75
# As a logarithm; a pattern's leading sign must have changed this much, whatever the others do.
MIN_LEADING_CHANGE = 0.15
MIN_LEADING_FALL = 0.08  # the same for pressure
SPANS = ("minutes", "hour", "day")
SIGN_NAMES = [f"{signal}_{span}" for signal in Levels._fields for span in SPANS]
# For each pattern, whether a rise (1) or a fall (-1) is the sign of it: in pressure, rate, stroke and resistance.
DIRECTIONS: dict[Pattern, tuple[int, ...]] = {"constricted": (-1, 1, -1, 1), "dilated": (-1, 1, 1, -1)}


class Verdict(NamedTuple):
    strength: float  # NaN if the rule lacks a signal that it needs
    pattern: Pattern


def thesis(trend: Trend) -> Verdict:
    """Apply Wang's rule: resistance is high, and the body's response still falls short of the model's prediction."""
    tightness = math.log(trend.resistance) / math.log(THESIS_RESISTANCE)
    return Verdict(min(tightness, trend.feedback_error / THESIS_ERROR), "constricted")


def signs(trend: Trend, pattern: Pattern) -> dict[str, float]:
    """Return each sign that a pattern can weigh, by name. Each is 0 at baseline and grows as the patient worsens.

    A signal's change from its slow baseline is split in three: the change of the last minutes, of the hour before, and
    of the day before that. So a walk, a fast illness and a slow one can each have a weight of their own.
    """
    levels = (trend.pressure, trend.rate, trend.stroke, trend.resistance)
    values = []
    for index, direction in enumerate(DIRECTIONS[pattern]):
        history = (levels[index], trend.settled[index], trend.fast[index], trend.slow[index])
        values += [direction * math.log(newer / older) for newer, older in pairwise(history)]
    if math.isnan(trend.pressure):  # a patient whose pressure has not been taken is judged without it
        values[: len(SPANS)] = [0.0] * len(SPANS)
    return dict(zip(SIGN_NAMES, values, strict=True))


def leading_sign(trend: Trend, pattern: Pattern) -> float:
    """Return how strongly the patient shows a pattern's leading sign, against either baseline.

    The pattern can warn only if this is at least 1, however large its other signs are.
    """
    if pattern == "constricted":
        return math.log(max(trend.fast.stroke, trend.slow.stroke) / trend.stroke) / MIN_LEADING_CHANGE
    widening = math.log(max(trend.fast.resistance, trend.slow.resistance) / trend.resistance) / MIN_LEADING_CHANGE
    # A cold hand hides the widening, so a recent fall in pressure may lead instead. That is NaN without a pressure.
    falling = math.log(trend.fast.pressure / trend.pressure) / MIN_LEADING_FALL
    return falling if falling > widening else widening


def weighted(trend: Trend, arms: Sequence[Arm]) -> Verdict:
    """Apply the default rule, and return its strongest arm's verdict.

    The strength is NaN if any arm lacks a signal, or if there are no arms, as for every sensor but the ring.
    """
    verdicts = []
    for arm in arms:
        values = signs(trend, arm.pattern)
        total = sum(weight * values[name] for name, weight in arm.weights.items())
        leading = leading_sign(trend, arm.pattern)
        if math.isnan(total + leading):
            return Verdict(math.nan, arm.pattern)
        verdicts.append(Verdict(total if leading >= 1.0 else min(total, leading), arm.pattern))
    return max(verdicts, default=Verdict(math.nan, "constricted"))
