"""Simulated rings and cuffs on the recorded courses of the real patients in `icu-trends/`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from evaluation.support import recordings
from evaluation.support.long_stays import Case
from evaluation.support.split import is_held_out
from wardflow.devices.simulator.courses import HOUR_S
from wardflow.devices.simulator.life import Life
from wardflow.devices.simulator.patient import BLOCK_S, Patient
from wardflow.devices.simulator.recorded import RecordedCourse

RECORDS = 81
COLUMNS = ["HR", "ABPSys", "ABPDias", "ABPMean"]
MEDIAN_MINUTES = 5  # a median of this many removes flushes and zeroing
MAX_GAP_S = 30 * 60  # a shorter gap is bridged by a straight line
MIN_DURATION_S = 6 * HOUR_S


def read_course(path: Path) -> RecordedCourse | None:
    """Return a record's longest stretch with a heart rate and a line's three pressures, or None if it has none."""
    table = pd.read_csv(path, index_col="time_s")
    if not set(COLUMNS) <= set(table.columns):
        return None
    table["pulse"] = table["ABPSys"] - table["ABPDias"]
    is_possible = table["HR"].between(30, 200) & table["ABPMean"].between(30, 160) & table["pulse"].between(10, 150)
    table = table.loc[is_possible, ["HR", "ABPMean", "pulse"]]
    if table.empty:
        return None
    stretch = np.cumsum(np.diff(table.index, prepend=table.index[0]) > MAX_GAP_S)
    table = table[stretch == np.bincount(stretch).argmax()]
    smooth = table.rolling(MEDIAN_MINUTES, center=True, min_periods=1).median()
    time_s = smooth.index.to_numpy(dtype=float)
    return RecordedCourse(time_s - time_s[0], *np.ascontiguousarray(smooth.to_numpy(dtype=float).T))


def real_cases(first_seed: int, held_out: bool, max_duration_s: float) -> list[Case]:
    """Return a ring patient for each usable record on one side of the split. Their hands warm and cool at random."""
    cases = []
    for index, path in enumerate(recordings.csv_files("icu-trends", RECORDS)):
        course = read_course(path) if is_held_out(path) == held_out else None
        if course is None or course.time_s[-1] < MIN_DURATION_S:
            continue
        duration_s = int(min(course.time_s[-1], max_duration_s) // BLOCK_S) * BLOCK_S
        patient = Patient.draw("steady", first_seed + index).living(duration_s / HOUR_S)
        hands = Life(tuple(spell for spell in patient.life.spells if spell.activity.endswith("hands")))
        cases.append(Case(path.name.partition(".")[0], replace(patient, course=course, life=hands), duration_s))
    return cases
