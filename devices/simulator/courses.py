"""The clinical courses of simulated patients: blood loss and vascular tone as functions of time."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

CourseName: TypeAlias = Literal["bleeding", "steady", "vasodilating", "compensating", "dialysis", "vasopressor"]
Illness: TypeAlias = Literal["bleeding", "vasodilating"]  # the courses in which pressure always falls
COURSES: tuple[CourseName, ...] = get_args(CourseName)
MINUTE_S = 60.0
HOUR_S = 3600.0
TREATED_AFTER_S = 60 * MINUTE_S  # at the worst point; otherwise a demo that runs for days fills with dying patients
RECOVERY_S = 40 * MINUTE_S
SLOW_ILLNESS_S = 12 * HOUR_S


@dataclass(frozen=True)
class Ramp:
    """A value that follows straight lines through (time_s, value) points, and is constant beyond them."""

    points: tuple[tuple[float, float], ...]

    def at(self, time_s: float) -> float:
        after = bisect_right(self.points, (time_s, np.inf))
        if after == 0:
            return self.points[0][1]
        if after == len(self.points):
            return self.points[-1][1]
        (t0, v0), (t1, v1) = self.points[after - 1], self.points[after]
        return v0 + (v1 - v0) * (time_s - t0) / (t1 - t0)


def episode(
    rest: float,
    worst: float,
    onset_s: float,
    rise_s: float,
    stay_s: float = TREATED_AFTER_S,
    fall_s: float = RECOVERY_S,
) -> Ramp:
    """Return a ramp that goes from `rest` to `worst` in `rise_s`, stays for `stay_s`, and returns in `fall_s`."""
    peak_s = onset_s + rise_s
    return Ramp(((onset_s, rest), (peak_s, worst), (peak_s + stay_s, worst), (peak_s + stay_s + fall_s, rest)))


@dataclass(frozen=True)
class Course:
    """What happens to a patient. With the defaults, nothing does."""

    volume_lost: Ramp = Ramp(((0.0, 0.0),))  # share of the blood volume
    tone: Ramp = Ramp(((0.0, 1.0),))  # what illness or a drug multiplies resistance by
    reflex: float = 1.0  # share of the healthy reflex that is left
    arrest_s: float = np.inf  # when the heart stops


def draw_course(name: CourseName, random: np.random.Generator) -> Course:
    """Return a random course of this kind, which starts in the stay's first half hour."""

    def minutes(low: float, high: float) -> float:
        return random.uniform(low, high) * MINUTE_S

    onset_s = minutes(10, 25)
    match name:
        case "steady":
            return Course()
        case "compensating":
            return Course(episode(0.0, random.uniform(0.05, 0.14), onset_s, minutes(20, 60), minutes(90, 120)))
        case "bleeding":
            return Course(episode(0.0, 0.36, onset_s, minutes(60, 130)))
        case "dialysis":  # fluid leaves faster than tissue refills it, warm blood dilates, and uraemia dulls the reflex
            session_s = minutes(100, 130)
            return Course(
                episode(0.0, random.uniform(0.04, 0.30), onset_s, session_s),
                episode(1.0, random.uniform(0.9, 1.0), onset_s, session_s),
                reflex=random.uniform(0.7, 0.95),
            )
        case "vasodilating":
            return Course(tone=episode(1.0, random.uniform(0.25, 0.32), onset_s, minutes(70, 125)))
        case "vasopressor":
            dose = random.uniform(1.5, 2.2)
            return Course(tone=episode(1.0, dose, onset_s, minutes(2, 8), minutes(30, 80), minutes(3, 10)))


def draw_illness(name: Illness, random: np.random.Generator, onset_s: float, is_slow: bool) -> Course:
    """Return a random illness that starts at this time. It reaches its worst in an hour or two, or slowly."""
    if name == "bleeding":
        rise_s = SLOW_ILLNESS_S if is_slow else random.uniform(60, 130) * MINUTE_S
        return Course(episode(0.0, 0.36, onset_s, rise_s))
    rise_s = SLOW_ILLNESS_S if is_slow else random.uniform(70, 125) * MINUTE_S
    return Course(tone=episode(1.0, random.uniform(0.25, 0.32), onset_s, rise_s))
