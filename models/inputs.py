"""What a monitor takes in: waveforms, cuff readings and numbers. Times are whole microseconds since 1970, in UTC."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np

from wardflow.models.dsp.numeric import Samples
from wardflow.models.measurements import CONSCIOUSNESS_LEVELS, CUFF_PRESSURES, Consciousness, check_value, known_values

Role: TypeAlias = Literal["ppg", "pvdf", "radial", "femoral", "cuff", "cuff_leg", "perfusion_index", "excitation"]
"""What a channel measures.

- `ppg`: a photoplethysmogram, the optical pulse wave of a finger sensor or a pulse oximeter, in any unit.
- `pvdf`: the ring's polyvinylidene fluoride film, which senses the pulse's pressure on the finger, in any unit.
- `radial`, `femoral`: the pressure in an arterial line at the wrist or in the groin, in mmHg.
- `cuff`, `cuff_leg`: the raw air pressure in a cuff on the arm or on the leg, in mmHg.
- `perfusion_index`: a pulse oximeter's measure of the pulse's size, as samples. A `NumberReading` suits it better.
- `excitation`: the signal that drives a leg cuff, for the active method of estimating central pressure.
"""

# What measured a value: a channel, a device that reported the number itself, or a person.
Source: TypeAlias = Role | Literal["monitor", "hand"]
# What staff can retire: a sensor, or the numbers that a monitor has stopped sending.
Retirable: TypeAlias = Role | Literal["monitor"]

ROLES: tuple[Role, ...] = get_args(Role)
LINE_ROLES: tuple[Role, ...] = ("radial", "femoral")
PULSE_ROLES: tuple[Role, ...] = (*LINE_ROLES, "ppg", "pvdf")
LABELS: dict[Role, str] = {
    "ppg": "PPG",
    "pvdf": "PVDF ring",
    "radial": "arterial line",
    "femoral": "femoral line",
    "cuff": "arm cuff",
    "cuff_leg": "leg cuff",
    "perfusion_index": "perfusion index",
    "excitation": "leg cuff's excitation",
}

SECOND_US = 1_000_000
LATEST_US = 32_503_680_000 * SECOND_US  # the year 3000; de-identified recordings are dated centuries ahead
NEVER_US = 2**62  # a due time that is later than any real time
HISTORY_AGE_S = 5400  # a cuff reading that is older than this when it is sent comes from a monitor's memory
MIN_RATE_HZ = 50.0
MAX_RATE_HZ = 2000.0
MIN_NUMERIC_RATE_HZ = 0.1  # a perfusion index is a number that a monitor repeats, not a waveform
RATE_TOLERANCE = 0.01  # a measured clock is never exactly at its nominal rate


def check_time(time_us: int) -> None:
    """Raise ValueError unless `time_us` is between the years 1970 and 3000."""
    if not 0 <= time_us < LATEST_US:
        raise ValueError(f"the time {time_us} µs is not between the years 1970 and 3000")


def format_duration(seconds: float) -> str:
    """Format a duration for a message, such as "45 s", "30 min" or "2.5 h"."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    if seconds < 2 * 86_400:
        return f"{round(seconds / 3600, 1):g} h"
    return f"{seconds / 86_400:.0f} days"


def min_rate_hz(role: Role) -> float:
    """Return the lowest sampling rate that is accepted for a channel with this role."""
    return MIN_NUMERIC_RATE_HZ if role == "perfusion_index" else MIN_RATE_HZ


