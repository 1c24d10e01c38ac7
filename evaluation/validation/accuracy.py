"""Compares the estimates of resistance and pressure with the simulators' truth, over every second of every stay."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from evaluation.support.arrays import Reals
from evaluation.support.stays import Stay
from evaluation.support.tables import Row
from evaluation.validation import publish
from evaluation.validation.cohorts import KIT_LABELS, Cohorts
from evaluation.validation.plots import Comparison

METRICS = ("resistance_ratio", "amplitude_metric", "hysteresis_metric", "reflection_index")
MIN_LOG_RESISTANCE_RANGE = 0.3  # a correlation is taken only where resistance moves by about a third or more


def _pooled(stays: Sequence[Stay], column: str) -> Reals:
    return np.concatenate([stay.vitals[column] for stay in stays])


def _resistances(stays: Sequence[Stay]) -> Comparison:
    truth = np.concatenate([stay.true_resistance for stay in stays])
    return Comparison(_pooled(stays, "resistance_ratio"), truth, "%")


def _pressures(stays: Sequence[Stay]) -> Comparison:
    truth = np.concatenate([stay.true_mean_mmhg for stay in stays])
    return Comparison(_pooled(stays, "estimated_mean_mmhg"), truth, "mmHg")


def _mean_relative_error(estimate: Reals, truth: Reals) -> float:
    return float(np.nanmean(np.abs(estimate / truth - 1)))


def _resistance_row(name: str, stays: Sequence[Stay]) -> Row:
    estimate, truth, _ = _resistances(stays)
    known = np.isfinite(estimate)
    error = _mean_relative_error(estimate, truth)
    worst = max(_mean_relative_error(stay.vitals["resistance_ratio"], stay.true_resistance) for stay in stays)
    within_2_sd = np.abs(estimate - truth)[known] < 2 * _pooled(stays, "resistance_sd")[known]
    return name, len(stays), f"{error:.2%}", f"{worst:.1%}", f"{known.mean():.1%}", f"{within_2_sd.mean():.0%}"


def _pressure_row(name: str, stays: Sequence[Stay]) -> Row:
    """Compare the estimate with the plain alternative, which is to show the last cuff reading until the next."""
    estimate, truth, _ = _pressures(stays)
    last_reading = np.concatenate([pd.Series(stay.vitals["mean_mmhg"]).ffill() for stay in stays])
    known = np.isfinite(estimate)
    errors = [f"{np.abs(values - truth)[known].mean():.1f}" for values in (estimate, last_reading)]
    return name, *errors, f"{known.mean():.0%}"


def _correlation_row(column: str, groups: Iterable[Sequence[Stay]]) -> Row:
    """Give the median and range, over patients, of a column's correlation with true resistance."""
    cells = []
    for stays in groups:
        moving = [stay for stay in stays if np.ptp(np.log(stay.true_resistance)) > MIN_LOG_RESISTANCE_RANGE]
        correlations = [pd.Series(stay.vitals[column]).corr(pd.Series(stay.true_resistance)) for stay in moving]
        median, lowest, highest = np.nanpercentile(correlations, [50, 0, 100])
        cells.append(f"{median:.2f} ({lowest:.2f} to {highest:.2f})")
    return f"`{column}`", *cells


def plot_panels(ring_stays: Sequence[Stay]) -> dict[str, Comparison]:
    return {
        "Simulated: the ring's resistance ratio": _resistances(ring_stays),
        "Simulated: mean pressure between cuff readings": _pressures(ring_stays),
    }


def report(cohorts: Cohorts) -> None:
    ring = cohorts.by_kit["ring"]
    groups = {"ring": ring}
    for rhythm in ("fibrillation", "ectopic"):
        groups[f"ring, {rhythm} only"] = [stay for stay in ring if stay.rhythm == rhythm]
    groups[KIT_LABELS["line"]] = cohorts.by_kit["line"]
    groups[KIT_LABELS["oximeter"]] = cohorts.by_kit["oximeter"]
    simulators = {"wardflow's simulator": ring}
    if cohorts.second_simulator:
        groups["ring, our second simulator"] = cohorts.second_simulator
        simulators["our second simulator"] = cohorts.second_simulator

    header: Row = ("Source", "Patients", "Mean absolute error", "Worst patient", "Has a value", "Truth within 2 SD")
    publish("resistance", header, [_resistance_row(name, stays) for name, stays in groups.items()])
    header = ("Patients", "Estimate's error, mmHg", "Last reading's error, mmHg", "Has a value")
    publish("pressure", header, [_pressure_row(name, stays) for name, stays in simulators.items()])
    publish("metrics", ("Column", *simulators), [_correlation_row(name, simulators.values()) for name in METRICS])
