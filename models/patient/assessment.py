"""Runs every stage of the monitor on one row of one patient, from cells and readings to vitals and alerts."""

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from msgspec import Struct, field

from wardflow.models.alarms.arrest import ArrestAlarm
from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.cuff_schedule import CuffSchedule
from wardflow.models.alarms.decompensation import DecompensationAlarm
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.pressure import PressureAlarms, reading_from_systolic
from wardflow.models.alarms.pulse_rate import RateAlarms
from wardflow.models.alarms.signal_loss import SignalAlarms
from wardflow.models.alarms.threshold import Threshold
from wardflow.models.alarms.usual_pressure import UsualPressure
from wardflow.models.central.live import CentralTracker
from wardflow.models.dsp.numeric import Samples
from wardflow.models.inputs import LINE_ROLES, SECOND_US, CuffReading, NumberReading, Role
from wardflow.models.measurements import CUFF_SYSTOLIC
from wardflow.models.numbers.current import LINE_NAMES
from wardflow.models.numbers.latest import LatestValue
from wardflow.models.observation import Observation, Observer
from wardflow.models.outputs import Vitals, round_or_none, to_datetime
from wardflow.models.patient.number_watch import SCORE_EVERY_S, NumberWatch
from wardflow.models.patient.risk_watch import RiskWatch
from wardflow.models.prediction.fitted import FITTED
from wardflow.models.prediction.trends import Step, StepAverager, Trend, Trends
from wardflow.models.resistance.tracker import poiseuille
from wardflow.models.settings import Limits, MonitorSettings

MAX_FRESH_READING_AGE_S = 300  # an older reading can raise alerts, but is not fed to the filters or baselines
DANGER_KINDS = (Kind.DECOMPENSATION_WARNING, Kind.PRESSURE_DROP, Kind.HYPOTENSION)  # they freeze the ring's baselines


class Arrivals(NamedTuple):
    """The readings that go into one row."""

    reading: CuffReading | None = None
    newest: CuffReading | None = None  # the same reading, if it counts as the patient's pressure
    fresh: CuffReading | None = None  # the same again, if it is also recent enough for the filters
    numbers: NumberReading | None = None
    values: Mapping[str, float] = MappingProxyType({})  # those of the numbers that are the patient's
    line_number: LatestValue | None = None  # a line's mean among them, if it is the newest


NO_ARRIVALS = Arrivals()