def usual_mean_mmhg(systolic_mmhg: float, diastolic_mmhg: float) -> float:
    """Estimate mean pressure as diastolic plus a third of pulse pressure, for a cuff that reports no mean."""
    return diastolic_mmhg + (systolic_mmhg - diastolic_mmhg) / 3


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """A run of evenly spaced samples from one channel.

    Attributes:
        role: What the channel measures. See `Role`.
        start_us: The time of the first sample, in microseconds since 1970 (UTC).
        rate_hz: The sampling rate, from 50 to 2000 Hz. A perfusion index may be as slow as 0.1 Hz.
        samples: A one-dimensional array, which is converted to float32. Pressures are in mmHg. NaN marks a missing
            sample.

    Raises:
        ValueError: The role is unknown, the time or the rate is out of range, or the array is not one-dimensional.

    Example:
        >>> import numpy as np
        >>> from wardflow.models import Waveform
        >>> waveform = Waveform("radial", start_us=0, rate_hz=125, samples=np.full(250, 90.0))
        >>> waveform.end_us
        2000000
        >>> waveform.part(125, 250).start_us
        1000000
    """

    role: Role
    start_us: int
    rate_hz: float
    samples: Samples

    def __post_init__(self) -> None:
        if self.role not in ROLES:
            raise ValueError(f"{self.role!r} is not a channel role; the roles are {', '.join(ROLES)}")
        check_time(self.start_us)
        slowest = min_rate_hz(self.role)
        if not slowest * (1 - RATE_TOLERANCE) <= self.rate_hz <= MAX_RATE_HZ * (1 + RATE_TOLERANCE):
            raise ValueError(
                f"the {LABELS[self.role]} is sampled at {self.rate_hz:.6g} Hz, "
                f"outside {slowest:g} to {MAX_RATE_HZ:g} Hz"
            )
        # Samples are float32 everywhere, so that a file and its replay through Kafka agree to the bit.
        samples = np.ascontiguousarray(self.samples, np.float32)
        if samples.ndim != 1:
            raise ValueError(f"the {LABELS[self.role]}'s samples have {samples.ndim} dimensions, not one")
        if samples is not self.samples:
            object.__setattr__(self, "samples", samples)

    @property
    def end_us(self) -> int:
        """The time at which the sample after the last one is due, which is where the next waveform starts."""
        return self.start_us + round(len(self.samples) * SECOND_US / self.rate_hz)

    def time_us(self, index: int) -> int:
        """Work out the time of a sample.

        Args:
            index: The sample's position, from 0.

        Returns:
            Its time, in microseconds since 1970.
        """
        return self.start_us + round(index * SECOND_US / self.rate_hz)

    def part(self, first: int, stop: int) -> "Waveform":
        """Cut out some of the samples.

        Args:
            first: The position of the first sample to keep.
            stop: The position after the last sample to keep.

        Returns:
            A waveform of those samples, which starts at the time of the first.
        """
        return Waveform(self.role, self.time_us(first), self.rate_hz, self.samples[first:stop])


@dataclass(frozen=True, slots=True)
class CuffReading:
    """One finished measurement by a blood-pressure cuff.

    With a weak pulse, a cuff may report only the mean. Give None or NaN for the other two pressures then.

    Attributes:
        time_us: When the reading was taken, in microseconds since 1970 (UTC).
        systolic_mmhg: Systolic pressure, or None.
        diastolic_mmhg: Diastolic pressure, or None.
        mean_mmhg: Mean arterial pressure.
        is_history: Whether the reading is only for the record, such as an old one from a monitor's memory. It is then
            stored, but never counts as the patient's pressure.

    Raises:
        ValueError: The time is out of range, or the pressures break 0 < diastolic ≤ mean ≤ systolic ≤ 350 mmHg.

    Example:
        >>> from wardflow.models import CuffReading
        >>> CuffReading(time_us=0, systolic_mmhg=float("nan"), diastolic_mmhg=None, mean_mmhg=52)
        CuffReading(time_us=0, systolic_mmhg=None, diastolic_mmhg=None, mean_mmhg=52)
    """

    time_us: int
    systolic_mmhg: float | None
    diastolic_mmhg: float | None
    mean_mmhg: float
    is_history: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        check_time(self.time_us)
        for name in ("systolic_mmhg", "diastolic_mmhg"):
            if (value := getattr(self, name)) is not None and math.isnan(value):
                object.__setattr__(self, name, None)
        highest = self.mean_mmhg if self.systolic_mmhg is None else self.systolic_mmhg
        lowest = self.mean_mmhg if self.diastolic_mmhg is None else self.diastolic_mmhg
        if not 0 < lowest <= self.mean_mmhg <= highest <= 350:
            given = "/".join("?" if mmhg is None else f"{mmhg:g}" for mmhg in (self.systolic_mmhg, self.diastolic_mmhg))
            raise ValueError(
                f"{given} with mean {self.mean_mmhg:g} is not a cuff reading: "
                "it needs 0 < diastolic ≤ mean ≤ systolic ≤ 350 mmHg"
            )


