"""The rules with which the default warning is compared.

Each gives a stay's strength at every step, from the past alone, and its threshold is 1. A warning ends when the
strength drops under the product's RECOVERY_STRENGTH, so each formula is shaped to put that level at a sensible value.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from evaluation.support import scoring
from evaluation.support.stays import BASELINE_S, FALL_RATIO, Stay
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.settings import Rule

DEFAULT_RULE = "wardflow's default"
THRESHOLD_MMHG = 75
DROP_FROM_BASELINE = 0.1
TREND_S = 30 * 60  # a line is fitted to this much of the past, and extended as far into the future
SHOCK_INDEX = 0.9


def _latest(stay: Stay, column: str) -> Floats:
    """Return the column's latest known value at the end of each step."""
    return np.asarray(pd.Series(stay.vitals[column], dtype=float).ffill())[STEP_S - 1 :: STEP_S]


def _pressure_ratios(stay: Stay) -> "pd.Series[float]":
    """Return each step's mean pressure as a ratio to baseline, with NaN between cuff readings."""
    mean_mmhg = stay.vitals["mean_mmhg"].astype(float)
    ratios = pd.Series(mean_mmhg / np.nanmean(mean_mmhg[:BASELINE_S]))
    return ratios.groupby(np.arange(len(ratios)) // STEP_S).mean()


def _after_baseline(strength: "pd.Series[float]") -> Floats:
    """Blank the steps at which the baseline is not yet known."""
    is_known = np.arange(len(strength)) * STEP_S >= BASELINE_S
    return np.where(is_known, strength, np.nan)


def low_pressure(stay: Stay) -> Floats:
    return np.exp((THRESHOLD_MMHG - _latest(stay, "mean_mmhg")) / 10)  # ends 3.6 mmHg above the threshold


def drop_from_baseline(stay: Stay) -> Floats:
    return _after_baseline((1 - _pressure_ratios(stay).ffill()) / DROP_FROM_BASELINE)


def pressure_trend(stay: Stay) -> Floats:
    """Warn if a least-squares line through the recent readings reaches a fall within TREND_S."""
    ratios = _pressure_ratios(stay)
    steps = pd.Series(np.arange(len(ratios)), dtype=float).where(ratios.notna())
    width = TREND_S // STEP_S
    recent_ratios = ratios.rolling(width + 1, min_periods=2)
    recent_steps = steps.rolling(width + 1, min_periods=2)
    slope = recent_ratios.cov(steps) / recent_steps.var()
    forecast = recent_ratios.mean() + slope * (steps + width - recent_steps.mean())
    spans_half_the_window = recent_steps.max() - recent_steps.min() >= width / 2 - 1
    return _after_baseline((1 - forecast.where(spans_half_the_window).ffill()) / (1 - FALL_RATIO))


def shock_index(stay: Stay) -> Floats:
    index = _latest(stay, "pulse_rate_bpm") / _latest(stay, "systolic_mmhg")
    return (index / SHOCK_INDEX) ** 3  # ends at an index of 0.8


MODEL_RULES: dict[str, Rule] = {DEFAULT_RULE: "default", "the thesis's rule": "thesis"}
SIMPLE_RULES: dict[str, Callable[[Stay], Floats]] = {
    f"mean pressure under {THRESHOLD_MMHG} mmHg": low_pressure,
    f"mean pressure {DROP_FROM_BASELINE:.0%} under baseline": drop_from_baseline,
    "pressure trend": pressure_trend,
    f"shock index over {SHOCK_INDEX}": shock_index,
}


def strengths(stay: Stay) -> dict[str, Floats]:
    """Return every rule's strength at each step of a stay."""
    of_models = {name: scoring.strengths(stay.steps, rule) for name, rule in MODEL_RULES.items()}
    return of_models | {name: rule(stay) for name, rule in SIMPLE_RULES.items()}
