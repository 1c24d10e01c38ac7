"""Runs the real monitor over whole hospital stays, and keeps what fitting and validation need from each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from multiprocessing import Pool
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from rich.progress import track

from evaluation.support import recordings
from evaluation.support.patients import series, simulate
from wardflow.devices import Recording, monitor_recording
from wardflow.devices.simulator.courses import COURSES, CourseName
from wardflow.devices.simulator.patient import Kit, Patient
from wardflow.models import AlertEvent
from wardflow.models.dsp.numeric import Floats, Samples
from wardflow.models.prediction.fitted import Profile, Source
from wardflow.models.prediction.trends import Step, Trend, Trends

STAY_S = 3 * 3600
BASELINE_S = 300
FALL_RATIO = 0.75  # mean pressure has fallen when it is under this share of its baseline
# No other use of the simulator comes near these seeds.
FIRST_TRAINING_SEED = 1_000_000
FIRST_TEST_SEED = 3_000_000
# For each set of sensors, the name under which its constants are fitted.
SOURCES: dict[Kit, Source] = {
    "ring": "ring",
    "line": "pulse_contour",
    "oximeter": "ppg_amplitude",
    "pleth": "pulse_rate",
}
RING_FALLS_S = {"bleed": 6832, "vasodilation": 7700, "compensated": None, "pressor": None, "steady": None}
COLUMNS = (
    "pulse_rate_bpm",
    "systolic_mmhg",
    "mean_mmhg",
    "estimated_mean_mmhg",
    "estimated_mean_sd_mmhg",
    "resistance_ratio",
    "resistance_sd",
    "amplitude_metric",
    "hysteresis_metric",
    "reflection_index",
)


@dataclass
class Stay:
    """One patient's truth, and what the monitor made of their signals. The arrays have one value a second."""

    course: str
    kit: Kit
    rhythm: str
    fall_s: int | None  # None if pressure never fell
    true_mean_mmhg: Floats
    true_resistance: Floats  # as a ratio to its first value
    vitals: dict[str, Samples]  # the COLUMNS, with NaN for unknown
    alerts: list[AlertEvent]
    steps: list[Step]  # the feedback filter's input, so that other rules can be tried without the raw signals

    @property
    def duration_s(self) -> int:
        return len(self.true_mean_mmhg)

    @property
    def true_pressure_ratio(self) -> Floats:
        return np.asarray(self.true_mean_mmhg / self.true_mean_mmhg[:BASELINE_S].mean())

    def alerts_s(self, kind: str | None = None, category: str = "physiological") -> list[float]:
        """Return the times at which the monitor started an alert of this category, and of this kind if one is given."""
        started = [event for event in self.alerts if event.phase == "start" and event.category == category]
        return [event.time_s for event in started if kind in (None, event.kind)]


class _Job(NamedTuple):
    course: CourseName
    seed: int
    kit: Kit
    seconds: int


def fall_time_s(mean_mmhg: Floats) -> int | None:
    """Return the middle of the first minute in which mean pressure is 25% under its baseline, if there is one."""
    minute_means = pd.Series(mean_mmhg).rolling(60, center=True).mean()
    fallen = np.flatnonzero(minute_means < FALL_RATIO * mean_mmhg[:BASELINE_S].mean())
    return int(fallen[0]) if len(fallen) else None


def _monitor(recording: Recording) -> tuple[dict[str, Samples], list[AlertEvent], list[Step]]:
    """Run a monitor over a recording. Return its vitals, its alerts, and the input that its feedback filter had."""
    steps = []
    advance = Trends.advance

    def note_and_advance(trends: Trends, step: Step, profile: Profile, is_in_danger: bool) -> Trend:
        steps.append(step)
        return advance(trends, step, profile, is_in_danger)

    with patch.object(Trends, "advance", note_and_advance):
        output = monitor_recording(recording)
    vitals = {column: series(output, column).astype(np.float32) for column in COLUMNS}
    return vitals, output.alerts, steps


def _simulated_stay(job: _Job) -> Stay:
    patient = Patient.draw(job.course, job.seed, job.kit)
    signals = simulate(patient, job.seconds)
    mean_mmhg = signals.truth["mean_mmhg"]
    # An arterial line estimates the whole body's resistance, and the other sensors a finger's.
    resistance = signals.truth["systemic_ratio" if job.kit == "line" else "resistance_ratio"]
    resistance = resistance / resistance[:10].mean()
    vitals, alerts, steps = _monitor(signals.recording)
    fall_s = fall_time_s(mean_mmhg)
    return Stay(job.course, job.kit, patient.body.rhythm, fall_s, mean_mmhg, resistance, vitals, alerts, steps)


def cohort(
    first_seed: int, sizes: Mapping[Kit, int], courses: Sequence[CourseName] = COURSES, seconds: int = STAY_S
) -> list[Stay]:
    """Simulate and monitor this many patients with each set of sensors. The patients take the courses in turn."""
    kits = [kit for kit, size in sizes.items() for _ in range(size)]
    jobs = [_Job(courses[index % len(courses)], first_seed + index, kit, seconds) for index, kit in enumerate(kits)]
    with Pool() as pool:
        return list(track(pool.imap(_simulated_stay, jobs), "Simulating", total=len(jobs), transient=True))


def second_simulator_stays() -> list[Stay]:
    """Monitor the five records of `ring/`, which were simulated within this project by a separate generator."""
    stays = []
    for name, fall_s in RING_FALLS_S.items():
        truth = pd.read_csv(recordings.locate(f"ring/{name}-truth.csv"))
        mean_mmhg = truth["mean"].to_numpy()
        resistance = truth["resistance"].to_numpy()
        vitals, alerts, steps = _monitor(recordings.read(f"ring/{name}"))
        stays.append(Stay(name, "ring", "", fall_s, mean_mmhg, resistance, vitals, alerts, steps))
    return stays
