"""Runs the stages of `hypotension_risk` and of the warning, on each row's pressure and trend."""

import math

from msgspec import Struct, field
from msgspec.structs import replace

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.decompensation import DecompensationAlarm
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.risk_warning import RingStep, RiskWarning
from wardflow.models.inputs import LINE_ROLES, CuffReading, Role
from wardflow.models.numbers.latest import LatestValue
from wardflow.models.observation import Observation
from wardflow.models.outputs import round_or_none
from wardflow.models.prediction.fitted import FITTED
from wardflow.models.prediction.risk import Forecast, forecast_from, with_ring
from wardflow.models.prediction.risk_history import PressureHistory
from wardflow.models.prediction.trends import Trend
from wardflow.models.settings import MonitorSettings


class RiskWatch(Struct):
    """One patient's pressures, and the state of the default warning."""

    history: PressureHistory = field(default_factory=PressureHistory)
    warning: RiskWarning = field(default_factory=RiskWarning)

    def take_trend(
        self, book: AlertBook, judge: DecompensationAlarm, trend: Trend, baseline_mmhg: float, settings: MonitorSettings
    ) -> None:
        """Process one step of the trends. The trend's pressure is a ratio to `baseline_mmhg`."""
        verdict = judge.judge(trend, "default", FITTED)  # only a ring gives one
        if not math.isnan(verdict.strength):
            self.warning.ring.note(verdict, trend.rate / trend.slow.rate, book.now_us, settings.sensitivity)
        if settings.silent:
            return
        if settings.rule == "thesis":
            judge.check_thesis(book, trend, baseline_mmhg)
        else:
            forecast = self._forecast(book.now_us, settings) if self.warning.ring.pattern else None
            step = RingStep(verdict, trend.since_slow_baseline(), baseline_mmhg * trend.slow.pressure)
            self.warning.check_ring(book, step, forecast)

    def take_pressure(
        self,
        book: AlertBook,
        observation: Observation,
        line_number: LatestValue | None,
        reading: CuffReading | None,
        time_us: int,
        settings: MonitorSettings,
    ) -> None:
        """Process a row's pressures: a line's waveform, its mean as a number, and the newest cuff reading."""
        history = self.history
        is_new = False
        if observation.pressure and observation.pressure_source in LINE_ROLES:
            is_new = history.add_line(time_us, observation.pressure.mean_mmhg)
        elif line_number:
            is_new = history.add_line(line_number.time_us, line_number.value)
        if reading:
            is_new |= history.add_cuff(reading.time_us, reading.mean_mmhg)
        if not is_new or settings.rule != "default" or settings.silent:
            return
        if forecast := self._forecast(book.now_us, settings):
            self.warning.check_pressure(book, forecast, history)

    def value(self, book: AlertBook, time_us: int, settings: MonitorSettings) -> float | None:
        """Return the risk for a row of vitals, or None if the patient has no recent pressure."""
        history = self.history
        alert = book.active.get(Kind.HYPOTENSION)
        alert_mmhg = alert.evidence.get("mean_mmhg") if alert else None
        if isinstance(alert_mmhg, float) and alert_mmhg < settings.limits.hypotension_mmhg <= history.mean_mmhg:
            # The history smooths a line, and must not show a low risk for minutes beside an announced fall.
            history = replace(history, mean_mmhg=alert_mmhg)
        forecast = forecast_from(history, time_us, settings, self.warning.ring.rate_ratio_at(time_us))
        if forecast is None:
            return None
        return round_or_none(with_ring(forecast.risk, self.warning.ring.strength_at(time_us)), 10_000)

    def forget_channel(self, role: Role) -> None:
        """Note that a sensor was taken off on purpose."""
        if role not in LINE_ROLES:
            self.warning.forget_ring()

    def _forecast(self, now_us: int, settings: MonitorSettings) -> Forecast | None:
        return forecast_from(self.history, now_us, settings, self.warning.ring.rate_ratio_at(now_us))
