"""Raises and ends `decompensation_warning` under the default rule.

The warning has two causes: the risk from pressure, and the ring's evidence. Either starts it, and it ends when both
have passed. Without a measurement nothing starts and nothing ends.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field

from wardflow.models.alarms import warning_text as text
from wardflow.models.alarms.book import AlertBook, Episode
from wardflow.models.alarms.decompensation import KIND, ONSET_S, RECOVERY_S, RECOVERY_STRENGTH, priority_of
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import SECOND_US
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.prediction.fitted import Pattern
from wardflow.models.prediction.risk import CLEAR_S, Forecast, with_ring
from wardflow.models.prediction.risk_history import PressureHistory
from wardflow.models.prediction.rules import Verdict
from wardflow.models.prediction.trends import Trend
from wardflow.models.risk_profile import Sensitivity

RING_THRESHOLDS: dict[Sensitivity, float] = {"low": 1.2, "normal": 1.0, "high": 0.85}  # of the rule's strength
RING_STRENGTH_TTL_S = 300  # for how long the last strength counts in the risk
RING_TIMEOUT_S = 2 * 3600  # a ring that has been lost for this long no longer holds the warning open
AFTER_DROP_S = 300  # a warning does not start this soon after `pressure_drop`, which has called staff already
PATTERN_TTL_S = 1800  # a pattern that comes back after this long is news again
MIN_FALLING = 0.10  # as a logarithm; pressure that is this far under its average of the last hour is called falling
MIN_RELAPSING_SHARE = 0.1
PASSED = "The danger of a drop in blood pressure has passed."
RING_GONE = "The ring no longer shows whether blood pressure may drop. Keep measuring it."


class RingEvidence(Struct):
    """What the ring's rule says, and whether it has said so for long enough to warn."""

    strength: float = math.nan
    rate_ratio: float = math.nan  # of the pulse rate to the patient's usual one
    verdict_us: int = 0  # when the rule last gave a strength
    episode: Episode = field(default_factory=Episode)
    candidate: Pattern | None = None  # the strongest pattern of the last step
    candidate_s: int = 0
    pattern: Pattern | None = None  # the pattern that has been sustained, and has not yet passed

    def note(self, verdict: Verdict, rate_ratio: float, now_us: int, sensitivity: Sensitivity) -> None:
        """Record one step's verdict, whose strength is known."""
        threshold = RING_THRESHOLDS[sensitivity]
        self.strength = verdict.strength
        self.rate_ratio = rate_ratio
        self.verdict_us = now_us
        is_over = verdict.strength > threshold
        self.episode.note(is_over, verdict.strength < RECOVERY_STRENGTH * threshold, STEP_S)
        self.candidate_s = self.candidate_s + STEP_S if is_over and verdict.pattern == self.candidate else 0
        self.candidate = verdict.pattern
        if self.is_sustained and (self.pattern is None or self.candidate_s >= ONSET_S):
            self.pattern = verdict.pattern
        elif self.episode.absent_s >= RECOVERY_S:
            self.pattern = None

    @property
    def is_sustained(self) -> bool:
        return self.episode.present_s >= ONSET_S

    def strength_at(self, now_us: int) -> float:
        return self.strength if self._is_current(now_us) else math.nan

    def rate_ratio_at(self, now_us: int) -> float:
        return self.rate_ratio if self._is_current(now_us) else math.nan

    def _is_current(self, now_us: int) -> bool:
        return now_us - self.verdict_us <= RING_STRENGTH_TTL_S * SECOND_US


class RingStep(NamedTuple):
    """One step of a patient's trends, with the verdict of the ring's rule on it."""

    verdict: Verdict  # its strength is NaN without a working ring
    trend: Trend
    baseline_mmhg: float


def _pressure_pattern(forecast: Forecast) -> text.PressurePattern:
    outlook = forecast.outlook
    if outlook.is_sliding or outlook.fall >= MIN_FALLING:
        return "falling"
    return "relapsing" if outlook.hour_share_low >= MIN_RELAPSING_SHARE else "borderline"


def _has_just_dropped(book: AlertBook) -> bool:
    drop = book.active.get(Kind.PRESSURE_DROP)
    return drop is not None and book.now_us - drop.began_us < AFTER_DROP_S * SECOND_US


