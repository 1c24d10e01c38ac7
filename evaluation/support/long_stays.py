"""Ring patients who stay for days and lead an ordinary life, in the middle of which some of them fall ill."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from wardflow.devices.simulator.courses import HOUR_S, MINUTE_S, Illness, draw_illness
from wardflow.devices.simulator.life import DAY_S, Life
from wardflow.devices.simulator.patient import BLOCK_S, Patient
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction.feedback import STEP_S

ORDINARY = "ordinary life"
STAY_S = 3 * DAY_S
FALL_RATIO = 0.75  # mean pressure has fallen when it is under this share of the patient's own, awake and at rest
MIN_FALL_S = 15 * 60  # a shorter dip is not a fall, just as it is not a low spell in a real patient
MIN_ONSET_S = 30 * MINUTE_S
MIN_WAKING_S = 2 * HOUR_S  # a fast illness counts as awake if it starts at least this long before bedtime


class Decline(NamedTuple):
    """A way of falling ill."""

    illness: Illness
    is_slow: bool
    is_asleep: bool  # whether pressure is due to fall in the night

    @property
    def name(self) -> str:
        return (
            f"{self.illness}, {'over 12 hours' if self.is_slow else 'fast'}, {'asleep' if self.is_asleep else 'awake'}"
        )


DECLINES = [Decline(*fields) for fields in product(get_args(Illness), (False, True), (False, True))]


class Case(NamedTuple):
    """A patient, and for how long to watch them."""

    name: str
    patient: Patient
    duration_s: int
    onset_s: float | None = None  # when the illness starts, if there is one


def ordinary_case(seed: int) -> Case:
    return Case(ORDINARY, Patient.draw("steady", seed).living(STAY_S / HOUR_S), int(STAY_S))


def ill_case(decline: Decline, seed: int, day: int = 0) -> Case:
    """Return a patient who falls ill on this day of the stay, counting from 0. The stay ends at the illness's worst."""
    patient = ordinary_case(seed).patient
    random = np.random.default_rng([seed, 4])
    onset_s = max(_onset_s(decline, patient.life, random, day), MIN_ONSET_S)
    course = draw_illness(decline.illness, random, onset_s, decline.is_slow)
    worst_s = max(ramp.points[1][0] for ramp in (course.volume_lost, course.tone) if len(ramp.points) > 1)
    duration_s = int((worst_s + 3 * MIN_FALL_S) // BLOCK_S) * BLOCK_S
    return Case(decline.name, replace(patient, course=course), duration_s, onset_s)


def _onset_s(decline: Decline, life: Life, random: np.random.Generator, day: int) -> float:
    nights = life.spans("sleep")
    first_bedtime_s = nights[0][0]
    bedtime_s = next(start_s for start_s, _ in nights if start_s > first_bedtime_s + day * DAY_S - 3 * HOUR_S)
    if decline.is_slow:  # pressure falls some eight hours after the onset
        return bedtime_s + (random.uniform(-6, -2) if decline.is_asleep else random.uniform(3, 12)) * HOUR_S
    if decline.is_asleep:
        return bedtime_s + random.uniform(0.5, 4) * HOUR_S
    return random.uniform(max(bedtime_s - 14 * HOUR_S, 0.0), max(bedtime_s - MIN_WAKING_S, 0.0))


def cases(first_seed: int, ordinary: int, each_decline: int, days: Sequence[int] = (0,)) -> list[Case]:
    """Return this many healthy patients, and this many with each decline. The latter take the `days` in turn."""
    found = [ordinary_case(first_seed + index) for index in range(ordinary)]
    for index, decline in product(range(each_decline), DECLINES):
        found.append(ill_case(decline, first_seed + len(found), days[index % len(days)]))
    return found


def fall_time_s(case: Case, true_mean_mmhg: Floats) -> int | None:
    """Return when the illness first takes the mean pressure 25% down to stay, given its true value at each step."""
    if case.onset_s is None:
        return None
    minute_means = pd.Series(true_mean_mmhg).rolling(60 // STEP_S, center=True, min_periods=1).mean()
    is_low = minute_means < FALL_RATIO * case.patient.body.mean_mmhg
    width = MIN_FALL_S // STEP_S
    stays_low = is_low.rolling(width).sum().shift(1 - width) == width
    times_s = np.flatnonzero(stays_low) * STEP_S
    return next((int(time_s) for time_s in times_s if time_s > case.onset_s), None)
