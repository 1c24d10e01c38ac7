"""Simulated patients without waveforms."""

from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import pytest

from wardflow.devices import encode
from wardflow.devices.simulator.numbers import NumbersPatient, numbers_patient
from wardflow.devices.simulator.ward import BRISK_BLEED, ward_timeline


def readings(patient, minutes):
    return list(takewhile(lambda each: each.time_us < minutes * 60e6, patient.readings()))


def series(found, name):
    return [each.values[name] for each in found if name in each.values]


@pytest.mark.parametrize(("index", "interval_s"), [(0, 60), (1, 3600), (2, 5)])
def test_each_bed_reports_at_its_own_pace_and_is_visited_every_hour(index, interval_s):
    found = readings(numbers_patient(index, seed=0), 61)
    assert set(np.diff([each.time_us for each in found if "spo2_percent" in each.values])) == {interval_s * 1e6}
    assert [each.consciousness is not None for each in found if each.by_hand] == [True, True]
    assert bool(series(found, "mean_mmhg")) != bool(series(found, "cuff_mean_mmhg"))


def test_the_signs_follow_the_course():
    steady = NumbersPatient.draw("steady", 3, "monitor")
    patients = (steady, replace(steady, course=BRISK_BLEED), numbers_patient(0, seed=0))
    well, bled, septic = (readings(patient, 61) for patient in patients)
    assert min(series(well, "spo2_percent")) >= 95
    assert 12 <= min(series(well, "respiratory_rate_per_min")) <= max(series(well, "respiratory_rate_per_min")) <= 22
    assert series(bled, "respiratory_rate_per_min")[-1] > series(well, "respiratory_rate_per_min")[-1] + 8
    assert series(bled, "temperature_c")[-1] < series(well, "temperature_c")[-1] < 38
    assert series(septic, "temperature_c")[-1] > 38.5
    assert series(septic, "spo2_percent")[-1] < 90
    assert [each.on_oxygen for each in septic if each.by_hand] == [False, True]


def test_number_beds_come_after_the_others_and_change_nothing_in_them():
    alone, mixed = (list(islice(ward_timeline(2, 0, 10**15, number_beds=count), 200)) for count in (0, 3))
    assert {message.bed for _, message in mixed} == {f"sim-00{number}" for number in range(1, 6)}
    others = [encode(message) for _, message in mixed if message.bed <= "sim-002"]
    assert others == [encode(message) for _, message in alone[: len(others)]]
