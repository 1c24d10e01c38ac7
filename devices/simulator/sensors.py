"""Simulates what a ring, a bedside monitor and a cuff record from the pressure at the wrist."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from wardflow.devices.simulator.circulation import RATE_HZ
from wardflow.devices.simulator.courses import HOUR_S
from wardflow.models.dsp.numeric import Floats
from wardflow.models.occlusion import Artery

CUFF_EVERY_S = 900.0
CUFF_FIRST_S = 70.0
CUFF_CYCLE_S = 40.0  # from the start of inflation to the reading
CUFF_ERROR_MMHG = 3.0
WALL_STIFFENING_MMHG = 160.0  # at this pressure, the finger's artery is twice as stiff as when it is empty


class Filter:
    """A linear filter that carries on from one block to the next."""

    def __init__(self, numerator: list[float] | Floats, denominator: list[float] | Floats) -> None:
        self._b = np.asarray(numerator)
        self._a = np.asarray(denominator)
        self._memory: Floats | None = None

    def __call__(self, values: Floats) -> Floats:
        if self._memory is None:
            self._memory = signal.lfilter_zi(self._b, self._a) * values[0]
        out, self._memory = signal.lfilter(self._b, self._a, values, zi=self._memory)
        return np.asarray(out, dtype=np.float64)


def lag(time_s: float) -> Filter:
    """Return a first-order low-pass filter with this time constant."""
    keep = math.exp(-1.0 / (RATE_HZ * time_s))
    return Filter([1.0 - keep], [1.0, -keep])


def delay(time_s: float) -> Filter:
    return Filter([0.0] * max(round(time_s * RATE_HZ), 1) + [1.0], [1.0])


def amplifier(gain: float, low: float, high: float, random: np.random.Generator) -> Filter:
    """Return the filter gain · s / ((s + low)(s + high)), as if built from parts with a 3% tolerance."""
    low, high = low * random.uniform(0.97, 1.03), high * random.uniform(0.97, 1.03)
    return Filter(*signal.bilinear([gain, 0.0], [1.0, low + high, low * high], RATE_HZ))


@dataclass(frozen=True)
class Troubles:
    """The faults and artefacts of one patient's sensors. With the defaults, there is only noise."""

    movements: tuple[tuple[float, float], ...] = ()  # start and end
    gain_steps: tuple[tuple[float, float], ...] = ()  # time, and what the PPG's gain is multiplied by
    probe_off: tuple[tuple[float, float], ...] = ()  # start and end
    cuff_on_same_arm: bool = False
    hum_hz: float = 50.0
    hum_v: float = 0.0
    noise_v: float = 0.002


def draw_troubles(random: np.random.Generator, hours: float) -> Troubles:
    def times(per_hour: float) -> list[float]:
        return sorted(random.uniform(120.0, hours * HOUR_S, random.poisson(per_hour * hours)).tolist())

    probe_off = tuple((start, start + random.uniform(30, 150)) for start in times(0.25))
    doublings = [(time_s, 2.0 if k % 2 == 0 else 0.5) for k, time_s in enumerate(times(0.2))]
    # A probe that is put back sits differently, so its gain goes up one time and down the next.
    reseats = [(end, random.uniform(1.15, 1.4) ** (-1) ** k) for k, (_, end) in enumerate(probe_off)]
    return Troubles(
        movements=tuple((start, start + random.uniform(2, 25)) for start in times(random.uniform(2, 8))),
        gain_steps=tuple(doublings + [reseat for reseat in reseats if random.random() < 0.5]),
        probe_off=probe_off,
        cuff_on_same_arm=bool(random.random() < 0.6),
        hum_hz=float(random.choice([50.0, 60.0])),
        hum_v=random.uniform(0.0, 0.02),
        noise_v=random.uniform(0.001, 0.004),
    )


def during(spans: tuple[tuple[float, float], ...], time_s: Floats) -> Floats:
    """Return 1 for each time that is inside any of the spans, and 0 for the others."""
    inside = np.zeros(len(time_s))
    first, last = float(time_s[0]), float(time_s[-1])
    for start, end in spans:
        if start <= last and end > first:
            inside[(time_s >= start) & (time_s < end)] = 1.0
    return inside


def past_the_cuff(time_s: Floats) -> Floats:
    """Return the share of the pulse that passes a cuff as it inflates, stays above systolic and deflates."""
    in_cycle_s = (time_s - CUFF_FIRST_S + CUFF_CYCLE_S) % CUFF_EVERY_S
    return np.asarray(np.interp(in_cycle_s, [0.0, 5.0, 21.0, CUFF_CYCLE_S - 2], [1.0, 0.0, 0.0, 1.0]))


