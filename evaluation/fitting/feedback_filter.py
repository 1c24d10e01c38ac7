"""Fits the feedback filter's nominal parameters and noise levels, which Wang's thesis does not publish."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numba
import numpy as np
from msgspec.structs import replace
from scipy import optimize

from evaluation.support.stays import BASELINE_S, Stay
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction import feedback
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.prediction.fitted import Profile
from wardflow.models.prediction.trends import LINE_SD


class Search(NamedTuple):
    """Where the search for one constant starts, and its bounds."""

    start: float
    low: float
    high: float


LOOP_SEARCH = [  # for each of the three feedback loops
    Search(0.08, 0.01, 0.5),  # α
    Search(0.05, 0.001, 0.6),  # β
    Search(0.002, 1e-4, 0.05),  # γ
    Search(0.01, 0.003, 0.1),  # the process noise
    Search(0.01, 0.003, 0.1),  # the measurement noise
]
PRESSURE_SEARCH = [
    Search(0.25, 0.02, 0.35),  # λ1, which equals λ2
    Search(0.002, 1e-4, 0.05),  # λ3
    Search(0.01, 0.002, 0.1),  # the process noise of pressure
    Search(0.002, 1e-4, 0.02),  # the process noise of λ1, which must adapt to follow the cuff
]
# How far the other parameters may wander in a step. These are chosen, not fitted, because the likeliest filter
# adapts so fast that it explains a slow bleed away.
SLOW_PARAMETER_SD = 0.0002  # the reference pressure and λ2
OTHER_PARAMETER_SD = 0.005
# Without a measure of stroke the exponent cannot be fitted. A PPG's amplitude overstates the change about threefold.
NO_STROKE_EXPONENT = 0.3
MAX_STAYS = 36


class FilterInput(NamedTuple):
    """One stay as the filter sees it, with a row for each step."""

    measured: Floats
    pressure_variances: Floats
    activity: Floats
    true_pressure: Floats


class Cost(NamedTuple):
    """Mean negative log likelihoods."""

    signals: float  # of the three feedback signals, under the filter's predictions
    pressure: float  # of the true pressure, under the filter's estimate


def _ratios_with_true_pressure(stay: Stay) -> Floats:
    table = np.array([step.ratios for step in stay.steps])
    table[:, feedback.PRESSURE] = stay.true_pressure_ratio.reshape(-1, STEP_S).mean(axis=1)
    return table


def fit_exponent(stays: Sequence[Stay]) -> float:
    """Fit the exponent in pressure = rate · stroke · resistance^exponent, by least squares on the logarithms."""
    table = np.log(np.vstack([_ratios_with_true_pressure(stay) for stay in stays]))
    table = table[np.isfinite(table).all(axis=1)]
    if not len(table):
        return NO_STROKE_EXPONENT
    pressure, rate, stroke, resistance = table.T
    return round(float((pressure - rate - stroke) @ resistance / (resistance @ resistance)), 3)


def _cost(state: Floats, covariance: Floats, tuning: feedback.Tuning, given: FilterInput) -> Cost:
    steps = len(given.measured)
    signals = 0.0
    pressure = 0.0
    for k in range(steps):
        errors, deviations = feedback.step(
            state, covariance, tuning, given.measured[k], given.pressure_variances[k], given.activity[k]
        )
        for i in range(1, feedback.SIGNALS):
            if not np.isnan(errors[i]):
                # Student's t has heavy tails, so that artefacts do not set the noise level.
                signals += 3.0 * np.log1p(errors[i] ** 2 / 5.0) + np.log(deviations[i])
        variance = covariance[0, 0]
        pressure += ((state[0] - given.true_pressure[k]) ** 2 / variance + np.log(variance)) / 2.0
    return Cost(signals / steps, pressure / steps)


# It is not cached, since a cache would not notice a change to feedback.step.
_compiled_cost = cast(Callable[[Floats, Floats, feedback.Tuning, FilterInput], Cost], numba.njit(_cost))


def _filter_input(stay: Stay, exponent: float, pressure_is_known: bool) -> FilterInput:
    """If `pressure_is_known`, the filter is given the true pressure at every step, as by an arterial line."""
    true_ratios = _ratios_with_true_pressure(stay)
    if pressure_is_known:
        measured = true_ratios
        variances = np.full(len(true_ratios), LINE_SD**2)
    else:
        measured = np.array([step.ratios for step in stay.steps])
        variances = np.array([step.pressure_variance for step in stay.steps])
    # The monitor's ratios are to the measured baseline, which a cuff gets a little wrong.
    to_measured = stay.true_mean_mmhg[:BASELINE_S].mean() / np.nanmean(stay.vitals["mean_mmhg"][:BASELINE_S])
    return FilterInput(
        measured=measured ** np.array([1.0, 1.0, 1.0, exponent]),
        pressure_variances=variances,
        activity=np.array([step.activity for step in stay.steps]),
        true_pressure=true_ratios[:, feedback.PRESSURE] * to_measured,
    )


def _rounded(values: Sequence[float], digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def with_constants(profile: Profile, loop_values: Sequence[float], pressure_values: Sequence[float]) -> Profile:
    """Return the profile with these constants, which are in the order of LOOP_SEARCH and PRESSURE_SEARCH."""
    inflow, exertion, pressure_sd, inflow_sd = pressure_values
    loops = np.reshape(loop_values, (3, len(LOOP_SEARCH)))
    # The reference pressure is 1 and λ1 equals λ2, so that the baseline is a state of rest.
    nominal = [1.0, inflow, inflow, exertion, *loops[:, :3].flat]
    parameter_sd = [SLOW_PARAMETER_SD, inflow_sd, SLOW_PARAMETER_SD] + [OTHER_PARAMETER_SD] * 10
    return replace(
        profile,
        nominal=_rounded(nominal, 12),
        process_sd=_rounded([pressure_sd, *loops[:, 3], *parameter_sd], 12),
        noise_sd=_rounded(loops[:, 4].tolist(), 12),
    )


def _likeliest(
    searches: Sequence[Search],
    make_profile: Callable[[Sequence[float]], Profile],
    inputs: Sequence[FilterInput],
    objective: Callable[[Cost], float],
) -> list[float]:
    """Return the constants that minimise the mean objective over the stays. The search is over their logarithms."""

    def mean_cost(logs: Floats) -> float:
        tuning = make_profile(np.exp(logs).tolist()).tuning
        costs = [_compiled_cost(feedback.first_state(), feedback.first_covariance(), tuning, given) for given in inputs]
        return float(np.mean([objective(cost) for cost in costs]))

    start, low, high = np.log(searches).T
    found = optimize.minimize(
        mean_cost,
        start,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high),
        options={"eps": 1e-4, "ftol": 1e-5, "maxiter": 40},
    )
    return _rounded(np.exp(found.x).tolist(), 3)


def fit_filter(stays: Sequence[Stay]) -> Profile:
    """Fit the feedback loops on steady patients, whose feedback works, and then the pressure equation on all."""
    exponent = fit_exponent(stays)
    blank = Profile(exponent, [], [], [], [])

    steady = [stay for stay in stays if stay.course == "steady"][: MAX_STAYS // 3]
    first_pressure = [search.start for search in PRESSURE_SEARCH]
    loops = _likeliest(
        LOOP_SEARCH * 3,
        lambda values: with_constants(blank, values, first_pressure),
        [_filter_input(stay, exponent, pressure_is_known=True) for stay in steady],
        lambda cost: cost.signals,
    )
    pressure = _likeliest(
        PRESSURE_SEARCH,
        lambda values: with_constants(blank, loops, values),
        [_filter_input(stay, exponent, pressure_is_known=False) for stay in stays[:MAX_STAYS]],
        lambda cost: cost.pressure,
    )
    return with_constants(blank, loops, pressure)
