"""The ordinary life of a simulated patient: nights, meals, sitting up, walks, pain, and warm and cold hands.

None of it is illness, so none of it should raise an alert. The sizes of the effects are our assumptions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wardflow.devices.simulator.courses import HOUR_S, MINUTE_S
from wardflow.models.dsp.numeric import Floats

Activity: TypeAlias = Literal["sleep", "nap", "meal", "sitting", "walk", "pain", "warm_hands", "cold_hands"]

DAY_S = 24 * HOUR_S
TABLE_STEP_S = 5.0  # the effects are tabulated at this interval
MEAL_HOURS = (8.0, 12.5, 18.0)
SETTLING_IN_S = 30 * MINUTE_S  # nobody falls asleep or gets up sooner than this after admission


class Effect(NamedTuple):
    """What life does to the circulation. Each field is a factor, and is 1 for a patient who lies awake in bed."""

    pressure: float = 1.0  # the mean pressure that the body aims for
    rate: float = 1.0
    stroke: float = 1.0  # the heart's force
    filling: float = 1.0  # under 1 while blood pools in the legs, which the reflex must make up for
    skin: float = 1.0  # the finger's resistance, apart from the whole body's


AT_REST = Effect()


class Habit(NamedTuple):
    """The range from which an activity's effect is drawn, and the minutes in which the effect comes and goes."""

    low: Effect
    high: Effect
    rise_minutes: tuple[float, float]
    fall_minutes: tuple[float, float]


HABITS: dict[Activity, Habit] = {
    "sleep": Habit(Effect(0.8, 0.8, 0.74, skin=0.5), Effect(0.9, 0.9, 1.04, skin=0.85), (10, 40), (2, 20)),
    "nap": Habit(Effect(0.9, 0.88, 0.9, skin=0.7), Effect(0.96, 0.95, 1.0, skin=0.95), (10, 20), (2, 10)),
    "meal": Habit(Effect(0.95, 1.03, 1.0, skin=0.9), Effect(1.01, 1.12, 1.06, skin=1.15), (15, 30), (45, 90)),
    "sitting": Habit(Effect(1.0, 1.02, filling=0.78), Effect(1.05, 1.08, filling=0.92, skin=1.2), (1, 2), (1, 2)),
    "walk": Habit(Effect(1.04, 1.12, 1.05, 0.85, 0.7), Effect(1.14, 1.3, 1.2, 0.95, 1.7), (1, 2), (2, 6)),
    "pain": Habit(Effect(1.06, 1.08, 1.0, skin=1.15), Effect(1.18, 1.22, 1.1, skin=1.7), (2, 10), (10, 30)),
    "warm_hands": Habit(Effect(skin=0.55), Effect(skin=0.8), (5, 20), (10, 30)),
    "cold_hands": Habit(Effect(skin=1.4), Effect(1.04, skin=2.4), (5, 20), (10, 30)),
}


class Spell(NamedTuple):
    """One spell of an activity. Its effect grows for `rise_s` from the start, and fades for `fall_s` from the end."""

    activity: Activity
    start_s: float
    end_s: float
    effect: Effect
    rise_s: float = 10 * MINUTE_S
    fall_s: float = 10 * MINUTE_S


@dataclass(frozen=True)
class Life:
    """What a patient does during a stay. With the default, they lie awake in bed."""

    spells: tuple[Spell, ...] = ()

    def at(self, time_s: float) -> Effect:
        """Return the combined effect of every spell at this time."""
        if not self.spells:
            return AT_REST
        row = min(max(int(time_s / TABLE_STEP_S), 0), len(self._table) - 1)
        return Effect(*self._table[row].tolist())

    def spans(self, activity: Activity) -> list[tuple[float, float]]:
        """Return the start and end of each spell of one activity."""
        return [(spell.start_s, spell.end_s) for spell in self.spells if spell.activity == activity]

    @cached_property
    def _table(self) -> Floats:
        last_s = max(spell.end_s + spell.fall_s for spell in self.spells)
        time_s = np.arange(0.0, max(last_s, 0.0) + 2 * TABLE_STEP_S, TABLE_STEP_S)
        logs = np.zeros((len(time_s), len(AT_REST)))
        for spell in self.spells:
            risen = np.clip((np.minimum(time_s, spell.end_s) - spell.start_s) / spell.rise_s, 0.0, 1.0)
            faded = np.clip((time_s - spell.end_s) / spell.fall_s, 0.0, 1.0)
            logs += np.outer(risen * (1.0 - faded), np.log(spell.effect))
        return np.exp(logs)


