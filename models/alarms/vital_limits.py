"""The limit alerts on pulse rate, oxygen saturation, breathing and high pressure, as a table of rules."""

import math
from typing import NamedTuple

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.limit import SPOT_CHECK_S, Delays, Finding, LimitTimers
from wardflow.models.measurements import LINE_SYSTOLIC, MEASUREMENTS, PULSE_RATE, RESPIRATORY_RATE, SPO2, Measurement
from wardflow.models.outputs import Evidence, Priority
from wardflow.models.settings import Limits

UNDER = -1
OVER = 1


class LimitRule(NamedTuple):
    """One limit alert."""

    kind: Kind
    name: str  # of the measurement
    side: int  # UNDER or OVER: the side of the limit that raises the alert
    limit_name: str  # the field of `Limits`
    limit_key: str  # the limit's key in the alert's evidence
    delays: Delays

    @property
    def measurement(self) -> Measurement:
        return MEASUREMENTS[self.name]

    def check(
        self,
        book: AlertBook,
        timers: LimitTimers,
        value: float,
        limits: Limits,
        step_s: float = 1.0,
        taken_us: int | None = None,
        pressure_source: str | None = None,
    ) -> None:
        """Record a value that stands for `step_s`, and start, update or end the alert."""
        limit = getattr(limits, self.limit_name)
        excess = self.side * (value - limit)
        is_open = self.kind in book.active
        if excess <= 0 and not timers.beyond_s and not is_open:
            return
        finding = timers.note(excess, step_s, self.delays)
        if finding is Finding.UNCONFIRMED and not is_open:
            return

        measurement = self.measurement
        subject = measurement.label.capitalize()
        beyond = f"{'over' if self.side == OVER else 'under'} the limit of {limit:g}"
        evidence: Evidence = {measurement.name: round(value, 1), self.limit_key: limit}
        if pressure_source:
            evidence["pressure_source"] = pressure_source
        if finding is Finding.RECOVERED:
            book.end(self.kind, f"{subject} is now {measurement.format(value)}.", evidence)
        elif finding is Finding.RECOVERING:
            book.refresh(self.kind, f"{subject} is {measurement.format(value)}, and no longer {beyond}.", evidence)
        else:
            priority: Priority = "high" if finding is Finding.SEVERE else "medium"
            message = f"{subject} is {self._format_beyond(value, limit)}, {beyond}."
            stream_step_s = None if step_s == SPOT_CHECK_S else step_s
            book.report(self.kind, priority, message, evidence, taken_us=taken_us, step_s=stream_step_s)

    def _format_beyond(self, value: float, limit: float) -> str:
        """Write a value that is beyond the limit, without rounding it to the limit itself."""
        scale = 10**self.measurement.decimals
        if self.side * (round(value * scale) / scale - limit) <= 0:
            value = (math.ceil if self.side == OVER else math.floor)(value * scale) / scale
        return self.measurement.format(value)


# The delays end half a minute short of whole minutes, so that jitter in a monitor's reports does not add a minute.
SLOW_PULSE = LimitRule(
    Kind.PULSE_RATE_LOW,
    PULSE_RATE.name,
    UNDER,
    "pulse_rate_low_bpm",
    "limit_bpm",
    Delays(onset_s=90, severe_by=5, severe_onset_s=15, recovered_by=5, recovery_s=150, borderline_s=870),
)
FAST_PULSE = LimitRule(
    Kind.PULSE_RATE_HIGH,
    PULSE_RATE.name,
    OVER,
    "pulse_rate_high_bpm",
    "limit_bpm",
    Delays(onset_s=150, severe_by=30, severe_onset_s=15, recovered_by=10, recovery_s=270, borderline_s=870),
)
HIGH_PRESSURE = LimitRule(
    Kind.HYPERTENSION,
    LINE_SYSTOLIC.name,
    OVER,
    "hypertension_mmhg",
    "limit_mmhg",
    Delays(onset_s=570, severe_by=40, severe_onset_s=80, recovered_by=15, recovery_s=270, borderline_s=870),
)
RULES = (
    SLOW_PULSE,
    FAST_PULSE,
    LimitRule(
        Kind.SPO2_LOW,
        SPO2.name,
        UNDER,
        "spo2_low_percent",
        "limit_percent",
        Delays(onset_s=270, severe_by=10, severe_onset_s=45, recovered_by=3, recovery_s=450, borderline_s=1170),
    ),
    LimitRule(
        Kind.RESPIRATORY_RATE_LOW,
        RESPIRATORY_RATE.name,
        UNDER,
        "respiratory_rate_low_per_min",
        "limit_per_min",
        Delays(onset_s=270, severe_by=3, severe_onset_s=80, recovered_by=4, recovery_s=450, borderline_s=1170),
    ),
    LimitRule(
        Kind.RESPIRATORY_RATE_HIGH,
        RESPIRATORY_RATE.name,
        OVER,
        "respiratory_rate_high_per_min",
        "limit_per_min",
        Delays(onset_s=570, severe_by=5, severe_onset_s=80, recovered_by=6, recovery_s=270, borderline_s=870),
    ),
    HIGH_PRESSURE,
)
