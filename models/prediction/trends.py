"""A patient's slow trends: averages seconds into steps, runs the feedback filter and smooths what the rules read."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from wardflow.models.dsp.numeric import Floats
from wardflow.models.observation import Observation
from wardflow.models.prediction import feedback
from wardflow.models.prediction.baselines import Baselines, Levels
from wardflow.models.prediction.continuous import CUFF_SD, ContinuousPressure
from wardflow.models.prediction.feedback import PRESSURE, RATE, RESISTANCE, SIGNALS, STEP_S, STROKE
from wardflow.models.prediction.fitted import Profile, Source
from wardflow.models.pulse.faults import Condition

LINE_SD = 0.02  # the error of a line's mean pressure, as a share of the baseline
ACTIVITY_MEMORY_S = 30  # this and the next two are time constants of smoothing; this one is from section 7.2
TREND_MEMORY_S = 60
ERROR_MEMORY_S = 120  # the thesis averages its errors between cuff readings
SIGNAL_TTL_S = 60  # how long rate, stroke or resistance keeps its last level while it cannot be measured
PRESSURE_TTL_S = 35 * 60  # the same for pressure, which a cuff may measure only every half hour
MAX_ERROR_SDS = 6.0  # errors are clipped to this, so that one artefact cannot dominate their mean


class Step(NamedTuple):
    """The feedback filter's input for one step."""

    ratios: tuple[float, ...]  # of pressure, rate, stroke and resistance to baseline; NaN if unmeasured
    by_cuff: bool
    activity: float  # the recent share of time with a noisy signal
    source: Source

    @property
    def pressure_variance(self) -> float:
        return (CUFF_SD if self.by_cuff else LINE_SD) ** 2


class Trend(NamedTuple):
    """What the warning rules read. NaN means unknown.

    The levels are smoothed ratios to the baseline of the first minutes, and so are the last three fields, which
    baselines.py explains. The errors are the feedback filter's recent mean errors, in predicted standard deviations; a
    positive one means that the signal is lower than predicted.
    """

    pressure: float = math.nan
    rate: float = math.nan
    stroke: float = math.nan
    resistance: float = math.nan
    rate_error: float = math.nan
    stroke_error: float = math.nan
    resistance_error: float = math.nan
    estimated_pressure: float = math.nan  # the ring's estimate between cuff readings
    estimated_sd: float = math.nan
    source: Source = "pulse_rate"
    settled: Levels = Levels()
    fast: Levels = Levels()
    slow: Levels = Levels()

    def rebased(self, factor: float) -> "Trend":
        """Return the trend with its pressures relative to another baseline. `factor` is the old one over the new."""
        return self._replace(
            pressure=self.pressure * factor,
            estimated_pressure=self.estimated_pressure * factor,
            settled=self.settled._replace(pressure=self.settled.pressure * factor),
            fast=self.fast._replace(pressure=self.fast.pressure * factor),
            slow=self.slow._replace(pressure=self.slow.pressure * factor),
        )

    def since_slow_baseline(self) -> "Trend":
        """Return only the levels and errors, with each level as a ratio to its slow baseline."""
        slow = self.slow
        levels = (self.pressure / slow.pressure, self.rate / slow.rate, self.stroke / slow.stroke)
        errors = (self.rate_error, self.stroke_error, self.resistance_error)
        return Trend(*levels, self.resistance / slow.resistance, *errors, source=self.source)

    @property
    def feedback_error(self) -> float:
        """The largest amount by which one of the three signals has fallen short of its prediction (section 7.5)."""
        errors = (self.rate_error, self.stroke_error, self.resistance_error)
        return max((error for error in errors if not math.isnan(error)), default=math.nan)


class StepAverager(Struct):
    """Averages each STEP_S seconds of observations into one step."""

    totals: list[float] = field(default_factory=lambda: [0.0] * SIGNALS)
    counts: list[int] = field(default_factory=lambda: [0] * SIGNALS)
    seconds: int = 0
    by_cuff: bool = False
    activity: float = 0.0
    source: Source = "pulse_rate"

    def add(self, observation: Observation) -> Step | None:
        """Add one second. Return the step if this second completes it."""
        # The thesis takes activity from the ring's raw amplitude. The share of noisy seconds needs no calibration.
        is_moving = any(pulse.condition is Condition.NOISY for pulse in observation.pulses.values())
        self.activity += (float(is_moving) - self.activity) / ACTIVITY_MEMORY_S
        self.by_cuff |= observation.pressure_source == "cuff"
        self.source = observation.resistance_source or self.source
        resistance = observation.resistance.ratio if observation.resistance else math.nan
        ratios = (observation.pressure_ratio, observation.rate_ratio, observation.stroke_ratio, resistance)
        for index, ratio in enumerate(ratios):
            if ratio > 0:
                self.totals[index] += ratio
                self.counts[index] += 1
        self.seconds += 1
        if self.seconds < STEP_S:
            return None
        means = (total / count if count else math.nan for total, count in zip(self.totals, self.counts, strict=True))
        step = Step(tuple(means), self.by_cuff, self.activity, self.source)
        self.totals = [0.0] * SIGNALS
        self.counts = [0] * SIGNALS
        self.seconds = 0
        self.by_cuff = False
        return step


