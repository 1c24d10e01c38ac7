"""What a monitor returns: vitals and alert events. Files and Kafka topics use the same field names."""

from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from wardflow.models.inputs import Source
from wardflow.models.measurements import CUFF_PRESSURES, INPUTS, LINE_PRESSURES, PULSE_RATE, Consciousness

Phase: TypeAlias = Literal["start", "update", "acknowledge", "end"]
Priority: TypeAlias = Literal["low", "medium", "high"]
Category: TypeAlias = Literal["physiological", "technical"]
Evidence: TypeAlias = dict[str, float | str]
ResistanceSource: TypeAlias = Literal["ring", "ppg_amplitude", "pulse_contour"]

URGENCY: dict[Priority, int] = {"low": 1, "medium": 2, "high": 3}  # for comparing priorities
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time_us: int) -> datetime:
    return EPOCH + timedelta(0, 0, time_us)


def to_us(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


class Vitals(Struct, kw_only=True, gc=False):
    """One patient's measurements for one second, computed from the samples before `time`.

    A patient with waveforms has a row for every second. Any other has a row whenever a number or a cuff reading
    arrives.

    A value that is unknown in this second is None. An older value is never repeated in its place, so a number, a cuff
    reading or an estimate of central pressure appears in one row only. A ratio is to the patient's own baseline, so 1
    means unchanged.

    Attributes:
        bed: The bed's name.
        encounter: The id of the patient's stay.
        time: The end of this second, in UTC.
        time_s: The same time, in seconds since the monitor's `start_us`.
        pulse_rate_bpm: The pulse rate in beats a minute. A waveform's is over the last ten seconds.
        systolic_mmhg: Measured systolic pressure.
        diastolic_mmhg: Measured diastolic pressure.
        mean_mmhg: Measured mean arterial pressure.
        pressure_source: What measured those three pressures: the waveform of a `radial` or `femoral` line, a `cuff`,
            or a `monitor` that reports a line's numbers.
        radius_ratio: The radius of the finger's artery, as a ratio. Only the ring gives it.
        resistance_ratio: Vascular resistance, as a ratio.
        resistance_source: Where resistance comes from: the `ring`, an arterial line's `pulse_contour`, or
            `ppg_amplitude`.
        feedback_error: How far the body's response to a change in pressure falls short of the feedback model's
            prediction, in standard deviations.
        quality: The share of clean beats in the channel that gave the pulse rate, from 0 to 1.
        pulse_source: What gave the pulse rate: the role of a channel, a `monitor`, or a count by `hand`.
        resistance_sd: The standard deviation of `resistance_ratio`.
        work_ratio: The work done by the pulse (the square of its size), as a ratio.
        baseline_mean_mmhg: The patient's normal mean pressure, from which `pressure_drop` is measured.
        estimated_mean_mmhg: The ring's estimate of mean pressure between cuff readings. It raises no alert.
        estimated_mean_sd_mmhg: The standard deviation of that estimate.
        amplitude_metric: How much the loop of PPG against PVDF has shrunk since baseline (Wang 2020, equation 13).
        hysteresis_metric: How much that loop's shape has changed since baseline (Wang 2020, equation 14).
        reflection_index: The height of the PPG's second peak divided by that of its first.
        radius_mm: The artery's radius, once `Monitor.set_radius` has given its value at baseline.
        resistance_mmhg_s_ml_cm: The resistance of a centimetre of that artery, in mmHg·s/mL.
        central_method: The method that estimated central (aortic) pressure. Estimates come twice a minute.
        central_systolic_mmhg: Estimated systolic pressure in the aorta.
        central_diastolic_mmhg: Estimated diastolic pressure in the aorta.
        central_pulse_mmhg: Estimated pulse pressure in the aorta.
        central_sd_mmhg: The standard deviation of the estimated aortic wave.
        ejection_ms: How long the heart ejects blood in each beat.
        augmentation_index: The share of central pulse pressure that the reflected wave adds.
        reflection_magnitude: The size of the reflected wave divided by that of the forward wave.
        transit_ms: The time that the pulse takes from the aorta to the line in the arm.
        stroke_volume_ratio: Stroke volume from the estimated aortic flow, as a ratio.
        total_resistance_ratio: Total peripheral resistance from the estimated aortic flow, as a ratio.
        central_note: A remark on the central estimate, or the reason why there is none.
        cuff_systolic_mmhg: The systolic pressure of a cuff reading. Every reading is reported, even beside a line.
        cuff_diastolic_mmhg: That reading's diastolic pressure.
        cuff_mean_mmhg: That reading's mean pressure.
        cuff_age_s: How long before `time` that reading was taken.
        spo2_percent: Oxygen saturation, from a pulse oximeter.
        respiratory_rate_per_min: Breaths a minute.
        temperature_c: Body temperature, in °C.
        perfusion_index_percent: A pulse oximeter's measure of the pulse's size.
        on_oxygen: Whether the patient was observed to be on oxygen.
        consciousness: The observed level of consciousness: `alert`, `confused`, `voice`, `pain` or `unresponsive`.
        numbers_source: Where this row's numbers came from: a `monitor`, or by `hand`. None if it has none.
        numbers_age_s: How long before `time` those numbers were measured.
        news2: The National Early Warning Score 2: the total of the chart's rows that have a current value. It is given
            with every number and cuff reading, and every ten seconds while there are waveforms.
        news2_missing: The chart's other rows, by the names of their columns and separated by spaces. Unless this is
            empty, the true score may be higher than `news2`.
        hypotension_risk: The probability, from 0 to 1, that mean pressure goes under the patient's limit within the
            hour and stays there. It is given when `news2` is, as long as the patient has a recent pressure.
        simulated: Whether the patient is simulated.

    Example:
        >>> from wardflow.models import CuffReading, Monitor
        >>> monitor = Monitor("bed 4", "stay-1", start_us=0)
        >>> row = monitor.add_reading(CuffReading(5_000_000, 120, 70, 88)).vitals[-1]
        >>> row.time_s, row.mean_mmhg, row.pressure_source, row.pulse_rate_bpm
        (5, 88.0, 'cuff', None)
    """

    bed: str
    encounter: str
    time: datetime
    time_s: int
    pulse_rate_bpm: float | None = None
    systolic_mmhg: float | None = None
    diastolic_mmhg: float | None = None
    mean_mmhg: float | None = None
    pressure_source: Source | None = None
    radius_ratio: float | None = None
    resistance_ratio: float | None = None
    resistance_source: ResistanceSource | None = None
    feedback_error: float | None = None
    quality: float = 0.0
    pulse_source: Source | None = None
    resistance_sd: float | None = None
    work_ratio: float | None = None
    baseline_mean_mmhg: float | None = None
    estimated_mean_mmhg: float | None = None
    estimated_mean_sd_mmhg: float | None = None
    amplitude_metric: float | None = None
    hysteresis_metric: float | None = None
    reflection_index: float | None = None
    radius_mm: float | None = None
    resistance_mmhg_s_ml_cm: float | None = None
    central_method: str | None = None
    central_systolic_mmhg: float | None = None
    central_diastolic_mmhg: float | None = None
    central_pulse_mmhg: float | None = None
    central_sd_mmhg: float | None = None
    ejection_ms: float | None = None
    augmentation_index: float | None = None
    reflection_magnitude: float | None = None
    transit_ms: float | None = None
    stroke_volume_ratio: float | None = None
    total_resistance_ratio: float | None = None
    central_note: str | None = None
    cuff_systolic_mmhg: float | None = None
    cuff_diastolic_mmhg: float | None = None
    cuff_mean_mmhg: float | None = None
    cuff_age_s: int | None = None
    spo2_percent: float | None = None
    respiratory_rate_per_min: float | None = None
    temperature_c: float | None = None
    perfusion_index_percent: float | None = None
    on_oxygen: bool | None = None
    consciousness: Consciousness | None = None
    numbers_source: Literal["monitor", "hand"] | None = None
    numbers_age_s: int | None = None
    news2: int | None = None
    news2_missing: str | None = None
    hypotension_risk: float | None = None
    simulated: bool = False

    @property
    def cuff_time(self) -> datetime:
        """The time at which this row's cuff reading was taken."""
        return self.time - timedelta(seconds=self.cuff_age_s or 0)

    @property
    def pressure_time(self) -> datetime:
        """The time at which `mean_mmhg` was measured. A late reading is older than its row."""
        if self.pressure_source == "cuff":
            return self.cuff_time
        return self._numbers_time if self.pressure_source == "monitor" else self.time

    @property
    def _numbers_time(self) -> datetime:
        return self.time - timedelta(seconds=self.numbers_age_s or 0)

    def measured_at(self, name: str) -> datetime:
        """Work out when one of this row's values was measured. A value that arrived late is older than its row.

        Args:
            name: The value's column, such as `spo2_percent`.

        Returns:
            The time, in UTC.
        """
        if name in _PRESSURE_NAMES:
            return self.pressure_time
        if name in _CUFF_NAMES:
            return self.cuff_time
        is_from_waveform = name == PULSE_RATE.name and self.pulse_source != self.numbers_source
        is_number = name in INPUTS or name in ("on_oxygen", "consciousness")
        return self._numbers_time if is_number and not is_from_waveform else self.time

    @property
    def has_cuff(self) -> bool:
        """Whether this row holds a cuff reading."""
        return self.cuff_mean_mmhg is not None or self.pressure_source == "cuff"

    @property
    def cuff_mmhg(self) -> tuple[float | None, float | None, float | None]:
        """The systolic, diastolic and mean pressure of this row's cuff reading, with None for each that is missing.

        Older stored rows have no `cuff_` columns. Their reading is taken from the general pressure columns.
        """
        if self.cuff_mean_mmhg is None and self.pressure_source == "cuff":
            return self.systolic_mmhg, self.diastolic_mmhg, self.mean_mmhg
        return self.cuff_systolic_mmhg, self.cuff_diastolic_mmhg, self.cuff_mean_mmhg

    @property
    def has_central(self) -> bool:
        """Whether this row holds an estimate of central pressure, or a note on why there is none."""
        return bool(self.central_method or self.central_note)


_PRESSURE_NAMES = [each.name for each in LINE_PRESSURES]
_CUFF_NAMES = [each.name for each in CUFF_PRESSURES]
_VITALS_FIELDS = Vitals.__struct_fields__
CENTRAL_FIELDS = _VITALS_FIELDS[_VITALS_FIELDS.index("central_method") : _VITALS_FIELDS.index("central_note") + 1]


def round_or_none(value: float | None, scale: int) -> float | None:
    """Round a value to the nearest 1/`scale` for output. Return None if the value is None or NaN."""
    rounded = None if value is None else (value * scale + 0.5) // 1 / scale
    return rounded if rounded == rounded else None  # only NaN differs from itself; this is faster than math.isnan


class AlertEvent(Struct, kw_only=True):
    """One change in an alert: it starts, is updated, is acknowledged or ends.

    Replaying the same input gives the same ids, so a consumer can drop an event whose `id` it has already seen.

    Attributes:
        id: The id of this event.
        alert_id: The id of the alert, which all of its events share.
        phase: `start`, `update`, `acknowledge` or `end`. A reminder is an `update` whose `acknowledged_by` is None.
        kind: What the alert is about, such as `hypotension`. The manual's page on alerts lists the kinds.
        category: `physiological` for the patient's condition, or `technical` for the equipment.
        priority: `low`, `medium` or `high`.
        bed: The bed's name.
        encounter: The id of the patient's stay.
        time: When the event happened, in UTC.
        time_s: The same time, in seconds since the monitor's `start_us`.
        message: Text for the staff. Its wording may change between releases, so programs should read `evidence`.
        evidence: The values behind the message, by name.
        simulated: Whether the patient is simulated.
        acknowledged_by: Who acknowledged the alert. It is None again when the alert sounds again.
        paused_until: When the pause that silences this alert ends, or None if the alert is not paused.

    Example:
        >>> from wardflow.models import CuffReading, Monitor
        >>> monitor = Monitor("bed 4", "stay-1", start_us=0)
        >>> (event,) = monitor.add_reading(CuffReading(5_000_000, 85, 48, 60)).alerts
        >>> event.kind, event.phase, event.priority, event.evidence["mean_mmhg"]
        ('hypotension', 'start', 'medium', 60.0)
    """

    id: str
    alert_id: str
    phase: Phase
    kind: str
    category: Category
    priority: Priority
    bed: str
    encounter: str
    time: datetime
    time_s: float
    message: str
    evidence: Evidence
    simulated: bool = False
    acknowledged_by: str | None = None
    paused_until: datetime | None = None


class Output(NamedTuple):
    """What one call to a `Monitor` produced. Either list may be empty.

    Attributes:
        vitals: The rows that the call completed, oldest first.
        alerts: The alert events, in the order in which they happened.

    Example:
        >>> from wardflow.models import CuffReading, Monitor
        >>> monitor = Monitor("bed 4", "stay-1", start_us=0)
        >>> vitals, alerts = monitor.add_reading(CuffReading(5_000_000, 120, 70, 88))
        >>> len(vitals), alerts
        (1, [])
    """

    vitals: list[Vitals]
    alerts: list[AlertEvent]
