from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from evaluation.support.patients import record, simulate
from wardflow.devices.simulator.life import HABITS, Effect, Life, Spell
from wardflow.devices.simulator.patient import Patient
from wardflow.devices.simulator.recorded import RecordedCourse
from wardflow.devices.simulator.sensors import Troubles


def relative_truth(course, seed):
    """Each true value, minute by minute for 150 minutes, as a ratio to its first five minutes."""
    truth = record.__wrapped__(Patient.draw(course, seed, "line"), 9000).truth
    minutes = {name: values.reshape(-1, 60).mean(axis=1) for name, values in truth.items()}
    return {name: values / values[:5].mean() for name, values in minutes.items()}


def test_a_seed_fixes_the_patient():
    first, again, other = (next(islice(Patient.draw("bleeding", seed).blocks(), 2, None)) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.waveforms[0].samples, again.waveforms[0].samples)
    assert not np.array_equal(first.waveforms[0].samples, other.waveforms[0].samples)


def test_in_a_bleed_the_arteries_tighten_long_before_pressure_falls():
    truth = relative_truth("bleeding", 1)
    tightened, fell = np.argmax(truth["resistance_ratio"] > 1.4), np.argmax(truth["mean_mmhg"] < 0.75)
    assert truth["mean_mmhg"][tightened] > 0.9
    assert fell - tightened > 20


@pytest.mark.parametrize(
    ("course", "falls", "resistance"),
    [("steady", False, 0), ("compensating", False, 1), ("vasopressor", False, 1), ("vasodilating", True, -1)],
)
def test_each_course_moves_pressure_and_resistance_its_own_way(course, falls, resistance):
    truth = relative_truth(course, 2)
    furthest = max(np.log(truth["resistance_ratio"]), key=abs)
    assert (truth["mean_mmhg"].min() < 0.75) == falls
    assert np.sign(furthest) * (abs(furthest) > 0.2) == resistance


def minutes_of(patient, seconds):
    return {name: values.reshape(-1, 60).mean(axis=1) for name, values in simulate(patient, seconds).truth.items()}


@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        (Effect(pressure=0.85, rate=0.8), {"mean_mmhg": 0.85, "rate_bpm": 0.8}),
        (Effect(skin=2.0), {"resistance_ratio": 2.0, "systemic_ratio": 1.0, "mean_mmhg": 1.0}),
    ],
    ids=["sleep", "cold hands"],
)
def test_life_has_the_effect_that_it_states(effect, expected):
    in_bed = Patient.draw("steady", 2)
    living = replace(in_bed, life=Life((Spell("sleep", 60, 2000, effect, rise_s=120),)))
    before, after = minutes_of(in_bed, 1200), minutes_of(living, 1200)
    for name, ratio in expected.items():
        assert after[name][5:].mean() / before[name][5:].mean() == pytest.approx(ratio, rel=0.04)


def test_three_days_hold_three_nights_and_every_other_activity():
    life = Patient.draw("steady", 1).living(72).life
    assert {spell.activity for spell in life.spells} == set(HABITS)
    minutes_asleep = sum(life.at(60 * minute).pressure < 0.91 for minute in range(72 * 60))
    assert 3 * 5 < minutes_asleep / 60 < 3 * 10


def test_the_sensors_follow_a_recorded_course():
    time_s = np.array([0.0, 120, 240, 360])
    course = RecordedCourse(time_s, *np.array([[70.0, 70, 115, 115], [95, 95, 60, 60], [60, 60, 30, 30]]))
    patient = replace(Patient.draw("steady", 1, "line"), course=course, troubles=Troubles())
    vitals = simulate(patient, 360).monitored().vitals
    for row, expected in ((vitals[110], (70, 95, 60)), (vitals[350], (115, 60, 30))):
        measured = (row.pulse_rate_bpm, row.mean_mmhg, row.systolic_mmhg - row.diastolic_mmhg)
        assert measured == pytest.approx(expected, abs=2)
