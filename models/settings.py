"""The settings of a monitor: its sensors, its alarm limits and its methods."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from wardflow.models.risk_profile import RiskProfile, Sensitivity

Rule: TypeAlias = Literal["default", "thesis"]
LiveMethod: TypeAlias = Literal["auto", "itf", "skf", "laguerre", "gtf", "off"]


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} is {value:g}, outside {low:g} to {high:g}")


def check_baseline(mean_mmhg: float) -> None:
    check_range("the baseline's mean pressure", mean_mmhg, 50, 160)


def check_radius(radius_mm: float) -> None:
    check_range("the artery's radius in mm", radius_mm, 0.1, 15)


@dataclass(frozen=True, slots=True)
class Sensors:
    """A description of the sensors. The amplifiers' defaults are those of Wang 2020, sections 3.1 and 3.2.

    Each amplifier is modelled as the band-pass filter s / ((s + low)(s + high)). Its gain is no setting, because the
    monitor learns that on each patient.

    Attributes:
        pvdf_poles: The low and high pole of the amplifier of the ring's pressure film (PVDF), in rad/s.
        ppg_poles: The low and high pole of the amplifier of the optical sensor (PPG), in rad/s.
        radius_exponent: The power of the artery's radius to which the PPG's amplitude is proportional, from 1 to 4.
        ppg_gain: When the PPG's amplitude may be used to estimate resistance. `ring`: only together with a PVDF
            channel. `fixed`: always, because the device never rescales it. `auto`: never, because the device rescales
            it.
        cuff_on_same_arm: Whether a cuff may be on the same arm as the finger sensors. If so, a pulse that fades away is
            taken for an inflating cuff, and `pulse_lost` waits about 33 s instead of 11 s.

    Raises:
        ValueError: A pole or the exponent is out of range.

    Example:
        >>> from wardflow.models import MonitorSettings, Sensors
        >>> MonitorSettings(sensors=Sensors(cuff_on_same_arm=False)).sensors.ppg_gain
        'ring'
    """

    pvdf_poles: tuple[float, float] = (6.0, 178.0)
    ppg_poles: tuple[float, float] = (2.0, 100.0)
    radius_exponent: float = 2.0
    ppg_gain: Literal["ring", "fixed", "auto"] = "ring"
    cuff_on_same_arm: bool = True

    def __post_init__(self) -> None:
        for pole in (*self.pvdf_poles, *self.ppg_poles):
            check_range("an amplifier pole", pole, 0.01, 100_000)
        check_range("radius_exponent", self.radius_exponent, 1, 4)


@dataclass(frozen=True, slots=True)
class Limits:
    """The alarm limits, for a whole ward or for one patient.

    Attributes:
        hypotension_mmhg: A mean pressure under this raises `hypotension`. From 40 to 110.
        drop_percent: A mean pressure this far under the patient's baseline raises `pressure_drop`. From 10 to 50.
        pulse_rate_low_bpm: A pulse rate under this raises `pulse_rate_low`. From 25 to 80.
        pulse_rate_high_bpm: A pulse rate over this raises `pulse_rate_high`. From 90 to 200.
        cuff_interval_minutes: How often a cuff reading is expected, from 1 to 1440. With 0, the monitor learns the
            interval from the readings.
        spo2_low_percent: An oxygen saturation under this raises `spo2_low`. From 70 to 96.
        respiratory_rate_low_per_min: A respiratory rate under this raises `respiratory_rate_low`. From 4 to 14.
        respiratory_rate_high_per_min: A respiratory rate over this raises `respiratory_rate_high`. From 18 to 60.
        hypertension_mmhg: A systolic pressure over this raises `hypertension`. From 130 to 260.
        spo2_scale: The scale on which the early warning score (NEWS2) counts oxygen saturation: 1, or 2 for a patient
            whose target is 88 to 92%.
        early_warning_score: A sustained NEWS2 of this or more raises `early_warning_score`, and two points more make
            it high priority. From 3 to 18.

    Raises:
        ValueError: A limit is out of range.

    Example:
        >>> from wardflow.models import Limits
        >>> Limits(hypotension_mmhg=75).drop_percent
        25.0
    """

    hypotension_mmhg: float = 65.0
    drop_percent: float = 25.0
    # The National Early Warning Score (NEWS2) gives the pulse its highest score beyond these two rates.
    pulse_rate_low_bpm: float = 40.0
    pulse_rate_high_bpm: float = 130.0
    cuff_interval_minutes: float = 0.0
    spo2_low_percent: float = 90.0
    respiratory_rate_low_per_min: float = 8.0
    respiratory_rate_high_per_min: float = 30.0
    hypertension_mmhg: float = 180.0
    spo2_scale: int = 1
    early_warning_score: int = 5

    def __post_init__(self) -> None:
        check_range("hypotension_mmhg", self.hypotension_mmhg, 40, 110)
        check_range("drop_percent", self.drop_percent, 10, 50)
        check_range("pulse_rate_low_bpm", self.pulse_rate_low_bpm, 25, 80)
        check_range("pulse_rate_high_bpm", self.pulse_rate_high_bpm, 90, 200)
        if self.cuff_interval_minutes:
            check_range("cuff_interval_minutes", self.cuff_interval_minutes, 1, 1440)
        check_range("spo2_low_percent", self.spo2_low_percent, 70, 96)
        check_range("respiratory_rate_low_per_min", self.respiratory_rate_low_per_min, 4, 14)
        check_range("respiratory_rate_high_per_min", self.respiratory_rate_high_per_min, 18, 60)
        check_range("hypertension_mmhg", self.hypertension_mmhg, 130, 260)
        if self.spo2_scale not in (1, 2):
            raise ValueError(f"spo2_scale is {self.spo2_scale:g}, and must be 1 or 2")
        check_range("early_warning_score", self.early_warning_score, 3, 18)


@dataclass(frozen=True, slots=True)
class MonitorSettings:
    """Everything that can be configured about a `Monitor`.

    Attributes:
        sensors: A description of the sensors.
        limits: The alarm limits that each patient starts with.
        rule: The rule that raises `decompensation_warning`: the fitted `default`, or `thesis` for the rule of Wang
            2020, section 7.6.
        central: The method that estimates central pressure from arterial lines: `auto`, `itf`, `skf`, `laguerre` or
            `gtf`, as in `wardflow.models.central`. With `off`, it is not estimated.
        sensitivity: How readily the default rule warns: `low`, `normal` or `high`. A higher one warns of more falls,
            and gives more false warnings.
        silent: If true, `decompensation_warning` is never raised. `hypotension_risk` is still given.
        profile: The constants of the risk and the warning. None gives those that come with wardflow.

    Raises:
        ValueError: The rule, the method or the sensitivity is unknown.

    Example:
        >>> from wardflow.models import Limits, Monitor, MonitorSettings
        >>> settings = MonitorSettings(limits=Limits(hypotension_mmhg=70), central="off")
        >>> Monitor("bed 4", "stay-1", start_us=0, settings=settings).limits.hypotension_mmhg
        70
    """

    sensors: Sensors = Sensors()
    limits: Limits = Limits()
    rule: Rule = "default"
    central: LiveMethod = "auto"
    sensitivity: Sensitivity = "normal"
    silent: bool = False
    profile: RiskProfile | None = None

    def __post_init__(self) -> None:
        if self.sensitivity not in get_args(Sensitivity):
            raise ValueError(f"the sensitivity {self.sensitivity!r} is not one of {', '.join(get_args(Sensitivity))}")
        if not isinstance(self.profile, RiskProfile | None):
            raise TypeError("the profile must be a RiskProfile; read a file with RiskProfile.load")
        if self.rule not in get_args(Rule):
            raise ValueError(f"the rule {self.rule!r} is not one of {', '.join(get_args(Rule))}")
        if self.central not in get_args(LiveMethod):
            raise ValueError(f"the central method {self.central!r} is not one of {', '.join(get_args(LiveMethod))}")
