"""Sketches the steps that a monitor would take from a ring patient, without making or reading the waveforms.

That is some 30 times quicker, so the rule can be fitted on hundreds of bed-days. Validation never uses a sketch.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from evaluation.support.long_stays import Case
from wardflow.devices.simulator import sensors
from wardflow.devices.simulator.circulation import RATE_HZ
from wardflow.devices.simulator.courses import HOUR_S
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction.feedback import PRESSURE, RATE, RESISTANCE, STEP_S, STROKE
from wardflow.models.prediction.trends import Step

PACE = 10.0  # one simulated beat stands for this many
RISE_SAMPLES = round(0.12 * RATE_HZ)  # the monitor measures a pulse by its rise in this time
BASELINE_STEPS = 12
SETTLING_BEATS = 8  # the simulator's warm-up is too short at this pace
# The errors of the measurements, as standard deviations of their logarithms. They are at least those of the monitor on
# the simulator's waveforms.
REGULAR_SD = 0.01  # of a step's rate and stroke
IRREGULAR_SD = 0.06  # the same, in fibrillation or with ectopic beats
RESEAT_SD = 0.06  # of the step in resistance when the probe is put back
# A real ring also shifts on the finger, and its pulse shrinks a little in the cold. The simulator's does neither.
FIT_SD = 0.03
FIT_MEMORY_S = 4 * HOUR_S
MAX_COLD_EXPONENT = 0.12


class Sketch(NamedTuple):
    steps: list[Step]
    true_mean_mmhg: Floats  # at each step


def sketch(case: Case) -> Sketch:
    patient = case.patient
    random = np.random.default_rng([patient.seed, 5])
    time_s = STEP_S * np.arange(1.0, case.duration_s // STEP_S + 1)
    measured = _true_values(case, time_s)
    true_mean_mmhg = measured[:, PRESSURE].copy()

    noise_sd = REGULAR_SD if patient.body.rhythm == "sinus" else IRREGULAR_SD
    measured[:, [RATE, STROKE]] *= random.lognormal(0.0, noise_sd, (len(time_s), 2))
    keep = math.exp(-STEP_S / FIT_MEMORY_S)
    fit = signal.lfilter([math.sqrt(1 - keep**2)], [1.0, -keep], random.normal(0.0, FIT_SD, len(time_s)))
    skin = np.array([patient.life.at(each).skin for each in time_s.tolist()])
    measured[:, STROKE] *= np.exp(fit) * skin ** -random.uniform(0.0, MAX_COLD_EXPONENT)
    for _, put_back_s in patient.troubles.probe_off:
        measured[time_s > put_back_s, RESISTANCE] *= random.lognormal(0.0, RESEAT_SD)
    ratios = measured / measured[:BASELINE_STEPS].mean(axis=0)
    ratios[sensors.during(patient.troubles.movements, time_s) > 0] = np.nan
    ratios[sensors.during(patient.troubles.probe_off, time_s) > 0, RESISTANCE] = np.nan

    is_reading = time_s % sensors.CUFF_EVERY_S == sensors.CUFF_FIRST_S + STEP_S
    readings = true_mean_mmhg[is_reading] + random.normal(0.0, sensors.CUFF_ERROR_MMHG, is_reading.sum())
    ratios[:, PRESSURE] = np.nan
    ratios[is_reading, PRESSURE] = readings / readings[0]
    steps = [Step(tuple(row), by_cuff=True, activity=0.0, source="ring") for row in ratios.tolist()]
    return Sketch(steps, true_mean_mmhg)


def _true_values(case: Case, time_s: Floats) -> Floats:
    """Return the mean pressure, the rate, the pulse's size and the finger's resistance at each of the times."""
    patient = case.patient
    regular = replace(patient, body=replace(patient.body, rhythm="sinus"))  # one beat cannot stand for irregular ones
    rows = []
    now_s = 0.0
    for beat in regular.beats(PACE):
        wave = beat.pressure_mmhg
        rise_mmhg = (wave[RISE_SAMPLES:] - wave[:-RISE_SAMPLES]).max()
        size = rise_mmhg / (sensors.WALL_STIFFENING_MMHG + beat.mean_mmhg)
        rows.append((now_s, beat.mean_mmhg, beat.rate_bpm, size, beat.finger_resistance))
        now_s += PACE * len(wave) / RATE_HZ
        if now_s > case.duration_s:
            break
    beat_times_s, *columns = np.array(rows)[SETTLING_BEATS:].T
    return np.column_stack([np.interp(time_s, beat_times_s, column) for column in columns])
