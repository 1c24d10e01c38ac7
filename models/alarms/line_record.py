"""Keeps an arterial line's recent pressures, and raises `pressure_disagreement` when a cuff contradicts them."""

from msgspec import Struct

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import LABELS, SECOND_US, CuffReading, Role
from wardflow.models.outputs import Evidence, Priority

STEP_US = 10 * SECOND_US  # one mean pressure is kept for each step
MAX_STEPS = 90
CUFF_CYCLE_US = 60 * SECOND_US  # a cuff measures during the minute before its reading's time
MAX_TRUST = 60  # trust is a score, to which each clean second adds one
MIN_TRUST = 30  # a line is trusted from this score
TRUST_PENALTY = 4  # what each damped or noisy second takes off the score
DISAGREEMENT_MMHG = 25.0  # the means of a working cuff and a working line often differ by 10
DISAGREEMENT_ACROSS_LIMIT_MMHG = 15.0  # this smaller difference is enough if only one of the two is under the limit


class LineRecord(Struct):
    """An arterial line's mean pressures over the last 15 minutes, and how far the line can be trusted."""

    role: Role = "radial"
    last_us: int = 0  # when the line last gave a pressure, or 0 if it never has
    trust: int = MIN_TRUST
    means: list[tuple[int, float]] = []  # (time_us, mean_mmhg), one for each step
    low_readings: int = 0  # low cuff readings in a row that the line contradicted
    report_every_us: int = 0  # the interval of a line that gives a stream of numbers, and otherwise 0

    @property
    def is_trusted(self) -> bool:
        return self.trust >= MIN_TRUST

    def note(self, role: Role, now_us: int, mean_mmhg: float, is_clean: bool, report_every_s: float = 0.0) -> None:
        """Record one second of the line's waveform, or one of its numbers."""
        self.role = role
        self.last_us = now_us
        self.report_every_us = round(report_every_s * SECOND_US)
        earned = max(round(report_every_s), 1)
        self.trust = min(self.trust + earned, MAX_TRUST) if is_clean else max(self.trust - TRUST_PENALTY, 0)
        if not self.means or now_us - self.means[-1][0] >= STEP_US:
            self.means.append((now_us, mean_mmhg))
            del self.means[:-MAX_STEPS]

    def has_measured_since(self, time_us: int) -> bool:
        """Whether the line has given a pressure since `time_us`, give or take one step or one report."""
        return self.last_us > 0 and self.last_us >= time_us - STEP_US - self.report_every_us

    def nearest_mmhg(self, reading: CuffReading) -> float | None:
        """Return the pressure nearest to the cuff's, within the range that the line read while the cuff measured.

        Return None if the line read nothing in that time.
        """
        first_us = reading.time_us - CUFF_CYCLE_US - self.report_every_us
        last_us = reading.time_us + STEP_US
        means = [mean for time_us, mean in self.means if first_us <= time_us <= last_us]
        return min(max(reading.mean_mmhg, min(means)), max(means)) if means else None

    def compare(self, book: AlertBook, reading: CuffReading, limit_mmhg: float, severe_mmhg: float) -> None:
        """Raise `pressure_disagreement` if this reading and the line cannot both be right, and otherwise end it."""
        cuff_mmhg = reading.mean_mmhg
        line_mmhg = self.nearest_mmhg(reading)
        if line_mmhg is None:
            return
        difference_mmhg = abs(cuff_mmhg - line_mmhg)
        only_cuff_is_low = cuff_mmhg < limit_mmhg <= line_mmhg
        only_line_is_low = line_mmhg < limit_mmhg <= cuff_mmhg
        is_severe = only_cuff_is_low and cuff_mmhg < severe_mmhg
        threshold_mmhg = DISAGREEMENT_ACROSS_LIMIT_MMHG if only_cuff_is_low or only_line_is_low else DISAGREEMENT_MMHG
        if difference_mmhg < threshold_mmhg and not is_severe:
            self.end_disagreement(book, "The cuff and the arterial line agree again.")
            return
        self.low_readings = self.low_readings + 1 if only_cuff_is_low else 0
        message = (
            f"Mean pressure is {cuff_mmhg:.0f} mmHg on the cuff, but {line_mmhg:.0f} mmHg on the {LABELS[self.role]}."
        )
        evidence: Evidence = {"cuff_mean_mmhg": round(cuff_mmhg, 1), "line_mean_mmhg": round(line_mmhg, 1)}
        priority: Priority = "high" if self.low_readings >= 2 else "medium"
        book.report(Kind.PRESSURE_DISAGREEMENT, priority, message, evidence, cause=message, urgent=is_severe)

    def end_disagreement(self, book: AlertBook, message: str) -> None:
        self.low_readings = 0
        book.end(Kind.PRESSURE_DISAGREEMENT, message)
