"""Runs the stages for a patient's numbers: which are current, the limit alerts on them, and NEWS2."""

from collections.abc import Mapping

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.early_warning import EarlyWarningAlarm, score_of
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.limit import SPOT_CHECK_S, LimitTimers
from wardflow.models.alarms.missing_numbers import MissingNumbers
from wardflow.models.alarms.vital_limits import HIGH_PRESSURE, RULES, LimitRule
from wardflow.models.inputs import LINE_ROLES, SECOND_US, NumberReading
from wardflow.models.measurements import (
    CUFF_SYSTOLIC,
    LINE_MEAN,
    LINE_SYSTOLIC,
    MEASUREMENTS,
    PERFUSION_INDEX,
    PULSE_RATE,
    SPO2,
)
from wardflow.models.numbers.current import CUFF_NAMES, LINE_NAMES, CurrentValues, max_ttl_s
from wardflow.models.numbers.latest import LatestValue
from wardflow.models.observation import Observation
from wardflow.models.outputs import Vitals, round_or_none
from wardflow.models.pulse.faults import Condition
from wardflow.models.settings import Limits

SCORE_EVERY_S = 10  # on waveforms alone; NEWS2 is also added up with every number and cuff reading
PERFUSION_USE_S = 65  # for how long a perfusion index is taken as the size of the PPG's pulse


