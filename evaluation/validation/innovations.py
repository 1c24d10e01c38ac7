"""Asks whether the thesis's feedback filter adds anything to the risk on real patients.

The filter is fitted on the lines that also have a heart rate and a pulse pressure. Its innovations are then offered to
the risk, and judged by cross-validation over patients. The held-out third of the recordings is never read.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numba
import numpy as np
import pandas as pd
from scipy import optimize

from evaluation.fitting.feedback_filter import LOOP_SEARCH, PRESSURE_SEARCH, with_constants
from evaluation.fitting.risk import read_table, stay_of, training_files
from evaluation.validation import publish
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction import feedback, risk_fitting
from wardflow.models.prediction.fitted import FITTED
from wardflow.models.prediction.risk_fitting import Examples, Track
from wardflow.models.prediction.trends import LINE_SD, MAX_ERROR_SDS
from wardflow.models.scoring.intervals import Estimate
from wardflow.models.scoring.risk import gain_in_roc_area, rank

FOLDS = 5
BASELINE_MINUTES = 720  # the signals are ratios to their average over this long, since stays last for days
FITTED_MINUTES = 360  # of each patient, for the filter's constants
MEMORIES_MINUTES = (5, 30)
PENALTY = 10.0  # on the added terms, in hours of data
# Real patients' loops are weaker than simulated ones, so the search goes ten times lower.
SEARCHES = [each._replace(low=each.low / 10) for each in (*LOOP_SEARCH * 3, *PRESSURE_SEARCH)]


class Patient(NamedTuple):
    """A patient with all four of the filter's signals."""

    fold: int
    ratios: pd.DataFrame  # a row for each minute, and a column for each signal
    examples: Examples
    log_odds: Floats  # of the risk at those examples, by weights that were fitted on the other folds