class SmoothedSignal(Struct):
    """One signal's recent level, and the filter's recent error in it."""

    level: float = 1.0
    error: float = 0.0
    age_s: int = PRESSURE_TTL_S + 1  # since the signal was last measured; it starts out expired

    def note(self, ratio: float, error: float, memory_s: int) -> None:
        """Record one step. A `ratio` of NaN only makes the signal older."""
        if math.isnan(ratio):
            self.age_s += STEP_S
            return
        self.level += (ratio - self.level) * STEP_S / memory_s
        clipped = min(max(error, -MAX_ERROR_SDS), MAX_ERROR_SDS)
        self.error += (clipped - self.error) * STEP_S / ERROR_MEMORY_S
        self.age_s = 0


class Trends(Struct):
    """One patient's feedback filter, smoothed signals and baselines."""

    state: Floats = field(default_factory=feedback.first_state)
    covariance: Floats = field(default_factory=feedback.first_covariance)
    signals: list[SmoothedSignal] = field(default_factory=lambda: [SmoothedSignal() for _ in range(SIGNALS)])
    continuous: ContinuousPressure | None = None
    baselines: Baselines = field(default_factory=Baselines)

    def advance(self, step: Step, profile: Profile, is_in_danger: bool = False) -> Trend:
        """Run the filters for one step, and return the new trend. Raises FloatingPointError if they diverge.

        The baselines are frozen while the patient `is_in_danger`.
        """
        measured = np.array(step.ratios)
        measured[RESISTANCE] **= profile.exponent
        errors, _ = feedback.step(
            self.state, self.covariance, profile.tuning, measured, step.pressure_variance, step.activity
        )
        if not np.isfinite(self.state).all():
            raise FloatingPointError("the feedback filter has diverged")
        for index, (signal, ratio, error) in enumerate(zip(self.signals, step.ratios, errors.tolist(), strict=True)):
            is_cuff_reading = index == PRESSURE and step.by_cuff  # it replaces the level, without smoothing
            signal.note(ratio, error, STEP_S if is_cuff_reading else TREND_MEMORY_S)

        unknown = SmoothedSignal(math.nan, math.nan)
        pressure = self.signals[PRESSURE] if self.signals[PRESSURE].age_s <= PRESSURE_TTL_S else unknown
        rate, stroke, resistance = (
            signal if signal.age_s <= SIGNAL_TTL_S else unknown for signal in self.signals[RATE:]
        )
        estimated_pressure = estimated_sd = math.nan
        if profile.pressure and not math.isnan(pressure.level):
            # A cuff on the ring's arm hides the signals just before it reads, so their last levels are used.
            self.continuous = self.continuous or ContinuousPressure.start(profile.pressure)
            levels = [signal.level for signal in self.signals[RATE:]]
            estimate = self.continuous.advance(profile.pressure, levels, step.ratios[PRESSURE])
            if not math.isnan(rate.level * stroke.level * resistance.level):  # all three are current
                estimated_pressure, estimated_sd = estimate
        current = [pressure.level, rate.level, stroke.level, resistance.level]
        # Another sensor's stroke and resistance are not the ring's, so they must not become its baselines.
        self.baselines.learn(current if step.source == "ring" else current[:STROKE], is_in_danger)
        return Trend(
            pressure=pressure.level,
            rate=rate.level,
            stroke=stroke.level,
            resistance=resistance.level,
            rate_error=rate.error,
            stroke_error=stroke.error,
            resistance_error=resistance.error,
            estimated_pressure=estimated_pressure,
            estimated_sd=estimated_sd,
            source=step.source,
            settled=self.baselines.settled,
            fast=self.baselines.fast,
            slow=self.baselines.slow,
        )
