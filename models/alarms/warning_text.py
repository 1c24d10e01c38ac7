"""Writes `decompensation_warning` for a nurse: what may happen, why, what to do, and what has changed.

The text can stay on a card for many minutes between events, so it never gives its numbers as current.
"""

import math
from typing import Literal, TypeAlias

from wardflow.models.outputs import Evidence
from wardflow.models.prediction.fitted import Pattern
from wardflow.models.prediction.risk import Forecast
from wardflow.models.prediction.trends import Trend
from wardflow.models.settings import Rule

# How pressure itself shows the danger: it is on its way down, it has been low and may be again, or it is just near.
PressurePattern: TypeAlias = Literal["falling", "relapsing", "borderline"]

RING_REASONS: dict[Pattern, str] = {
    "constricted": "The pulse is weakening, as in a loss of blood or fluid. Check the patient, and look for bleeding.",
    "dilated": "The arteries are widening, as in sepsis or under anaesthesia. Check the patient and their temperature.",
}
THESIS_REASON = "The arteries have tightened, and the body is struggling to keep the pressure up. Check the patient."
PRESSURE_REASONS: dict[PressurePattern, str] = {
    "falling": "It is falling towards the limit. Check the patient now, and look for bleeding or a drug's effect.",
    "relapsing": "It has been low, and is still close to the limit. Check the patient, and review their treatment.",
    "borderline": "It is close to the limit. Check the patient, and review their fluids and drugs.",
}
EASING_REASON = "The signs of it are easing, and this alert will end if they stay away."
MIN_TOLD_CHANGE_MMHG = 3.0
MIN_TOLD_SHARE = 0.05


def _describe_change(name: str, ratio: float) -> str:
    """Say by what percentage a ratio to baseline was up or down."""
    percent = round(100 * (ratio - 1))
    if percent == 0:
        return f"{name} was unchanged"
    return f"{name} was {'up' if percent > 0 else 'down'} {abs(percent)}%"


def _message(reason: str, changes: list[str]) -> str:
    warning = f"Blood pressure may drop. {reason}"
    return f"{warning} At the time of this alert: {'; '.join(changes)}." if changes else warning


def trend_message(reason: str, trend: Trend, baseline_mmhg: float) -> str:
    """Write a warning that comes from the trends, with what had changed since baseline."""
    ratios = {"pulse rate": trend.rate, "vascular resistance": trend.resistance}
    changes = [_describe_change(name, ratio) for name, ratio in ratios.items() if not math.isnan(ratio)]
    if not math.isnan(trend.pressure):
        last_mmhg = trend.pressure * baseline_mmhg
        changes.append(f"the latest mean pressure was about {last_mmhg:.0f} mmHg (baseline {baseline_mmhg:.0f})")
    return _message(reason, changes)


def trend_evidence(trend: Trend, pattern: Pattern, rule: Rule) -> Evidence:
    """Return the values of a warning from the trends, leaving out the ratios that are unknown."""
    ratios = {
        "resistance_ratio": trend.resistance,
        "work_ratio": trend.stroke**2,
        "rate_ratio": trend.rate,
        "pressure_ratio": trend.pressure,
    }
    evidence: Evidence = {name: round(ratio, 2) for name, ratio in ratios.items() if not math.isnan(ratio)}
    evidence |= {"feedback_error": round(trend.feedback_error, 2), "pattern": pattern, "rule": rule}
    return evidence


def pressure_message(reason: str, forecast: Forecast, risk: float) -> str:
    """Write a warning that comes from the pressure's own course."""
    outlook = forecast.outlook
    changes = [f"mean pressure was {forecast.mean_mmhg:.0f} mmHg (limit {forecast.limit_mmhg:g})"]
    if outlook.hour_mmhg - forecast.mean_mmhg >= MIN_TOLD_CHANGE_MMHG:
        changes[0] += f", down from a recent average of {outlook.hour_mmhg:.0f}"
    if outlook.hour_share_low >= MIN_TOLD_SHARE:
        changes.append(f"it had lately been under the limit about {outlook.hour_share_low:.0%} of the time")
    changes.append(f"the risk of lasting hypotension within the hour was {risk:.0%}")
    return _message(reason, changes)


def pressure_evidence(forecast: Forecast, risk: float) -> Evidence:
    """Return the values behind the risk, for programs."""
    return {
        "hypotension_risk": round(risk, 3),
        "mean_mmhg": round(forecast.mean_mmhg, 1),
        "limit_mmhg": forecast.limit_mmhg,
        "recent_mean_mmhg": round(forecast.outlook.hour_mmhg, 1),
        "recent_share_low": round(forecast.outlook.hour_share_low, 2),
    }