def inflation(time_s: Floats, top_mmhg: float) -> Floats:
    """Return the pressure in a cuff that inflates to `top_mmhg` and slowly deflates, every CUFF_EVERY_S."""
    in_cycle_s = (time_s - CUFF_FIRST_S + CUFF_CYCLE_S) % CUFF_EVERY_S
    return np.asarray(np.interp(in_cycle_s, [0.0, 4.0, CUFF_CYCLE_S + 8, CUFF_CYCLE_S + 9], [0.0, top_mmhg, 25.0, 0.0]))


def under_the_cuff(cuff_mmhg: Floats, pressure_mmhg: Floats) -> Floats:
    """Return the factors by which a cuff over the ring scales the PPG's pulse and the PVDF's."""
    swings = Artery().swings(np.append(cuff_mmhg, 0.0), *np.percentile(pressure_mmhg, [98, 3]))
    return np.asarray(swings[:, :-1] / np.maximum(swings[:, -1:], 1e-9))


@dataclass
class Finger:
    """A finger with a PVDF ring and a PPG (Wang 2020, chapter 3).

    Unlike the monitor's model, its wall stiffens as it stretches and creeps with two time constants, and a cuff
    upstream changes the two sensors unequally.
    """

    troubles: Troubles
    random: np.random.Generator
    _filters: dict[str, Filter] = field(init=False)

    def __post_init__(self) -> None:
        draw = self.random.uniform
        self._creep = (draw(0.1, 0.3), draw(0.03, 0.1))
        self._filters = {
            "level": lag(3.0),
            "quick": lag(draw(0.04, 0.1)),
            "slow": lag(draw(0.2, 0.4)),
            "transit": delay(draw(0.005, 0.03)),
            "pvdf": amplifier(18.0 * draw(0.07, 0.13), 6.0, 178.0, self.random),
            "ppg": amplifier(6.0 * draw(0.07, 0.16), 2.0, 100.0, self.random),
            "pvdf_jolt": lag(0.08),
            "ppg_jolt": lag(0.12),
        }

    def sense(
        self, time_s: Floats, pressure_mmhg: Floats, resistance: Floats, cuff_mmhg: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the PVDF's voltage, the PPG's voltage, and a signal that is 1 while the PPG is on the finger.

        With `cuff_mmhg`, the sensors lie under that cuff, as in Wang's chapter 5, and not beyond one.
        """
        filters = self._filters
        troubles = self.troubles
        stretch = 250.0 * np.log1p(pressure_mmhg / WALL_STIFFENING_MMHG)
        stretch -= filters["level"](stretch)
        passed = past_the_cuff(time_s) if troubles.cuff_on_same_arm else np.ones(len(time_s))
        to_ppg, to_pvdf = (passed**0.7, passed) if cuff_mmhg is None else under_the_cuff(cuff_mmhg, pressure_mmhg)
        quick, slow = self._creep
        strain = (1 - quick - slow) * stretch + quick * filters["quick"](stretch) + slow * filters["slow"](stretch)
        volume = filters["transit"](strain) * resistance**-0.5 * to_ppg
        gain = np.ones(len(time_s))
        for at_s, factor in troubles.gain_steps:
            if at_s <= time_s[-1]:
                gain[time_s >= at_s] *= factor
        worn = 1.0 - during(troubles.probe_off, time_s)
        hum = troubles.hum_v * np.sin(2 * np.pi * troubles.hum_hz * time_s + 1.0)
        breathing = 0.006 * np.sin(2 * np.pi * 0.23 * time_s)
        background = hum + breathing
        moving = during(troubles.movements, time_s)
        pvdf = filters["pvdf"](stretch * to_pvdf) + background + self._jolts(moving, "pvdf_jolt")
        ppg = (filters["ppg"](volume) + background + self._jolts(moving, "ppg_jolt")) * gain * worn
        noise = self.random.normal(0.0, troubles.noise_v, (2, len(time_s)))
        return pvdf + noise[0], ppg + noise[1], worn

    def _jolts(self, moving: Floats, name: str) -> Floats:
        """Return the movement artefact of one sensor, which the filter `name` shapes."""
        if not moving.any():
            return moving
        return self._filters[name](self.random.normal(0.0, self.random.uniform(0.3, 2.5), len(moving)) * moving)


class Oximeter:
    """A bedside monitor's PPG, which is delayed and scaled to fill the screen."""

    def __init__(self) -> None:
        self._late = delay(0.3)
        self._power = lag(4.0)
        self._smooth = lag(0.02)

    def show(self, ppg: Floats) -> tuple[Floats, Floats]:
        """Return the displayed wave, and the perfusion index, which keeps the pulse's true size."""
        late = self._smooth(self._late(ppg))
        size = np.sqrt(self._power(late**2))
        return 0.5 + 0.15 * late / np.maximum(size, 0.004), np.round(25.0 * size, 2)
