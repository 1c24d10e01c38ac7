"""Raises and ends `hypotension` (a mean pressure under the limit) and `pressure_drop` (a fall from the baseline).

An arterial line's pressure must stay low for a while before it raises an alert. A cuff reading counts at once. It then
remains the patient's pressure until a newer reading, or a trusted line, replaces it.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.limit import MAX_CONFIRMED_STEP_S, SPOT_CHECK_S
from wardflow.models.alarms.line_record import LineRecord
from wardflow.models.alarms.threshold import ONSET_S, SEVERE_MMHG, Threshold, is_hovering
from wardflow.models.inputs import LABELS, LINE_ROLES, SECOND_US, CuffReading, Role
from wardflow.models.numbers.latest import LatestValue
from wardflow.models.observation import Observation
from wardflow.models.outputs import Evidence, Priority
from wardflow.models.pulse.faults import Condition
from wardflow.models.settings import Limits

ESCALATION_S = 600  # hypotension that has lasted this long is high priority, however mild
MIN_RESPITE_S = 300  # that time starts again once pressure has been at or above the limit for this long
OVERRULING_S = 30  # a trusted line replaces a cuff reading after this long
MIN_NUMBERS_ONSET_S = 45  # a monitor's mean slides down and up again while its line is zeroed, in less than this
LINE_TIMEOUT_US = 30 * SECOND_US  # a line without a pressure for this long is lost; a flush is shorter
DISPUTED_READING_TTL_S = 1800  # a low reading that a line contradicted still counts if the line fails within this time

MEAN_PER_SYSTOLIC = 65 / 90  # the two usual definitions of hypotension: a mean under 65, or a systolic under 90


def reading_from_systolic(time_us: int, systolic_mmhg: float) -> CuffReading:
    """Return a reading to judge in place of a systolic pressure that came alone. Its mean is only an estimate."""
    return CuffReading(time_us, systolic_mmhg, None, systolic_mmhg * MEAN_PER_SYSTOLIC)


def _lone_systolic_mmhg(cuff: CuffReading) -> float | None:
    """Return the systolic pressure of a reading that `reading_from_systolic` made, and None for any other."""
    is_estimated = cuff.systolic_mmhg is not None and cuff.mean_mmhg == cuff.systolic_mmhg * MEAN_PER_SYSTOLIC
    return cuff.systolic_mmhg if is_estimated and cuff.diastolic_mmhg is None else None


class LimitCheck(NamedTuple):
    """A mean pressure, and the result of comparing it with one limit."""

    mean_mmhg: float
    source: Role
    taken_us: int | None  # the time of a cuff reading, or None for a line's current value
    is_crossed: bool
    is_severe: bool
    has_recovered: bool
    lone_systolic_mmhg: float | None = None  # the pressure from which the mean was estimated, if it was

    @property
    def evidence(self) -> Evidence:
        evidence: Evidence = {"mean_mmhg": round(self.mean_mmhg, 1), "pressure_source": self.source}
        if self.lone_systolic_mmhg is not None:
            evidence["systolic_mmhg"] = round(self.lone_systolic_mmhg, 1)
        return evidence

    def describe(self, shown_mmhg: float) -> str:
        """Return the words that follow "Mean pressure is"."""
        if self.lone_systolic_mmhg is not None:
            return f"about {shown_mmhg:.0f} mmHg (estimated from a systolic of {self.lone_systolic_mmhg:.0f})"
        return f"{shown_mmhg:.0f} mmHg on the {LABELS[self.source]}"


class PressureAlarms(Struct):
    """Decides whether the line or the cuff gives the patient's pressure, and checks that against both limits."""

    low: Threshold = field(default_factory=Threshold)  # the limit for `hypotension`
    drop: Threshold = field(default_factory=Threshold)  # the limit for `pressure_drop`
    line: LineRecord = field(default_factory=LineRecord)
    cuff: CuffReading | None = None  # the reading that currently counts as the patient's pressure
    disputed: CuffReading | None = None  # a low reading that a trusted line contradicts
    # Seconds in a row in which a trusted line has measured since `cuff` arrived.
    trusted_line_s: int = field(default=0, name="overruled_s")
    low_since_us: int = 0  # the start of this episode of hypotension
    previous_cuff: CuffReading | None = None  # the reading that counted before `cuff`

    def check(
        self,
        book: AlertBook,
        observation: Observation,
        reading: CuffReading | None,
        baseline_mmhg: float,
        limits: Limits,
        line_number: LatestValue | None = None,
    ) -> None:
        """Process one row, with the cuff reading and the line's mean as a number, if either is the newest so far."""
        line_mmhg = None
        source = observation.pressure_source
        if observation.pressure and source is not None and source in LINE_ROLES:
            line_mmhg = observation.pressure.mean_mmhg
            is_clean = observation.pulses[source].condition is Condition.GOOD
            self.line.note(source, book.now_us, line_mmhg, is_clean)
            self._take_line(line_mmhg, baseline_mmhg, limits)
        elif line_number:
            line_mmhg = line_number.value
            self._take_line_number(line_number, baseline_mmhg, limits)
        if reading and not self._has_later_systolic(reading):
            self._take_reading(book, reading, baseline_mmhg, limits)
        elif self.disputed:
            is_line_working = self.line.is_trusted and self.line.has_measured_since(book.now_us - LINE_TIMEOUT_US)
            if not is_line_working:
                self.accept_disputed_reading(book.now_us)
        self.judge(book, baseline_mmhg, limits, line_mmhg)

    def _has_later_systolic(self, reading: CuffReading) -> bool:
        """Whether a systolic pressure alone has been taken since this reading, which has therefore come late."""
        cuff = self.cuff
        return cuff is not None and _lone_systolic_mmhg(cuff) is not None and cuff.time_us > reading.time_us

    def accept_disputed_reading(self, now_us: int) -> None:
        """Let a recent low reading count after all, because the line that contradicted it is gone or in doubt."""
        if self.disputed and now_us - self.disputed.time_us <= DISPUTED_READING_TTL_S * SECOND_US:
            self.cuff = self.disputed
            self.trusted_line_s = 0
        self.disputed = None

    def judge(self, book: AlertBook, baseline_mmhg: float, limits: Limits, line_mmhg: float | None = None) -> None:
        """Start, update or end both alerts. Without a measurement nothing starts, and nothing ends."""
        low = self._check_limit(self.low, limits.hypotension_mmhg, line_mmhg)
        drop = None
        if not math.isnan(baseline_mmhg):
            drop = self._check_limit(self.drop, _drop_limit_mmhg(baseline_mmhg, limits), line_mmhg)
        if low and drop and drop.is_crossed and Kind.PRESSURE_DROP not in book.active:
            line_is_under_limit = low.taken_us is None and low.mean_mmhg < limits.hypotension_mmhg
            if line_is_under_limit:
                # This new drop is also hypotension, so only that is announced. A severe drop skips its onset delay.
                if drop.is_severe and Kind.HYPOTENSION not in book.active:
                    low = low._replace(is_crossed=True, is_severe=True)
                drop = None
        if low:
            self._judge_hypotension(book, low, limits.hypotension_mmhg)
        if drop:
            _judge_drop(book, drop, baseline_mmhg)

    def interrupt(self) -> None:
        """Note that a line's numbers show a flush or a zeroing."""
        self.low.interrupt()
        self.drop.interrupt()

    def _take_line_number(self, number: LatestValue, baseline_mmhg: float, limits: Limits) -> None:
        """Record a line's mean that came as a number. A low one must be confirmed, if the next is due soon."""
        if number.is_spot_check:
            self.line.note("radial", number.time_us, number.value, is_clean=True)
            self._take_line(number.value, baseline_mmhg, limits, round(SPOT_CHECK_S))
            return
        if number.missed_s > number.step_s:
            self.interrupt()
        seconds = max(round(number.step_s), 1)
        confirm_s = max(MIN_NUMBERS_ONSET_S, seconds * 3 // 2) if seconds <= MAX_CONFIRMED_STEP_S else 0
        self.line.note("radial", number.time_us, number.value, True, number.interval_s or 0.0)
        self._take_line(number.value, baseline_mmhg, limits, seconds, confirm_s)

    def _take_line(
        self, line_mmhg: float, baseline_mmhg: float, limits: Limits, seconds: int = 1, confirm_s: int = 0
    ) -> None:
        """Record the line's mean, which replaces the cuff reading once the line is trusted or reads lower still."""
        self.low.note(line_mmhg, limits.hypotension_mmhg, seconds, confirm_s)
        if not math.isnan(baseline_mmhg):
            self.drop.note(line_mmhg, _drop_limit_mmhg(baseline_mmhg, limits), seconds, confirm_s)
        if self.cuff:
            self.trusted_line_s = self.trusted_line_s + seconds if self.line.is_trusted else 0
            is_lower = self.low.is_crossed and line_mmhg <= self.cuff.mean_mmhg
            if self.trusted_line_s >= OVERRULING_S or is_lower:
                self.cuff = None

    def _take_reading(self, book: AlertBook, reading: CuffReading, baseline_mmhg: float, limits: Limits) -> None:
        """Decide whether a new cuff reading counts, or is overruled by the line."""
        limit_mmhg = limits.hypotension_mmhg
        self.previous_cuff = self.cuff
        self.cuff = reading
        self.disputed = None
        self.trusted_line_s = 0
        if not self.line.has_measured_since(reading.time_us):
            self.low, self.drop = Threshold(), Threshold()  # whatever a line read earlier is out of date
            self.line.end_disagreement(book, "The arterial line is no longer measuring, so the cuff's reading is used.")
            return
        line_mmhg = self.line.nearest_mmhg(reading)
        line_is_low = line_mmhg is not None and line_mmhg < limit_mmhg
        if reading.mean_mmhg < limit_mmhg and (line_is_low or not self.line.is_trusted):
            self.line.end_disagreement(
                book, "The cuff's low reading is now taken as correct. See the hypotension alert."
            )
            return
        if self.line.is_trusted:
            self.cuff = None
        has_dropped = self.cuff is not None and reading.mean_mmhg < _drop_limit_mmhg(baseline_mmhg, limits)
        if not has_dropped:  # otherwise `pressure_drop` announces this reading
            self.line.compare(book, reading, limit_mmhg, limit_mmhg - SEVERE_MMHG)
            if self.line.low_readings:
                self.disputed = reading

    def _check_limit(self, threshold: Threshold, limit_mmhg: float, line_mmhg: float | None) -> LimitCheck | None:
        """Choose the pressure to compare with a limit, and compare it. Return None if there is no pressure.

        A cuff reading under the limit comes first, then the line, and last a reading since which no line has measured.
        """
        cuff = self.cuff
        if cuff and cuff.mean_mmhg < limit_mmhg:
            is_severe = cuff.mean_mmhg < limit_mmhg - SEVERE_MMHG
            return LimitCheck(
                cuff.mean_mmhg,
                "cuff",
                cuff.time_us,
                is_crossed=True,
                is_severe=is_severe,
                has_recovered=False,
                lone_systolic_mmhg=_lone_systolic_mmhg(cuff),
            )
        if line_mmhg is not None:
            role = self.line.role
            return LimitCheck(line_mmhg, role, None, threshold.is_crossed, threshold.is_severe, threshold.has_recovered)
        if cuff and not self.line.has_measured_since(cuff.time_us):
            has_recovered = not is_hovering(cuff, self.previous_cuff, limit_mmhg)
            return LimitCheck(
                cuff.mean_mmhg,
                "cuff",
                cuff.time_us,
                is_crossed=False,
                is_severe=False,
                has_recovered=has_recovered,
                lone_systolic_mmhg=_lone_systolic_mmhg(cuff),
            )
        return None

    def _judge_hypotension(self, book: AlertBook, low: LimitCheck, limit_mmhg: float) -> None:
        """Start, update or end `hypotension`."""
        alert = book.active.get(Kind.HYPOTENSION)
        if not low.is_crossed:
            if low.has_recovered or low.taken_us is not None or self.low.below.absent_s >= MIN_RESPITE_S:
                self.low_since_us = 0
            if alert:
                _end_or_refresh(book, Kind.HYPOTENSION, low)
            return
        measured_us = book.now_us if low.taken_us is None else low.taken_us
        if not self.low_since_us:
            below_us = min(self.low.below.present_s, 2 * ONSET_S) * SECOND_US if low.taken_us is None else 0
            self.low_since_us = max(measured_us - below_us, 1)
        is_lasting = measured_us - self.low_since_us >= ESCALATION_S * SECOND_US
        drop = book.active.get(Kind.PRESSURE_DROP)
        follows_high_drop = drop is not None and drop.priority == "high"
        priority: Priority = "high" if low.is_severe or is_lasting or follows_high_drop else "medium"
        message = f"Mean pressure is {low.describe(math.floor(low.mean_mmhg))}, under the limit of {limit_mmhg:g}."
        evidence = {**low.evidence, "limit_mmhg": limit_mmhg}
        book.report(Kind.HYPOTENSION, priority, message, evidence, taken_us=low.taken_us)


def _drop_limit_mmhg(baseline_mmhg: float, limits: Limits) -> float:
    return baseline_mmhg * (1 - limits.drop_percent / 100)


def _judge_drop(book: AlertBook, drop: LimitCheck, baseline_mmhg: float) -> None:
    """Start, update or end `pressure_drop`."""
    if drop.is_crossed:
        message = (
            f"Mean pressure is {drop.describe(drop.mean_mmhg)}, "
            f"{1 - drop.mean_mmhg / baseline_mmhg:.0%} under this patient's baseline of {baseline_mmhg:.0f}."
        )
        evidence = {**drop.evidence, "baseline_mmhg": round(baseline_mmhg, 1)}
        priority: Priority = "high" if drop.is_severe else "medium"
        book.report(Kind.PRESSURE_DROP, priority, message, evidence, taken_us=drop.taken_us)
    elif Kind.PRESSURE_DROP in book.active:
        _end_or_refresh(book, Kind.PRESSURE_DROP, drop)


def _end_or_refresh(book: AlertBook, kind: Kind, now: LimitCheck) -> None:
    """End an open alert whose limit is no longer crossed, or update its text if it is too early to end it."""
    where = now.describe(now.mean_mmhg)
    if now.has_recovered:
        book.end(kind, f"Mean pressure is back at {where}.", now.evidence)
    else:
        book.refresh(
            kind,
            f"Mean pressure is {where}. The alert will end once pressure has stayed above the limit.",
            now.evidence,
            now.taken_us,
        )
