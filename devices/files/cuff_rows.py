"""Finds the cuff's measurements in rows of trends, where a monitor may hold its last one from row to row."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wardflow.devices.files.trends import MAX_READING_SPREAD_S
from wardflow.models.dsp.numeric import Floats
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S

MIN_CUFF_CYCLE_S = 50  # the same pressures within this time are one measurement
MIN_HELD_SHARE = 1 / 3  # separate measurements agree in every pressure far less often than this
MIN_REGULAR_SHARE = 0.9
MAX_CLOCKED_STEP_S = 150  # a table of a cuff alone is written by a clock only if its rows are regular, and this close
MAX_HELD_STEP_S = 1900
MIN_CHANGES_FOR_LONG_STEP = 10


class CuffRow(NamedTuple):
    """Systolic, diastolic and mean pressure at one time. 0 stands for a missing one."""

    time_s: float
    pressures: tuple[float, ...]
    repeats_after_s: float = np.inf  # the time since the row just above, if that has the same pressures


def measurements_in(blocks: Iterable[Floats], is_alone: bool, notes: list[str]) -> list[CuffRow]:
    """Return the rows that are new measurements. `is_alone` says that the table has no other numbers.

    A row of a block holds the time and the three pressures, with NaN for a missing one.
    """
    rows, held = _distinct_rows(blocks)
    max_step_s = _max_held_step_s(rows, is_alone)
    new = [row for row in rows if row.repeats_after_s > max_step_s]
    if held := held + len(rows) - len(new):
        notes.append(f"The cuff's last reading is repeated in {held} rows. Each reading counts once.")
    return new


def _distinct_rows(blocks: Iterable[Floats]) -> tuple[list[CuffRow], int]:
    """Return the filled rows without the repeats that are too quick for any cuff, and the number of those."""
    rows: list[CuffRow] = []
    held = 0
    last = CuffRow(-np.inf, ())
    follows_last = False
    for block in blocks:
        for time_s, *values in np.nan_to_num(block).tolist():
            if not any(values):
                follows_last = False
                continue
            pressures = tuple(values)
            gap_s = time_s - last.time_s
            if pressures == last.pressures and gap_s < MIN_CUFF_CYCLE_S:
                held += 1
            elif rows and time_s - rows[-1].time_s <= MAX_READING_SPREAD_S:  # its values were stored a moment apart
                merged = tuple(new or old for new, old in zip(pressures, rows[-1].pressures, strict=True))
                rows[-1] = CuffRow(rows[-1].time_s, merged)
            else:
                is_repeat = follows_last and pressures == last.pressures
                rows.append(CuffRow(time_s, pressures, gap_s if is_repeat else np.inf))
            last = CuffRow(time_s, pressures)
            follows_last = True
    return rows, held


def _max_held_step_s(rows: list[CuffRow], is_alone: bool) -> float:
    """Return the longest time after which a repeat in the next row is a held value, or 0 if the table holds none."""
    repeats = sum(row.repeats_after_s <= MAX_HELD_STEP_S for row in rows)
    if not repeats or repeats < MIN_HELD_SHARE * len(rows):
        return 0
    if is_alone:  # nothing but a measurement or a clock can have made a row
        steps_s = np.diff([row.time_s for row in rows])
        is_regular = np.isclose(steps_s, np.median(steps_s), rtol=0.1).mean() >= MIN_REGULAR_SHARE
        return MAX_CLOCKED_STEP_S if is_regular else 0
    # A few equal readings that are many minutes apart may be a steady patient's, but not a long pattern of them.
    is_pattern = len(rows) - repeats >= MIN_CHANGES_FOR_LONG_STEP
    return MAX_HELD_STEP_S if is_pattern else MAX_STREAM_INTERVAL_S