@dataclass(frozen=True, slots=True)
class NumberReading:
    """Numbers that were measured at one time, by a bedside monitor or by hand.

    Attributes:
        time_us: When they were measured, in microseconds since 1970 (UTC).
        values: Each number under the name of its column in `Vitals`: `pulse_rate_bpm`, `spo2_percent`,
            `respiratory_rate_per_min`, `temperature_c`, `perfusion_index_percent`, an arterial line's `systolic_mmhg`,
            `diastolic_mmhg` and `mean_mmhg`, or those three names with `cuff_` in front. NaN means missing.
        on_oxygen: Whether the patient is being given oxygen, or None if that was not observed.
        consciousness: `alert`, `confused`, `voice`, `pain` or `unresponsive`, or None if it was not observed.
        by_hand: Whether a person made the observations. Pressures are then a cuff's, with or without `cuff_`.

    Raises:
        ValueError: A name is unknown, a value or the time is impossible, or nothing is given.

    Example:
        >>> from wardflow.models import NumberReading
        >>> NumberReading(0, {"spo2_percent": 94, "temperature_c": float("nan")}).values
        {'spo2_percent': 94.0}
    """

    time_us: int
    values: Mapping[str, float] = field(default_factory=dict)
    on_oxygen: bool | None = None
    consciousness: Consciousness | None = None
    by_hand: bool = False

    def __post_init__(self) -> None:
        check_time(self.time_us)
        values = known_values(self.values)
        if self.by_hand:
            values = {_CUFF_NAME_OF.get(name, name): value for name, value in values.items()}
        object.__setattr__(self, "values", values)
        for name, value in values.items():
            check_value(name, value)
        if self.consciousness not in (None, *CONSCIOUSNESS_LEVELS):
            raise ValueError(f"consciousness must be one of {', '.join(CONSCIOUSNESS_LEVELS)}")
        if not values and self.on_oxygen is None and self.consciousness is None:
            raise ValueError("no measurement or observation is given")
        cuff_reading_in(self.time_us, values)  # raises ValueError for pressures in an impossible order


Reading: TypeAlias = CuffReading | NumberReading
_CUFF_NAME_OF = {each.name.removeprefix("cuff_"): each.name for each in CUFF_PRESSURES}


def cuff_reading_in(time_us: int, values: Mapping[str, float]) -> CuffReading | None:
    """Return the cuff reading among some numbers, or None if they give no mean. Raises ValueError if impossible."""
    systolic, diastolic, mean = (values.get(each.name) for each in CUFF_PRESSURES)
    if mean is None:
        if systolic is None or diastolic is None:
            return None
        mean = usual_mean_mmhg(systolic, diastolic)
    return CuffReading(time_us, systolic, diastolic, mean)


def split_possible(values: Mapping[str, float | None]) -> tuple[dict[str, float], list[str]]:
    """Return the values that a `NumberReading` accepts, and the reason why each of the others is refused.

    A source calls this so that one impossible value does not cost the rest. None and NaN are left out in silence.
    """
    possible = {}
    reasons = []
    for name, value in known_values(values).items():
        try:
            check_value(name, value)
            possible[name] = value
        except ValueError as error:
            reasons.append(str(error))
    try:
        cuff_reading_in(0, possible)
    except ValueError as error:
        reasons.append(str(error))
        possible = {name: value for name, value in possible.items() if name not in _CUFF_NAME_OF.values()}
    return possible, reasons