IN_BED = Life()


def draw_life(random: np.random.Generator, hours: float) -> Life:
    """Return a random life for a stay of this length, which starts between 8 in the morning and 8 in the evening."""
    first_midnight_s = -random.uniform(8, 20) * HOUR_S
    sleep = _draw_effect("sleep", random)  # one patient's nights are much alike
    spells: list[Spell] = []
    for day in range(math.ceil((hours * HOUR_S - first_midnight_s) / DAY_S)):
        for activity, start_s, end_s in _draw_day(random, first_midnight_s + day * DAY_S):
            if activity in ("sleep", "nap", "sitting", "walk") and start_s < SETTLING_IN_S:
                continue
            habit = HABITS[activity]
            effect = sleep if activity == "sleep" else _draw_effect(activity, random)
            rise_s = random.uniform(*habit.rise_minutes) * MINUTE_S
            fall_s = random.uniform(*habit.fall_minutes) * MINUTE_S
            spells.append(Spell(activity, start_s, end_s, effect, rise_s, fall_s))
    return Life(tuple(spells))


def draw_movements(life: Life, random: np.random.Generator) -> list[tuple[float, float]]:
    """Return the start and end of each movement of the hand that walking and eating cause."""
    movements = []
    mean_pause_s: dict[Activity, float] = {"walk": 20.0, "meal": 120.0}
    for activity, pause_s in mean_pause_s.items():
        for time_s, end_s in life.spans(activity):
            while time_s < end_s:
                length_s = random.uniform(3, 25)
                movements.append((time_s, time_s + length_s))
                time_s += length_s + random.exponential(pause_s)
    return movements


def _draw_effect(activity: Activity, random: np.random.Generator) -> Effect:
    habit = HABITS[activity]
    return Effect(*random.uniform(habit.low, habit.high).tolist())


def _draw_day(random: np.random.Generator, midnight_s: float) -> Iterator[tuple[Activity, float, float]]:
    """Yield the activity, start and end of each spell in one day, and in the night that follows it."""

    def clock(earliest_hour: float, latest_hour: float) -> float:
        return midnight_s + random.uniform(earliest_hour, latest_hour) * HOUR_S

    def lasting(activity: Activity, start_s: float, shortest: float, longest: float) -> tuple[Activity, float, float]:
        return activity, start_s, start_s + random.uniform(shortest, longest) * MINUTE_S

    for hour in MEAL_HOURS:
        meal_s = clock(hour - 0.4, hour + 0.4)
        yield lasting("meal", meal_s, 30, 45)
        if random.random() < 0.7:
            yield lasting("sitting", meal_s - 5 * MINUTE_S, 40, 100)
    for earliest_hour, latest_hour in ((10.2, 11.5), (16.2, 17.0), (20.2, 21.0)):
        if random.random() < 0.75:
            yield lasting("walk", clock(earliest_hour, latest_hour), 4, 20)
    if random.random() < 0.4:
        yield lasting("nap", clock(14.6, 15.0), 25, 55)
    if random.random() < 0.7:
        yield lasting("pain", clock(0, 24), 15, 60)
    hand_spell_hours = 6
    for hour in range(0, 24, hand_spell_hours):
        if random.random() < 0.7:
            hands: Activity = "warm_hands" if random.random() < 0.5 else "cold_hands"
            yield lasting(hands, clock(hour, hour + hand_spell_hours / 2), 30, 150)

    asleep_s = clock(21.7, 23.5)
    if random.random() < 0.6:  # the night is broken, as by a nurse's round
        woken_s = clock(25.5, 28)
        yield "sleep", asleep_s, woken_s
        asleep_s = woken_s + random.uniform(20, 40) * MINUTE_S
    yield "sleep", asleep_s, clock(29.7, 31.2)
