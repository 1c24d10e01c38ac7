"""Works out `hypotension_risk`, and says whether it is high enough to warn of.

The risk from pressure is a logistic regression on the terms of risk_history.py, fitted on real patients. The ring's
evidence is added to it as a second, independent way in which pressure can come to fall. The ring can also lower the
risk, by showing that the patient is asleep.
"""

import math
from typing import NamedTuple, TypeVar

from wardflow.models.dsp.numeric import Flags, Floats
from wardflow.models.prediction.risk_history import Outlook, PressureHistory
from wardflow.models.risk_profile import RiskProfile, Thresholds, logistic
from wardflow.models.settings import MonitorSettings

# A warning starts only under the first of these distances from the limit, and its danger is past beyond the second.
# They are logarithms: with a limit of 65, they are 72 and 76 mmHg.
MAX_START_DISTANCE = 0.10
MIN_CLEAR_DISTANCE = 0.15
CLEAR_S = 30 * 60  # the danger must have been past for this long before the warning ends

# The ring's part rises from nothing to this, and is half way when its rule is at the threshold. No real patient has
# been recorded with the ring, so its constants are chosen to suit simulated ones, and are not calibrated.
MAX_RING_RISK = 0.8
RING_STEEPNESS = 8.0
# In sleep the pulse slows as pressure falls, whereas in a bleed or in sepsis it quickens. So a ring that shows a slower
# pulse multiplies the odds from pressure by up to this. The two ratios are to the patient's usual rate.
ASLEEP_ODDS = 0.25
AWAKE_RATE_RATIO = 0.97
ASLEEP_RATE_RATIO = 0.92

_Values = TypeVar("_Values", float, Floats)


def is_alarming(risk: _Values, distance: _Values, is_sliding: bool | Flags, thresholds: Thresholds) -> bool | Flags:
    """Whether the warning should start. It takes arrays too, so that fitting applies the very same rule."""
    is_high = (risk >= thresholds.start) & (distance < MAX_START_DISTANCE)
    return is_high | (is_sliding & (risk >= thresholds.sliding_start))


def is_reassuring(risk: _Values, distance: _Values, thresholds: Thresholds) -> bool | Flags:
    """Whether the danger is past for now, unless `is_alarming` holds."""
    return (risk < thresholds.end) | (distance >= MIN_CLEAR_DISTANCE)


def with_ring(risk: float, ring_strength: float) -> float:
    """Add the ring's evidence to the risk from pressure. A strength of NaN, as without a ring, adds nothing."""
    if math.isnan(ring_strength):
        return risk
    from_ring = MAX_RING_RISK * logistic(RING_STEEPNESS * (ring_strength - 1))
    return risk + (1 - risk) * from_ring


def _allowing_for_sleep(risk: float, rate_ratio: float) -> float:
    """Lower the risk from pressure if a ring shows that the pulse has slowed."""
    if not rate_ratio < AWAKE_RATE_RATIO:  # it is NaN without a ring
        return risk
    factor = math.pow(ASLEEP_ODDS, min((AWAKE_RATE_RATIO - rate_ratio) / (AWAKE_RATE_RATIO - ASLEEP_RATE_RATIO), 1.0))
    return risk * factor / (risk * factor + 1 - risk)


class Forecast(NamedTuple):
    """The risk from pressure, with what it was worked out from."""

    risk: float
    mean_mmhg: float
    limit_mmhg: float
    outlook: Outlook
    thresholds: Thresholds

    @property
    def is_alarming(self) -> bool:
        return bool(is_alarming(self.risk, self.outlook.distance, self.outlook.is_sliding, self.thresholds))

    @property
    def is_reassuring(self) -> bool:
        return bool(is_reassuring(self.risk, self.outlook.distance, self.thresholds)) and not self.is_alarming


def forecast_from(
    history: PressureHistory, now_us: int, settings: MonitorSettings, ring_rate_ratio: float = math.nan
) -> Forecast | None:
    """Return the forecast for the patient's present limit, or None if there is no recent pressure."""
    if not history.is_current(now_us):
        return None
    limit_mmhg = settings.limits.hypotension_mmhg
    profile = settings.profile or RiskProfile.shipped()
    model = profile.line if history.is_stream else profile.readings
    outlook = history.outlook(limit_mmhg)
    risk = model.risk(outlook.terms)
    if history.mean_mmhg >= limit_mmhg:  # sleep does not excuse a pressure that is low already
        risk = _allowing_for_sleep(risk, ring_rate_ratio)
    return Forecast(risk, history.mean_mmhg, limit_mmhg, outlook, model.thresholds(settings.sensitivity))
