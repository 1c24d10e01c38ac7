"""The ring's warning through sleep, meals and walks, and through declines that take many hours."""

import math
from dataclasses import replace

import numpy as np
import pytest

from evaluation.fitting.sketches import sketch
from evaluation.support import long_stays
from evaluation.support.long_stays import Case
from evaluation.support.scoring import strengths, warnings_s
from evaluation.support.watching import watch
from wardflow.devices.simulator.courses import Course, episode
from wardflow.devices.simulator.life import Effect, Life, Spell
from wardflow.devices.simulator.patient import Patient
from wardflow.devices.simulator.sensors import Troubles
from wardflow.models.prediction import rules
from wardflow.models.prediction.fitted import FITTED
from wardflow.models.prediction.trends import Step, Trends

HOUR_S = 3600
ASLEEP = Life((Spell("sleep", 600, 9 * HOUR_S, Effect(pressure=0.85, rate=0.85, skin=0.7), rise_s=900),))


def sleeper(seed, course):
    drawn = Patient.draw("steady", seed)
    return replace(drawn, body=replace(drawn.body, mean_mmhg=100), course=course, troubles=Troubles(), life=ASLEEP)


def hold(trends, hours, rate=1.0, stroke=1.0, resistance=1.0, pressure=1.0, source="ring", is_in_danger=False):
    """Keep the signals at these ratios for some hours, and return the last trend."""
    step = Step((pressure, rate, stroke, resistance), True, 0.0, source)
    return [trends.advance(step, FITTED[source], is_in_danger) for _ in range(round(hours * 360))][-1]


def strength(trend):
    return rules.weighted(trend, FITTED["ring"].arms).strength


def sketched_warnings_s(case):
    steps, true_mean_mmhg = sketch(case)
    return warnings_s(strengths(steps, "default")), long_stays.fall_time_s(case, true_mean_mmhg)


@pytest.mark.parametrize("seed", [21, 22, 23])
@pytest.mark.parametrize(
    ("course", "pattern"),
    [
        (Course(episode(0.0, 0.36, onset_s=HOUR_S, rise_s=HOUR_S)), "constricted"),
        (Course(tone=episode(1.0, 0.28, onset_s=HOUR_S, rise_s=1.3 * HOUR_S)), "dilated"),
    ],
    ids=["bleed", "sepsis"],
)
@pytest.mark.slow
def test_sleep_with_warm_hands_raises_nothing_and_an_illness_in_it_is_warned(seed, course, pattern):
    stay = watch(Case("asleep", sleeper(seed, course), duration_s=8400, onset_s=HOUR_S))
    first = stay.started()[0]
    assert (first.kind, first.evidence["pattern"]) == ("decompensation_warning", pattern)
    assert HOUR_S < first.time_s <= stay.fall_s - 300


@pytest.mark.slow
def test_days_of_ordinary_life_raise_under_one_warning_a_day():
    warnings = [sketched_warnings_s(long_stays.ordinary_case(seed))[0] for seed in (31, 32)]
    assert sum(map(len, warnings)) < 6


@pytest.mark.parametrize("decline", [each for each in long_stays.DECLINES if each.is_slow], ids=lambda each: each.name)
@pytest.mark.slow
def test_a_decline_of_twelve_hours_is_not_explained_away(decline):
    case = long_stays.ill_case(decline, seed=41)
    times_s, fall_s = sketched_warnings_s(case)
    assert any(case.onset_s < time_s < fall_s - 20 * 60 for time_s in times_s)


def test_a_ring_whose_gain_drifts_for_days_does_not_warn():
    trends = Trends()
    assert max(strength(hold(trends, 1, stroke=0.993**hour, resistance=1.005**hour)) for hour in range(72)) < 1
    assert strength(hold(Trends(), 0.1, stroke=0.993**72, resistance=1.005**72)) > 1


def test_the_baselines_are_frozen_in_danger_but_not_for_ever():
    ill = {"rate": 1.15, "stroke": 0.62, "resistance": 1.6, "pressure": 0.92}
    frozen, learning = Trends(), Trends()
    assert strength(hold(frozen, 11, **ill, is_in_danger=True)) > 1
    assert strength(hold(learning, 11, **ill)) < 0.7
    assert strength(hold(frozen, 12, **ill, is_in_danger=True)) < 0.7


def test_a_reading_after_hours_without_one_moves_the_fast_baseline_at_once():
    trends = Trends()
    hold(trends, 3, pressure=0.8)
    hold(trends, 4, pressure=math.nan)
    assert hold(trends, 0.01).fast.pressure == pytest.approx(1.0, abs=0.02)


def test_another_sensors_resistance_does_not_become_the_rings_baseline():
    trend = hold(Trends(), 3, rate=1.2, resistance=2.0, source="pulse_contour")
    assert (trend.fast.resistance, trend.slow.resistance) == (1.0, 1.0)
    assert trend.fast.rate == pytest.approx(1.2, abs=0.02)


def test_coming_down_to_the_baseline_that_staff_set_is_no_sign():
    settled = {"pressure": 0.7, "resistance": 0.7}
    assert strength(hold(Trends(), 2, **settled)) > 1
    trends = Trends()
    trends.baselines.set_pressure(0.7)
    assert np.abs(strength(hold(trends, 2, **settled))) < 0.3
