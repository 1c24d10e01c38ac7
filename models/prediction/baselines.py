"""The two baselines against which the default rule reads a patient's trends, during a stay of days.

The first minutes of a stay are a poor guide to the third night, and the ring's gain drifts. So each signal has a fast
baseline, which is its level over about the last hour, and a slow one, which is its level over about the last day. The
fast one follows sleep, and shows a change that starts from there. It would also follow a slow bleed, but the slow one
does not. Both are frozen while the patient is in danger, so that an illness never becomes their normal state.

Each signal also has a settled level, over about ten minutes. It tells a steady decline from the jump of a short walk.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct, field

from wardflow.models.prediction.feedback import PRESSURE, SIGNALS, STEP_S

SETTLED_MEMORY_S = 600  # this and the next two are time constants
FAST_MEMORY_S = 3600
SLOW_MEMORY_S = 24 * 3600
FIRST_SLOW_MEMORY_S = 6 * 3600  # the slow baseline's memory starts at this, and grows with the stay
MAX_FROZEN_S = 12 * 3600  # a change that outlasts this, such as a ring that now fits badly, is learnt after all
MAX_GAP_S = 4 * 3600  # the value that ends a gap stands for the gap, up to this long


class Levels(NamedTuple):
    """A level of each signal, as a ratio to its level in the first minutes."""

    pressure: float = 1.0
    rate: float = 1.0
    stroke: float = 1.0
    resistance: float = 1.0


def _follow(mean: float, level: float, time_constants: float) -> float:
    """Return a running geometric mean, after it has followed a level for this many time constants."""
    return level * math.pow(mean / level, math.exp(-time_constants))


class SignalBaselines(Struct):
    """One signal's settled level and two baselines. They are geometric means, so a doubling and a halving cancel."""

    settled: float = 1.0
    fast: float = 1.0
    slow: float = 1.0
    slow_memory_s: int = FIRST_SLOW_MEMORY_S
    gap_s: int = 0  # since the signal last had a level

    def learn(self, level: float, is_frozen: bool) -> None:
        """Take one step's level, which is NaN if it is unknown."""
        self.gap_s = min(self.gap_s + STEP_S, MAX_GAP_S)
        if math.isnan(level):
            return
        self.settled = _follow(self.settled, level, self.gap_s / SETTLED_MEMORY_S)
        if not is_frozen:
            self.fast = _follow(self.fast, level, self.gap_s / FAST_MEMORY_S)
            self.slow = _follow(self.slow, level, self.gap_s / self.slow_memory_s)
            self.slow_memory_s = min(self.slow_memory_s + self.gap_s, SLOW_MEMORY_S)
        self.gap_s = 0


class Baselines(Struct):
    """The baselines of pressure, rate, stroke and resistance."""

    signals: list[SignalBaselines] = field(default_factory=lambda: [SignalBaselines() for _ in range(SIGNALS)])
    frozen_s: int = 0

    @property
    def settled(self) -> Levels:
        return Levels(*[signal.settled for signal in self.signals])

    @property
    def fast(self) -> Levels:
        return Levels(*[signal.fast for signal in self.signals])

    @property
    def slow(self) -> Levels:
        return Levels(*[signal.slow for signal in self.signals])

    def learn(self, levels: Sequence[float], is_in_danger: bool) -> None:
        """Take one step's levels. Any signals that are left off the end keep their baselines."""
        self.frozen_s = self.frozen_s + STEP_S if is_in_danger else 0
        is_frozen = 0 < self.frozen_s <= MAX_FROZEN_S
        for signal, level in zip(self.signals, levels, strict=False):
            signal.learn(level, is_frozen)

    def set_pressure(self, ratio: float) -> None:
        """Take this for the patient's normal pressure, so that coming down to it is no sign of illness."""
        pressure = self.signals[PRESSURE]
        pressure.slow = ratio
        pressure.fast = min(pressure.fast, ratio)
        pressure.settled = min(pressure.settled, ratio)