class Assessor(Struct):
    """Holds the state of each stage (observation, prediction, the alarms, central pressure), and runs them in order."""

    observer: Observer = field(default_factory=Observer)
    averager: StepAverager = field(default_factory=StepAverager)
    trends: Trends = field(default_factory=Trends)
    trend: Trend = Trend()  # the result of the last step of `trends`
    pressure_alarms: PressureAlarms = field(default_factory=PressureAlarms)
    signal_alarms: SignalAlarms = field(default_factory=SignalAlarms)
    warner: DecompensationAlarm = field(default_factory=DecompensationAlarm)
    # If staff have set one, it replaces the learnt baseline.
    staff_baseline_mmhg: float = field(default=math.nan, name="set_baseline_mmhg")
    baseline_radius_mm: float = math.nan
    central: CentralTracker = field(default_factory=CentralTracker)
    arrest: ArrestAlarm = field(default_factory=ArrestAlarm)
    rate_alarms: RateAlarms = field(default_factory=RateAlarms)
    schedule: CuffSchedule = field(default_factory=CuffSchedule)
    # Until then, a second without any samples raises no alert.
    gap_excused_until_us: int = field(default=0, name="excused_us")
    numbers: NumberWatch = field(default_factory=NumberWatch)
    usual_pressure: UsualPressure = field(default_factory=UsualPressure)
    risk: RiskWatch = field(default_factory=RiskWatch)

    @property
    def baseline_mmhg(self) -> float:
        """The patient's normal mean pressure: what staff have set, or else what was learnt. NaN if unknown."""
        return (
            self.observer.pressure_baseline.value if math.isnan(self.staff_baseline_mmhg) else self.staff_baseline_mmhg
        )

    @property
    def drop_baseline_mmhg(self) -> float:
        """The mean pressure from which a drop is measured. Unless staff have set it, it follows a stay of days."""
        if math.isnan(self.staff_baseline_mmhg) and not math.isnan(self.usual_pressure.value):
            return self.usual_pressure.value
        return self.baseline_mmhg

    def relearn(self) -> None:
        """Forget every baseline, and all that was measured against one, so that what comes next is taken as normal."""
        self.observer = Observer(self.observer.channels)
        self.averager = StepAverager()
        self.trends = Trends()
        self.trend = Trend()
        self.warner = DecompensationAlarm()
        self.risk = RiskWatch(self.risk.history)
        self.central = CentralTracker()
        self.pressure_alarms.drop = Threshold()
        self.usual_pressure = UsualPressure()
        self.staff_baseline_mmhg = math.nan
        self.baseline_radius_mm = math.nan

    def carry_over(self, failed: "Assessor", book: AlertBook) -> None:
        """Take the pressure baseline, the cuff readings and the numbers from an assessor that has failed.

        A new baseline, learnt while pressure was already falling, would hide the fall.
        """
        if math.isfinite(failed.drop_baseline_mmhg):
            self.staff_baseline_mmhg = failed.drop_baseline_mmhg
        self.signal_alarms.needs_resync = bool(book.active)
        self.schedule = failed.schedule
        self.numbers = failed.numbers
        self.risk = failed.risk
        self.pressure_alarms.cuff = failed.pressure_alarms.cuff

    def forget_channels(self, roles: Iterable[Role]) -> None:
        """Forget the channels whose sensors were taken off on purpose, and reset the pulse alarms' timers."""
        for role in roles:
            self.observer.channels.pop(role, None)
            self.signal_alarms.statuses.pop(role, None)
            self.risk.forget_channel(role)
        self.arrest = ArrestAlarm()
        self.rate_alarms = RateAlarms()

    def review(self, book: AlertBook, limits: Limits) -> None:
        """Run the checks that need no new values: on the cuff reading and spot checks, and on an overdue reading."""
        self.pressure_alarms.judge(book, self.drop_baseline_mmhg, limits)
        self.numbers.review(book, limits)
        self.schedule.check(book, limits)

    def skip(self, seconds: int) -> None:
        """Let some seconds pass for which there is no row."""
        self.observer.skip(seconds)
        for signal in self.trends.signals:
            signal.age_s += seconds

    def assess(
        self,
        book: AlertBook,
        cells: dict[Role, Samples],
        reading: CuffReading | None,
        settings: MonitorSettings,
        numbers: NumberReading | None = None,
        has_line_waveform: bool = False,
    ) -> Vitals:
        """Process the second that ends at the book's current time. Return its vitals; its alerts go into the book."""
        events_before = len(book.outbox)
        time_us = book.origin_us + int(book.now_s) * SECOND_US
        arrivals = NO_ARRIVALS
        if reading or numbers:
            arrivals = self._take_readings(book, time_us, reading, numbers, has_line_waveform)
        perfusion = self.numbers.perfusion_index(time_us)
        observation = self.observer.observe(cells, arrivals.fresh, settings.sensors, perfusion)
        self._note_pressure(observation, arrivals, time_us, settings.limits)

        # The most serious alarms come first, so that their alerts suppress the lesser ones in the same second.
        self._check_vital_signs(book, observation, arrivals, time_us, settings)
        if (cells or arrivals.fresh) and (step := self.averager.add(observation)):
            self._advance_trends(book, step, settings)
        self.risk.take_pressure(book, observation, arrivals.line_number, arrivals.newest, time_us, settings)
        self._check_signals(book, observation, time_us, settings)

        vitals = self._vitals(book, observation, self.drop_baseline_mmhg)
        if reading:
            _add_reading(vitals, reading, time_us, is_newest=arrivals.newest is not None)
        if numbers:
            self.numbers.fill(book, vitals, numbers, arrivals.values, time_us)
        is_score_due = vitals.time_s % SCORE_EVERY_S == 0 and not observation.is_gap
        if numbers or arrivals.newest or is_score_due:
            self.numbers.score(book, vitals, time_us, settings.limits)
        if (numbers and not numbers.by_hand) or is_score_due:
            self.numbers.missing.check_each(book, self.numbers.current, time_us)
        if numbers or reading or is_score_due:
            vitals.hypotension_risk = self.risk.value(book, time_us, settings)
        if observation.pressure_source in LINE_ROLES and settings.central != "off":
            has_new_alert = len(book.outbox) > events_before  # the slow central estimate must not delay an alert
            self.central.advance(vitals, self.observer.channels, observation.pulses, settings.central, has_new_alert)
        return vitals

    def _take_readings(
        self,
        book: AlertBook,
        time_us: int,
        reading: CuffReading | None,
        numbers: NumberReading | None,
        has_line_waveform: bool,
    ) -> Arrivals:
        """Record a row's cuff reading and numbers, and work out how far each of them counts."""
        newest = reading if reading and not reading.is_history and self.schedule.add(reading) else None
        fresh = newest if newest and time_us - newest.time_us <= MAX_FRESH_READING_AGE_S * SECOND_US else None
        if newest:
            self.numbers.current.take_cuff(newest)
        if numbers is None:
            return Arrivals(reading, newest, fresh)
        values = self.numbers.take(numbers, book.now_us, has_line_waveform)
        return Arrivals(reading, newest, fresh, numbers, values, self._take_line_number(numbers, values, time_us))

    def _note_pressure(self, observation: Observation, arrivals: Arrivals, time_us: int, limits: Limits) -> None:
        """Tell the usual pressure and the cuff's schedule what was measured."""
        if arrivals.line_number:
            self.usual_pressure.note(time_us, arrivals.line_number.value)
        elif observation.pressure and math.isnan(observation.arrest_mmhg):
            self.usual_pressure.note(time_us, observation.pressure.mean_mmhg)
        has_line = arrivals.line_number is not None or observation.pressure_source in LINE_ROLES
        if has_line and not limits.cuff_interval_minutes:
            self.schedule.wait_from_us = time_us  # while a line works, no cuff reading is expected

    def _check_vital_signs(
        self, book: AlertBook, observation: Observation, arrivals: Arrivals, time_us: int, settings: MonitorSettings
    ) -> None:
        """Run the alarms for an arrest, for low pressure and for every other limit."""
        limits = settings.limits
        numbers = arrivals.numbers
        self.arrest.check(book, observation, self.observer.channels, settings.sensors.cuff_on_same_arm)
        reading = arrivals.newest or (self._lone_systolic(numbers, arrivals.values) if numbers else None)
        self.pressure_alarms.check(book, observation, reading, self.drop_baseline_mmhg, limits, arrivals.line_number)
        self.rate_alarms.check(book, observation.rate_bpm, limits)
        self.numbers.take_waveforms(book, observation, time_us, limits)
        if numbers or arrivals.newest:
            self.numbers.check_limits(book, time_us, limits, numbers.time_us if numbers else None)

    def _check_signals(
        self, book: AlertBook, observation: Observation, time_us: int, settings: MonitorSettings
    ) -> None:
        is_excused = observation.is_gap and time_us <= self.gap_excused_until_us
        if not is_excused and Kind.DEVICE_SILENT not in book.active:  # that alert already covers every signal
            suspected = self.arrest.suspects_arrest(book, observation)
            self.signal_alarms.check(book, observation, self.observer, settings.sensors.cuff_on_same_arm, suspected)

    def _advance_trends(self, book: AlertBook, step: Step, settings: MonitorSettings) -> None:
        """Run the filters for one step, and judge their trend for the warning."""
        staff_ratio = self.staff_baseline_mmhg / self.observer.pressure_baseline.value
        if not math.isnan(staff_ratio):
            self.trends.baselines.set_pressure(staff_ratio)
        is_in_danger = any(kind in book.active for kind in DANGER_KINDS)
        is_in_danger |= self.risk.warning.ring.pattern is not None  # so that a silent warning freezes them too
        self.trend = self.trends.advance(step, FITTED[step.source], is_in_danger)
        # The trend's pressures are ratios to the learnt baseline, but staff may have set another.
        trend = self.trend.rebased(self.observer.pressure_baseline.value / self.baseline_mmhg)
        self.risk.take_trend(book, self.warner, trend, self.baseline_mmhg, settings)

    def _lone_systolic(self, numbers: NumberReading, values: Mapping[str, float]) -> CuffReading | None:
        """Return a reading to judge, if these numbers bring a systolic pressure alone and nothing better is known.

        In a collapse, a systolic pressure that is taken by feeling the pulse may be the only one to be had.
        """
        if CUFF_SYSTOLIC.name not in values or self.pressure_alarms.line.has_measured_since(numbers.time_us):
            return None
        newest = self.schedule.newest
        if newest and newest.time_us >= numbers.time_us:
            return None
        return reading_from_systolic(numbers.time_us, values[CUFF_SYSTOLIC.name])

    def _take_line_number(self, numbers: NumberReading, values: dict[str, float], time_us: int) -> LatestValue | None:
        """Return the line's mean if these numbers bring a new one, after the pressure baseline has learnt from it."""
        line_number = self.numbers.new_line_mean(numbers, values)
        if line_number is None:
            is_passed_over = any(name in numbers.values and name not in values for name in LINE_NAMES)
            if is_passed_over:
                self.pressure_alarms.interrupt()
                self.risk.history.line.interrupt()
        elif time_us - line_number.time_us <= MAX_FRESH_READING_AGE_S * SECOND_US:
            self.observer.learn_line_number(line_number.value, line_number.step_s if line_number.gaps_s else 1.0)
        return line_number

    def _vitals(self, book: AlertBook, observation: Observation, baseline_mmhg: float) -> Vitals:
        time_s = int(book.now_s)
        vitals = Vitals(
            bed=book.bed,
            encounter=book.encounter,
            time=to_datetime(book.origin_us + time_s * SECOND_US),
            time_s=time_s,
            pulse_rate_bpm=round_or_none(observation.rate_bpm, 10),
            pulse_source=observation.pulse_source,
            quality=round(observation.quality * 100) / 100,
            work_ratio=round_or_none(observation.stroke_ratio**2, 1000),
            baseline_mean_mmhg=round_or_none(baseline_mmhg, 10),
            simulated=book.simulated,
        )
        if ppg := observation.pulses.get("ppg"):
            vitals.reflection_index = round_or_none(ppg.reflection, 1000)
        if observation.pressure:
            vitals.systolic_mmhg = round_or_none(observation.pressure.systolic_mmhg, 10)
            vitals.diastolic_mmhg = round_or_none(observation.pressure.diastolic_mmhg, 10)
            vitals.mean_mmhg = round_or_none(observation.pressure.mean_mmhg, 10)
            vitals.pressure_source = observation.pressure_source
        if observation.resistance:
            vitals.radius_ratio = round_or_none(observation.resistance.radius_ratio, 10_000)
            radius_mm = observation.resistance.radius_ratio * self.baseline_radius_mm
            if radius_mm > 0:  # it is NaN without a ring, or without a radius from staff
                vitals.radius_mm = round_or_none(radius_mm, 1000)
                vitals.resistance_mmhg_s_ml_cm = round_or_none(poiseuille(radius_mm), 10_000)
            vitals.resistance_ratio = round_or_none(observation.resistance.ratio, 1000)
            vitals.resistance_sd = round_or_none(observation.resistance.sd, 1000)
            vitals.amplitude_metric = round_or_none(observation.resistance.amplitude_metric, 1000)
            vitals.hysteresis_metric = round_or_none(observation.resistance.hysteresis_metric, 1000)
            vitals.resistance_source = observation.resistance_source
            vitals.feedback_error = round_or_none(self.trend.feedback_error, 100)
        if observation.resistance_source == "ring" and observation.pressure_source not in LINE_ROLES:
            learnt_mmhg = self.observer.pressure_baseline.value
            vitals.estimated_mean_mmhg = round_or_none(self.trend.estimated_pressure * learnt_mmhg, 10)
            vitals.estimated_mean_sd_mmhg = round_or_none(self.trend.estimated_sd * learnt_mmhg, 10)
        return vitals


def _add_reading(vitals: Vitals, reading: CuffReading, time_us: int, is_newest: bool) -> None:
    """Put a cuff reading in a row's `cuff_` columns.

    The newest reading also fills the general pressure columns, unless a line has filled them.
    """
    vitals.cuff_systolic_mmhg = round_or_none(reading.systolic_mmhg, 10)
    vitals.cuff_diastolic_mmhg = round_or_none(reading.diastolic_mmhg, 10)
    vitals.cuff_mean_mmhg = round_or_none(reading.mean_mmhg, 10)
    vitals.cuff_age_s = (time_us - reading.time_us) // SECOND_US
    if is_newest and vitals.pressure_source is None:
        vitals.systolic_mmhg = vitals.cuff_systolic_mmhg
        vitals.diastolic_mmhg = vitals.cuff_diastolic_mmhg
        vitals.mean_mmhg = vitals.cuff_mean_mmhg
        vitals.pressure_source = "cuff"