class RiskWarning(Struct):
    """The causes that hold one patient's warning open."""

    ring: RingEvidence = field(default_factory=RingEvidence)
    by_pressure: bool = False
    clear_s: float = 0.0  # for how long the risk from pressure has been reassuring
    told_us: dict[str, int] = {}  # when each pattern of the open warning was last seen

    def check_ring(self, book: AlertBook, step: RingStep, forecast: Forecast | None) -> None:
        """Judge one step of the trends, once `ring` has noted it. `forecast` is needed if the ring shows a pattern."""
        self._agree_with(book)
        ring = self.ring
        may_report = KIND in book.active or (ring.is_sustained and not _has_just_dropped(book))
        if ring.pattern is None or math.isnan(step.verdict.strength) or not may_report:
            self._end_if_over(book)
            return
        evidence = text.trend_evidence(step.trend, ring.pattern, "default")
        if forecast:
            evidence |= text.pressure_evidence(forecast, with_ring(forecast.risk, ring.strength))
        if ring.episode.absent_s:
            if not self.by_pressure:
                book.refresh(KIND, text.trend_message(text.EASING_REASON, step.trend, step.baseline_mmhg), evidence)
            return
        message = text.trend_message(text.RING_REASONS[ring.pattern], step.trend, step.baseline_mmhg)
        priority = priority_of(book, step.trend) if ring.is_sustained else "medium"
        is_news = ring.is_sustained and self._is_news(book, ring.pattern)
        book.report(KIND, priority, message, evidence, step_s=STEP_S, afresh=is_news)

    def check_pressure(self, book: AlertBook, forecast: Forecast, history: PressureHistory) -> None:
        """Judge a new pressure."""
        self._agree_with(book)
        is_open = KIND in book.active
        is_alarming = forecast.is_alarming and history.is_confirmed
        if is_alarming and (is_open or not _has_just_dropped(book)):
            self.by_pressure = True
        self.clear_s = self.clear_s + history.stands_for_s if forecast.is_reassuring else 0.0
        if self.clear_s >= CLEAR_S:
            self.by_pressure = False
        if not self.by_pressure:
            self._end_if_over(book)
            return

        pattern = _pressure_pattern(forecast)
        strength = self.ring.strength_at(book.now_us)
        is_news = is_alarming and forecast.outlook.is_sliding and self._is_news(book, pattern)
        if is_open and self.ring.pattern and not self.ring.episode.absent_s and not math.isnan(strength):
            return  # the ring's text says more, and is written at every step
        risk = with_ring(forecast.risk, strength)
        evidence = text.pressure_evidence(forecast, risk) | {"pattern": pattern, "rule": "default"}
        if forecast.is_reassuring:
            book.refresh(KIND, text.pressure_message(text.EASING_REASON, forecast, risk), evidence, history.time_us)
            return
        message = text.pressure_message(text.PRESSURE_REASONS[pattern], forecast, risk)
        step_s = history.stands_for_s
        book.report(KIND, "medium", message, evidence, taken_us=history.time_us, step_s=step_s, afresh=is_news)
        if not is_open:
            self.told_us = {pattern: book.now_us}

    def _agree_with(self, book: AlertBook) -> None:
        """Make the causes agree with the book, where a warning can end or appear for other reasons.

        Staff can end it, and a more serious alert can keep it from starting. It can also come from an older snapshot.
        """
        alert = book.active.get(KIND)
        if alert is None:
            self.by_pressure = False
            self.told_us.clear()
        elif not self.told_us:
            told = alert.evidence.get("pattern")
            self.told_us[str(told)] = book.now_us
            self.ring.pattern = next((each for each in text.RING_REASONS if each == told), None)
            self.ring.verdict_us = book.now_us
            self.by_pressure = self.ring.pattern is None
            self.clear_s = 0.0

    def _is_news(self, book: AlertBook, pattern: str) -> bool:
        """Note that a pattern is seen. Return whether it should sound an open warning afresh."""
        last_us = self.told_us.get(pattern)
        self.told_us[pattern] = book.now_us
        is_new = last_us is None or book.now_us - last_us > PATTERN_TTL_S * SECOND_US
        return is_new and not book.is_suppressed(KIND)

    def _end_if_over(self, book: AlertBook) -> None:
        is_ring_gone = self.ring.pattern is not None and book.now_us - self.ring.verdict_us > RING_TIMEOUT_S * SECOND_US
        if is_ring_gone:
            self.ring = RingEvidence()
        if self.ring.pattern is None and not self.by_pressure:
            book.end(KIND, RING_GONE if is_ring_gone else PASSED)

    def forget_ring(self) -> None:
        """Stop waiting for a ring that was taken off on purpose."""
        self.ring = RingEvidence(pattern=self.ring.pattern, verdict_us=-RING_TIMEOUT_S * SECOND_US)
