"""The chart of the National Early Warning Score 2 (NEWS2; Royal College of Physicians, 2017), which is for adults."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

from wardflow.models.measurements import LINE_SYSTOLIC, MEASUREMENTS, PULSE_RATE, RESPIRATORY_RATE, SPO2, TEMPERATURE

# The two observations that are not numbers. Here they are 1 on oxygen, and 1 at any level other than alert.
OXYGEN = "on_oxygen"
CONSCIOUSNESS = "consciousness"
ROWS = (RESPIRATORY_RATE.name, SPO2.name, OXYGEN, LINE_SYSTOLIC.name, PULSE_RATE.name, CONSCIOUSNESS, TEMPERATURE.name)


class Bands(NamedTuple):
    """One row of the chart."""

    highest: tuple[float, ...]  # the highest value of each band but the last
    points: tuple[int, ...]

    def score(self, value: float, decimals: int) -> int:
        """Return a value's points, after rounding it to the chart's decimals."""
        scale = 10**decimals
        rounded = math.floor(round(value * scale, 6) + 0.5) / scale
        return self.points[bisect_left(self.highest, rounded)]


CHART = {
    RESPIRATORY_RATE.name: Bands((8, 11, 20, 24), (3, 1, 0, 2, 3)),
    SPO2.name: Bands((91, 93, 95), (3, 2, 1, 0)),
    OXYGEN: Bands((0,), (0, 2)),
    LINE_SYSTOLIC.name: Bands((90, 100, 110, 219), (3, 2, 1, 0, 3)),
    PULSE_RATE.name: Bands((40, 50, 90, 110, 130), (3, 1, 0, 1, 2, 3)),
    CONSCIOUSNESS: Bands((0,), (0, 3)),
    TEMPERATURE.name: Bands((35.0, 36.0, 38.0, 39.0), (3, 1, 0, 1, 2)),
}
SCALE_2_ON_AIR = Bands((83, 85, 87), (3, 2, 1, 0))
SCALE_2_ON_OXYGEN = Bands((83, 85, 87, 92, 94, 96), (3, 2, 1, 0, 1, 2, 3))


def points_by_row(values: Mapping[str, float], spo2_scale: int) -> dict[str, int]:
    """Score each row of the chart that can be scored from `values`."""
    points = {}
    for name, value in values.items():
        if name == SPO2.name and spo2_scale == 2:
            on_air = SCALE_2_ON_AIR.score(value, 0)
            on_oxygen = SCALE_2_ON_OXYGEN.score(value, 0)
            if OXYGEN in values or on_air == on_oxygen:  # air is never assumed
                points[name] = on_oxygen if values.get(OXYGEN) else on_air
        else:
            points[name] = CHART[name].score(value, MEASUREMENTS[name].decimals if name in MEASUREMENTS else 0)
    return points


def label(row: str) -> str:
    """Name a row for use inside a sentence."""
    return MEASUREMENTS[row].label if row in MEASUREMENTS else row.removeprefix("on_")
