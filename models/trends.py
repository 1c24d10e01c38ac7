"""The slow picture of a patient: feeds the feedback filter, and keeps what the warning rules read."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from wardflow.models import fitted
from wardflow.models.faults import Condition
from wardflow.models.feedback import PRESSURE, RATE, RESISTANCE, SIGNALS, STEP_S, STROKE, FeedbackFilter
from wardflow.models.numeric import Floats
from wardflow.models.observation import Observation
from wardflow.models.outputs import ResistanceSource

LINE_SD = 0.02  # of mean pressure, as a share of baseline
CUFF_SD = 0.04
ACTIVITY_MEMORY_S = 30  # section 7.2
TREND_MEMORY_S = 60


class Step(NamedTuple):
    """The feedback filter's input for one step."""

    measured: Floats  # mean ratios to baseline of pressure, rate, stroke and resistance; NaN if unmeasured
    pressure_variance: float
    activity: float
    source: ResistanceSource | None


class Trend(NamedTuple):
    """Smoothed ratios to baseline, and mean errors in predicted standard deviations. NaN is unmeasured."""

    rate: float = math.nan
    stroke: float = math.nan
    resistance: float = math.nan
    rate_error: float = math.nan
    stroke_error: float = math.nan
    resistance_error: float = math.nan
    source: ResistanceSource | None = None

    @property
    def feedback_error(self) -> float:
        """The furthest that any one signal has fallen short of its prediction (section 7.5)."""
        errors = (self.rate_error, self.stroke_error, self.resistance_error)
        return max((error for error in errors if not math.isnan(error)), default=math.nan)


class Averager(Struct):
    """Gathers seconds into steps."""

    totals: list[float] = field(default_factory=lambda: [0.0] * SIGNALS)
    counts: list[int] = field(default_factory=lambda: [0] * SIGNALS)
    seconds: int = 0
    by_cuff: bool = False
    activity: float = 0.0
    source: ResistanceSource | None = None

    def add(self, seen: Observation) -> Step | None:
        # The thesis takes activity from the ring's raw amplitude; the share of time disturbed needs no scale.
        moving = any(pulse.condition is Condition.NOISY for pulse in seen.pulses.values())
        self.activity += (moving - self.activity) / ACTIVITY_MEMORY_S
        self.by_cuff |= seen.pressure_source == "cuff"
        self.source = seen.resistance_source or self.source
        resistance = seen.resistance.ratio if seen.resistance else math.nan
        for index, ratio in enumerate((seen.pressure_ratio, seen.rate_ratio, seen.stroke_ratio, resistance)):
            if not math.isnan(ratio):
                self.totals[index] += ratio
                self.counts[index] += 1
        self.seconds += 1
        if self.seconds < STEP_S:
            return None
        means = [total / count if count else math.nan for total, count in zip(self.totals, self.counts, strict=True)]
        step = Step(np.array(means), (CUFF_SD if self.by_cuff else LINE_SD) ** 2, self.activity, self.source)
        self.totals, self.counts, self.seconds, self.by_cuff = [0.0] * SIGNALS, [0] * SIGNALS, 0, False
        return step


def systemic(step: Step, exponents: dict[ResistanceSource, float]) -> Floats:
    """The step's ratios, with the finger's resistance scaled to the whole body's, which changes less."""
    measured = step.measured.copy()
    if step.source:
        measured[RESISTANCE] **= exponents[step.source]
    return np.clip(measured, 0.1, 5.0)


class Trends(Struct):
    filter: FeedbackFilter = field(default_factory=FeedbackFilter)
    smoothed: Floats = field(default_factory=lambda: np.ones(SIGNALS))

    @property
    def pressure_ratio(self) -> float:
        return float(self.filter.state[PRESSURE])

    def advance(self, step: Step, fit: fitted.Fitted) -> Trend:
        measured = systemic(step, fit.exponents)
        errors = self.filter.advance(fit.tuning, measured, step.pressure_variance, step.activity).tolist()
        change = (step.measured - self.smoothed) * (STEP_S / TREND_MEMORY_S)
        self.smoothed += np.where(np.isnan(change), 0.0, change)
        now = (self.smoothed + 0.0 * change).tolist()  # NaN where this step measured nothing
        return Trend(
            now[RATE], now[STROKE], now[RESISTANCE], errors[RATE], errors[STROKE], errors[RESISTANCE], step.source
        )