def signal_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Return pressure, rate, stroke and resistance. Stroke is the pulse pressure, and resistance is what is left."""
    pressure = table["ABPMean"]
    rate = table["HR"].where(table["HR"].between(25, 220))
    stroke = table["ABPSys"] - table["ABPDias"]
    signals = pd.DataFrame({"pressure": pressure, "rate": rate, "stroke": stroke})
    ratios = signals / signals.ewm(alpha=1 / BASELINE_MINUTES).mean()
    return ratios.assign(resistance=ratios["pressure"] / (ratios["rate"] * ratios["stroke"]))


def _run(state: Floats, covariance: Floats, tuning: feedback.Tuning, measured: Floats) -> tuple[Floats, Floats]:
    errors = np.empty_like(measured)
    deviations = np.empty_like(measured)
    for minute in range(len(measured)):
        errors[minute], deviations[minute] = feedback.step(state, covariance, tuning, measured[minute], LINE_SD**2, 0.0)
    return errors, deviations


# It is not cached, since a cache would not notice a change to feedback.step.
_compiled_run = cast(Callable[[Floats, Floats, feedback.Tuning, Floats], tuple[Floats, Floats]], numba.njit(_run))


def run_filter(tuning: feedback.Tuning, ratios: pd.DataFrame) -> tuple[Floats, Floats]:
    """Take one step of the filter for each minute. Return its errors, and the deviations that it predicted."""
    measured = np.ascontiguousarray(ratios.to_numpy(dtype=float))
    return _compiled_run(feedback.first_state(), feedback.first_covariance(), tuning, measured)


def fit_filter(patients: Sequence[Patient]) -> feedback.Tuning:
    """Find the nominal values and noise levels under which the patients' signals are likeliest."""
    complete = [patient.ratios.dropna() for patient in patients]
    stretches = [ratios.iloc[len(ratios) // 2 :][:FITTED_MINUTES] for ratios in complete]

    def tuning_of(logs: Floats) -> feedback.Tuning:
        values = np.exp(logs).tolist()
        split = len(SEARCHES) - len(PRESSURE_SEARCH)
        return with_constants(FITTED["pulse_contour"], values[:split], values[split:]).tuning

    def cost(logs: Floats) -> float:
        tuning = tuning_of(logs)
        runs = [run_filter(tuning, stretch) for stretch in stretches]
        # Student's t has heavy tails, so that artefacts do not set the noise level.
        return float(np.mean([np.mean(3 * np.log1p(errors**2 / 5) + np.log(sds)) for errors, sds in runs]))

    start, low, high = np.log(SEARCHES).T
    found = optimize.minimize(
        cost, start, method="L-BFGS-B", bounds=optimize.Bounds(low, high), options={"eps": 1e-4, "ftol": 1e-4}
    )
    return tuning_of(found.x)


def _smoothed(signals: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([signals.ewm(alpha=1 / minutes).mean() for minutes in MEMORIES_MINUTES], axis=1)


def innovation_terms(tuning: feedback.Tuning, ratios: pd.DataFrame) -> pd.DataFrame:
    """Return the recent mean and size of each signal's innovation."""
    errors = pd.DataFrame(run_filter(tuning, ratios)[0], index=ratios.index).clip(-MAX_ERROR_SDS, MAX_ERROR_SDS)
    return pd.concat([_smoothed(errors), errors.abs().ewm(alpha=1 / MEMORIES_MINUTES[-1]).mean()], axis=1)


def level_terms(ratios: pd.DataFrame) -> pd.DataFrame:
    """Return the recent change in heart rate and pulse pressure, which is what the filter has that the risk lacks."""
    return _smoothed(ratios[["rate", "stroke"]].apply(np.log))


def with_terms(patients: Sequence[Patient], added: Sequence[pd.DataFrame]) -> list[Floats]:
    """Return each patient's log odds with these terms added, by weights that were fitted on the other folds."""
    terms = [
        np.nan_to_num(table.reindex(patient.examples.times_s.astype(int)).to_numpy(dtype=float))
        for patient, table in zip(patients, added, strict=True)
    ]
    means = np.concatenate(terms).mean(axis=0)
    terms = [each - means for each in terms]
    weights = []
    for fold in range(FOLDS):
        others = [index for index, patient in enumerate(patients) if patient.fold != fold]
        weights.append(
            risk_fitting.regress(
                np.concatenate([terms[index] for index in others]),
                np.concatenate([patients[index].examples.outcomes for index in others]),
                np.concatenate([patients[index].examples.hours for index in others]),
                start=np.zeros(len(means)),
                penalty=PENALTY,
                offsets=np.concatenate([patients[index].log_odds for index in others]),
            )
        )
    return [patient.log_odds + each @ weights[patient.fold] for patient, each in zip(patients, terms, strict=True)]


def _patients() -> list[Patient]:
    tables = [read_table(path) for path in training_files("icu-trends")]
    lines: list[tuple[Track, pd.DataFrame]] = []
    for table in tables:
        if track := risk_fitting.prepare(stay_of(table)).line:
            lines.append((track, signal_ratios(table)))
    weights = [
        risk_fitting.fit_weights([track for index, (track, _) in enumerate(lines) if index % FOLDS != fold])
        for fold in range(FOLDS)
    ]
    patients = []
    for index, (track, ratios) in enumerate(lines):
        if len(ratios.dropna()) >= FITTED_MINUTES:
            examples = Examples._make(column[~track.examples.is_low] for column in track.examples)
            patients.append(Patient(index % FOLDS, ratios, examples, examples.terms @ weights[index % FOLDS]))
    return patients


def _with_interval(estimate: Estimate) -> str:
    return f"{estimate.value:+.3f} ({estimate.low:+.3f} to {estimate.high:+.3f})"


def report() -> None:
    patients = _patients()
    tuning = fit_filter(patients)
    loops = tuning.nominal[feedback.LOOPS - feedback.SIGNALS :].reshape(3, 3)
    publish(
        "innovations: nominal",
        ("Loop", "α, a minute", "β, a minute"),
        [
            (name, f"{alpha:.4f}", f"{beta:.4f}")
            for name, (alpha, beta, _) in zip(("Heart rate", "Stroke", "Resistance"), loops, strict=True)
        ],
    )
    innovations = [innovation_terms(tuning, patient.ratios) for patient in patients]
    levels = [level_terms(patient.ratios) for patient in patients]
    both = [pd.concat(pair, axis=1) for pair in zip(innovations, levels, strict=True)]
    designs = {
        "The risk as shipped": [patient.log_odds for patient in patients],
        "With the filter's innovations": with_terms(patients, innovations),
        "With heart rate and pulse pressure": with_terms(patients, levels),
        "With both": with_terms(patients, both),
    }
    outcomes = [patient.examples.outcomes for patient in patients]
    rankings = {name: rank(log_odds, outcomes) for name, log_odds in designs.items()}
    shipped = next(iter(rankings.values()))
    publish(
        "innovations: areas",
        (f"On {len(patients)} patients", "ROC area", "Gain (95% interval)", "Precision-recall area"),
        [
            (
                name,
                f"{ranking.areas.roc_area.value:.3f}",
                "" if ranking is shipped else _with_interval(gain_in_roc_area(ranking, shipped)),
                f"{ranking.areas.precision_recall_area.value:.3f}",
            )
            for name, ranking in rankings.items()
        ],
    )
