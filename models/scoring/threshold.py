"""The rule to beat: a threshold on mean pressure, tuned to warn of the most episodes at the warning's cost."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from wardflow.models.dsp.numeric import Flags, Floats, Indices, kernel
from wardflow.models.scoring.alerts import Tally, tally
from wardflow.models.scoring.course import Course

# The thresholds that are tried. They begin well under the limit, so that some are as cheap as any warning can be.
STARTS_OVER_LIMIT_MMHG = (*range(-10, 11), 12, 14, 17, 20)
HYSTERESES_MMHG = (0, 2, 3, 5, 8)
END_DELAYS_MINUTES = (1, 5, 10, 20, 30, 45, 60, 120)
FOLDS = 5
MIN_PATIENTS_FOR_FOLDS = 10  # who have an episode; with fewer, the threshold is tuned on those that it is scored on

_WARNED = Tally._fields.index("warned")
_FALSE_WARNINGS = Tally._fields.index("false_warnings")
_CALM_WARNED = Tally._fields.index("calm_minutes_warned")


class Threshold(NamedTuple):
    """Warns when the mean is under `start_mmhg`, until it has been over `end_mmhg` for `end_minutes`."""

    start_mmhg: float
    end_mmhg: float
    end_minutes: int


class Tuned(NamedTuple):
    """A tuned threshold's results."""

    choice: int  # which of the `candidates` is best on all the patients
    tallies: list[Tally]  # one for each patient
    is_cross_validated: bool  # whether each patient's threshold was chosen on other patients


@kernel
def hysteresis_spans(starts: Flags, clears: Flags, end_minutes: int) -> Indices:
    """Return the spans of an alert that begins at a minute in `starts`, and ends after so many `clears` in a row."""
    spans = np.empty((len(starts) // 2 + 1, 2), dtype=np.int64)
    count = clear_minutes = 0
    is_open = False
    for minute in range(len(starts)):
        if is_open:
            clear_minutes = clear_minutes + 1 if clears[minute] else 0
            if clear_minutes >= end_minutes:
                spans[count - 1, 1] = minute
                is_open = False
        elif starts[minute]:
            spans[count, 0] = minute
            spans[count, 1] = len(starts)
            count += 1
            clear_minutes = 0
            is_open = True
    return spans[:count].copy()


def threshold_spans(means_mmhg: Floats, threshold: Threshold) -> Indices:
    """Return the warnings that a threshold gives on each minute's mean, in the form that `tally` takes."""
    return hysteresis_spans(means_mmhg < threshold.start_mmhg, means_mmhg > threshold.end_mmhg, threshold.end_minutes)


def candidates(limit_mmhg: float) -> list[Threshold]:
    """Return the thresholds that are tried."""
    return [
        Threshold(limit_mmhg + over, limit_mmhg + over + hysteresis, delay)
        for over, hysteresis, delay in product(STARTS_OVER_LIMIT_MMHG, HYSTERESES_MMHG, END_DELAYS_MINUTES)
    ]


def sweep(course: Course, limit_mmhg: float) -> Indices:
    """Try every one of the `candidates` on a patient, and return a row with the `Tally` of each."""
    return np.array(
        [tally(course, threshold_spans(course.known_then, each)) for each in candidates(limit_mmhg)], dtype=np.int64
    )


def best_within(totals: Indices, budget: Indices) -> int:
    """Return the row that warns of the most episodes with no more false warnings or calm time than the budget has.

    Of equals, it is the one with the fewest false warnings. If every row costs too much, it is the cheapest.
    """
    costs = totals[:, [_FALSE_WARNINGS, _CALM_WARNED]]
    is_affordable = np.all(costs <= budget[[_FALSE_WARNINGS, _CALM_WARNED]], axis=1)
    merit = np.where(is_affordable, totals[:, _WARNED], -1)
    return int(np.lexsort((costs[:, 1], costs[:, 0], -merit))[0])


def deal_folds(episodes: Sequence[int], folds: int = FOLDS) -> Indices:
    """Give each patient a fold, so that the folds have much the same number of episodes."""
    dealt = np.empty(len(episodes), dtype=np.int64)
    dealt[np.argsort(episodes, kind="stable")[::-1]] = np.arange(len(episodes)) % folds
    return dealt


def tune(sweeps: Sequence[Indices], warning: Sequence[Tally]) -> Tuned:
    """Tune the threshold to the warning's cost, and score it. There is a `sweep` and a tally for each patient.

    If there are enough patients, each is scored with the threshold that is best on the other folds.
    """
    budgets = np.array(warning)
    totals = sum(sweeps[1:], start=sweeps[0])
    overall = best_within(totals, budgets.sum(axis=0))
    choices = np.full(len(sweeps), overall)
    is_cross_validated = sum(each.episodes > 0 for each in warning) >= MIN_PATIENTS_FOR_FOLDS
    if is_cross_validated:
        folds = deal_folds([each.episodes for each in warning])
        for fold in range(FOLDS):
            left_out = np.flatnonzero(folds == fold).tolist()
            others = totals - sum(sweeps[patient] for patient in left_out)
            choices[left_out] = best_within(others, budgets[folds != fold].sum(axis=0))
    tallies = [Tally(*rows[choice].tolist()) for rows, choice in zip(sweeps, choices, strict=True)]
    return Tuned(overall, tallies, is_cross_validated)