class NumberWatch(Struct):
    """One patient's numbers, and the state of the alarms that read them."""

    current: CurrentValues = field(default_factory=CurrentValues)
    timers: dict[str, LimitTimers] = {}  # by the kind of alert
    early_warning: EarlyWarningAlarm = field(default_factory=EarlyWarningAlarm)
    missing: MissingNumbers = field(default_factory=MissingNumbers)

    def take(self, reading: NumberReading, arrived_us: int, has_line_waveform: bool) -> dict[str, float]:
        """Record a reading, and return those of its values that are the patient's."""
        if not reading.by_hand:
            self.missing.note_report(reading.time_us, arrived_us)
        return self.current.take(reading, has_line_waveform)

    def perfusion_index(self, now_us: int) -> float:
        """Return the perfusion index if it is recent enough to use with the PPG, and otherwise NaN."""
        latest = self.current.latest.get(PERFUSION_INDEX.name)
        is_recent = latest is not None and now_us - latest.time_us <= PERFUSION_USE_S * SECOND_US
        return latest.value if latest and is_recent else float("nan")

    def new_line_mean(self, reading: NumberReading, values: dict[str, float]) -> LatestValue | None:
        """Return the line's mean pressure, if this reading has brought a real one that is the newest."""
        latest = self.current.latest[LINE_MEAN.name] if LINE_MEAN.name in values else None
        return latest if latest and latest.time_us == reading.time_us else None

    def shows_return(self, reading: NumberReading) -> bool | None:
        """Whether a reading shows that the patient's sensors are back on. None if they never sent a stream."""
        verdict = None
        for name in (PULSE_RATE.name, SPO2.name):
            latest = self.current.latest.get(name)
            if latest and latest.is_stream and not reading.by_hand:
                has_been_off = latest.expires_us(max_ttl_s(name)) < reading.time_us
                verdict = bool(verdict) or (has_been_off and name in reading.values)
        return verdict

    def take_waveforms(self, book: AlertBook, observation: Observation, now_us: int, limits: Limits) -> None:
        """Record what the waveforms measured in this second, and check a line's systolic pressure."""
        from_waveforms = self.current.from_waveforms
        if observation.pulse_source:
            from_waveforms[PULSE_RATE.name] = (now_us, observation.rate_bpm)
        source = observation.pressure_source
        if observation.pressure and source is not None and source in LINE_ROLES:
            systolic_mmhg, _, mean_mmhg = observation.pressure
            from_waveforms[LINE_MEAN.name] = (now_us, mean_mmhg)
            if observation.pulses[source].condition is Condition.GOOD and systolic_mmhg > 0:
                from_waveforms[LINE_SYSTOLIC.name] = (now_us, systolic_mmhg)
                HIGH_PRESSURE.check(book, self._timers_of(HIGH_PRESSURE), systolic_mmhg, limits, pressure_source=source)

    def check_limits(self, book: AlertBook, now_us: int, limits: Limits, taken_us: int | None = None) -> None:
        """Check each current spot check against its limits, and each streamed value that was taken at `taken_us`."""
        for rule in RULES:
            name = rule.name
            latest = self.current.number(name, now_us)
            if latest is None or self.current.from_waveform(name, now_us) is not None:
                continue
            timers = self._timers_of(rule)
            source = None
            if rule is HIGH_PRESSURE:
                source = "cuff" if latest is self.current.latest.get(CUFF_SYSTOLIC.name) else "monitor"
            if latest.is_spot_check_at(now_us):
                rule.check(book, timers, latest.value, limits, SPOT_CHECK_S, latest.time_us, source)
            elif latest.time_us == taken_us:
                timers.note_unknown(latest.missed_s)
                rule.check(book, timers, latest.value, limits, latest.step_s, latest.time_us, source)

    def score(self, book: AlertBook, vitals: Vitals, now_us: int, limits: Limits) -> None:
        """Add up NEWS2, judge it, and put it in the row."""
        score = score_of(self.current, now_us, limits.spo2_scale)
        if score.points:
            self.early_warning.check(book, score, now_us, limits, by_hand=vitals.numbers_source == "hand")
            vitals.news2 = score.total
            vitals.news2_missing = " ".join(score.missing)

    def review(self, book: AlertBook, limits: Limits) -> None:
        """Judge the spot checks again, since the limits may have changed or a standby ended."""
        now_us = book.now_us
        self.check_limits(book, now_us, limits)
        score = score_of(self.current, now_us, limits.spo2_scale)
        has_lost_rows = not self.early_warning.last_points.keys() <= score.points.keys()
        if score.points and not score.has_stream and (score.total >= limits.early_warning_score or not has_lost_rows):
            self.early_warning.check(book, score, now_us, limits)

    def retire(self, book: AlertBook, message: str) -> None:
        """Stop expecting the streams that have stopped, and end the alerts that only they could have ended."""
        current = self.current
        now_us = book.now_us
        stopped = [name for name, latest in current.latest.items() if latest.expires_us(max_ttl_s(name)) < now_us]
        for name in stopped:
            del current.latest[name]
        if not any(latest.is_stream for latest in current.latest.values()):
            self.missing = MissingNumbers()
        for rule in RULES:
            name = rule.name
            if current.number(name, now_us) is None and current.from_waveform(name, now_us) is None:
                book.end(rule.kind, message)
                self.timers.pop(rule.kind, None)
        self.early_warning.last_points = {}
        if not score_of(current, now_us, spo2_scale=1).points:
            book.end(Kind.EARLY_WARNING_SCORE, message)
        book.end(Kind.MEASUREMENT_LOST, message)

    def keep_newer(self, other: "NumberWatch") -> None:
        """Take each value that is newer in `other`, which has watched the patient's next bed so far."""
        for name, latest in other.current.latest.items():
            if name not in self.current.latest or latest.time_us > self.current.latest[name].time_us:
                self.current.latest[name] = latest
        if other.missing.reports.last_us > self.missing.reports.last_us:
            self.missing = other.missing

    def fill(
        self, book: AlertBook, vitals: Vitals, reading: NumberReading, values: Mapping[str, float], now_us: int
    ) -> None:
        """Put a reading's accepted values in a row, apart from those that a waveform measures better."""
        age_s = max(now_us - reading.time_us, 0) // SECOND_US
        vitals.numbers_source = "hand" if reading.by_hand else "monitor"
        vitals.numbers_age_s = age_s
        vitals.on_oxygen = reading.on_oxygen
        vitals.consciousness = reading.consciousness
        values = dict(values)
        # A monitor's rate may be the ECG's, which can go on after the pulse has stopped.
        if self.current.from_waveform(PULSE_RATE.name, now_us) is not None or Kind.PULSE_LOST in book.active:
            values.pop(PULSE_RATE.name, None)
        if PULSE_RATE.name in values:
            vitals.pulse_source = vitals.numbers_source
        if any(name in values for name in LINE_NAMES):
            vitals.systolic_mmhg = vitals.diastolic_mmhg = vitals.mean_mmhg = None
            vitals.pressure_source = "monitor"
        if CUFF_SYSTOLIC.name in values:  # it was taken by feeling the pulse, which gives no other pressure
            if vitals.has_cuff:
                values = {name: value for name, value in values.items() if name not in CUFF_NAMES}
            else:
                vitals.cuff_age_s = age_s
        for name, value in values.items():
            setattr(vitals, name, round_or_none(value, 10 ** (MEASUREMENTS[name].decimals + 1)))

    def _timers_of(self, rule: LimitRule) -> LimitTimers:
        if rule.kind not in self.timers:
            self.timers[str(rule.kind)] = LimitTimers()
        return self.timers[rule.kind]
