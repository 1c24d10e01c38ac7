"""Scores a risk, or any other predictor, by its ROC and precision-recall areas and by its calibration."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wardflow.models.dsp.numeric import Flags, Floats
from wardflow.models.scoring.intervals import Estimate, divide, estimate, patient_weights, ratio

MAX_LEVELS = 400  # for the intervals and the curves, a predictor's values are rounded to about this many
CALIBRATION_EDGES = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
MIN_BIN_PATIENTS = 3  # a bin of the calibration with fewer is left out


class Areas(Struct, frozen=True):
    """How well a predictor ranks moments. By chance, the first is 0.5 and the second is the outcome's rate."""

    roc_area: Estimate
    precision_recall_area: Estimate


class Curves(NamedTuple):
    """The points of the ROC and precision-recall curves, from the highest value of the predictor to the lowest."""

    false_positive_rates: Floats
    recalls: Floats
    precisions: Floats


class Ranking(NamedTuple):
    """A predictor's results on a cohort."""

    areas: Areas
    curves: Curves
    roc_by_resample: Floats  # one for each row of `patient_weights`


class CalibrationBin(Struct, frozen=True):
    """The moments at which the risk was in one range."""

    moments: int
    mean_risk: float
    observed_rate: Estimate


class Calibration(Struct, frozen=True):
    """Whether the risk is as high as it should be. The ratio of its mean to the observed rate should be 1."""

    mean_risk: Estimate
    observed_rate: Estimate
    risk_to_observed: Estimate
    bins: list[CalibrationBin]


def _roc_area(positives: Floats, negatives: Floats) -> Floats:
    """Return the ROC area of counts by level, whose last axis runs from the highest level down. A tie counts half."""
    ranked_higher = np.cumsum(positives, axis=-1) - positives / 2
    return divide(np.sum(negatives * ranked_higher, axis=-1), positives.sum(axis=-1) * negatives.sum(axis=-1))


def _precisions(positives: Floats, negatives: Floats) -> Floats:
    return divide(np.cumsum(positives, axis=-1), np.cumsum(positives + negatives, axis=-1))


def _average_precision(positives: Floats, negatives: Floats) -> Floats:
    """Return the precision-recall area as a sum of steps, since straight lines between its points would flatter."""
    return divide(np.nansum(positives * _precisions(positives, negatives), axis=-1), positives.sum(axis=-1))


def _counts(values: Floats, outcomes: Flags, levels: Floats) -> tuple[Floats, Floats]:
    """Count the positive and the negative outcomes at each level, from the highest down. A value is rounded down."""
    ranks = len(levels) - np.searchsorted(levels, values, side="right")
    positives = np.bincount(ranks[outcomes], minlength=len(levels))
    negatives = np.bincount(ranks[~outcomes], minlength=len(levels))
    return positives.astype(float), negatives.astype(float)


def _exact_counts(values: Floats, outcomes: Flags) -> tuple[Floats, Floats]:
    if np.isnan(values).any():
        raise ValueError("a predictor that is scored must have a value at every moment")
    return _counts(values, outcomes, np.unique(values))


def roc_area(values: Floats, outcomes: Flags) -> float:
    """Return the chance that a moment with the outcome has a higher value than one without. NaN if either is absent."""
    return float(_roc_area(*_exact_counts(values, outcomes)))


def precision_recall_area(values: Floats, outcomes: Flags) -> float:
    """Return the average precision, for a predictor whose higher values mean that the outcome is likelier."""
    return float(_average_precision(*_exact_counts(values, outcomes)))


def _coarse_levels(values: Floats, outcomes: Flags) -> Floats:
    """Choose levels that keep both curves' shapes: half by all the values, and half by those with the outcome."""
    levels = np.unique(values)
    if len(levels) <= MAX_LEVELS:
        return levels
    shares = np.linspace(0, 1, MAX_LEVELS // 2, endpoint=False)
    samples = [each for each in (values, values[outcomes]) if len(each)]
    return np.unique([np.quantile(each, shares, method="lower") for each in samples])


def rank(values: Sequence[Floats], outcomes: Sequence[Flags]) -> Ranking:
    """Score a predictor on a cohort, from each patient's values and outcomes. Higher values must mean more danger."""
    all_values = np.concatenate(values)
    all_outcomes = np.concatenate(outcomes)
    exact = _exact_counts(all_values, all_outcomes)
    levels = _coarse_levels(all_values, all_outcomes)
    by_patient = np.array([_counts(*patient, levels) for patient in zip(values, outcomes, strict=True)])
    weights = patient_weights(len(values))
    positives = weights @ by_patient[:, 0]
    negatives = weights @ by_patient[:, 1]

    # Each resample is moved by what the rounding does to the cohort as it is, so that the figure itself is exact.
    rocs = _roc_area(positives, negatives)
    rocs += _roc_area(*exact) - rocs[0]
    precisions = _average_precision(positives, negatives)
    precisions += _average_precision(*exact) - precisions[0]
    curves = Curves(
        false_positive_rates=divide(np.cumsum(negatives[0]), negatives[0].sum()),
        recalls=divide(np.cumsum(positives[0]), positives[0].sum()),
        precisions=_precisions(positives[0], negatives[0]),
    )
    return Ranking(Areas(estimate(rocs), estimate(precisions)), curves, rocs)


def gain_in_roc_area(ranking: Ranking, rival: Ranking) -> Estimate:
    """Estimate by how much one predictor's ROC area exceeds a rival's, on the same patients."""
    return estimate(ranking.roc_by_resample - rival.roc_by_resample)


def calibration(risks: Sequence[Floats], outcomes: Sequence[Flags]) -> Calibration:
    """Compare the risk with how often the outcome followed, overall and in each range of the risk."""
    bins = []
    for lowest, highest in pairwise(CALIBRATION_EDGES):
        inside = [(risk >= lowest) & ((risk < highest) | (highest == 1)) for risk in risks]
        moments = [int(each.sum()) for each in inside]
        if np.count_nonzero(moments) < MIN_BIN_PATIENTS:
            continue
        total_risk = sum(float(risk[each].sum()) for risk, each in zip(risks, inside, strict=True))
        events = [outcome[each].sum() for outcome, each in zip(outcomes, inside, strict=True)]
        bins.append(CalibrationBin(sum(moments), total_risk / sum(moments), ratio(events, moments)))
    expected = [risk.sum() for risk in risks]
    observed = [outcome.sum() for outcome in outcomes]
    counts = [len(outcome) for outcome in outcomes]
    return Calibration(ratio(expected, counts), ratio(observed, counts), ratio(expected, observed), bins)
