"""Gives a figure its 95% interval by resampling patients, since one patient's minutes are far from independent."""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from wardflow.models.dsp.numeric import Floats

RESAMPLES = 1000
SEED = 0  # so that the same recordings always give the same report
PERCENTILES = (2.5, 97.5)
NORMAL_SDS = 1.96  # the same 95%
MAX_UNSEEN_EVENTS = 3.69  # after none, the upper end of a Poisson count's 95% interval


class Estimate(Struct, frozen=True):
    """A figure, and the ends of its 95% interval. All three are NaN if there is nothing to work it out from."""

    value: float
    low: float
    high: float


def patient_weights(patients: int) -> Floats:
    """Return how often each patient is drawn, with a row for each resample. Row 0 is the cohort as it is.

    A cohort of the same size always gets the same rows, so two figures on one cohort can be compared row by row.
    """
    draws = np.random.default_rng(SEED).multinomial(patients, np.full(patients, 1 / patients), size=RESAMPLES)
    return np.vstack((np.ones(patients), draws))


def estimate(by_resample: Floats) -> Estimate:
    """Summarise a figure that was worked out for each row of `patient_weights`. It may be NaN in some."""
    resampled = by_resample[1:][np.isfinite(by_resample[1:])]
    if not len(resampled) or not np.isfinite(by_resample[0]):
        return Estimate(np.nan, np.nan, np.nan)
    low, high = np.percentile(resampled, PERCENTILES)
    return Estimate(float(by_resample[0]), float(low), float(high))


def divide(numerators: Floats, denominators: Floats) -> Floats:
    """Divide, giving NaN and no warning where the denominator is 0."""
    return numerators / np.where(denominators == 0, np.nan, denominators)


def ratio(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """Estimate the ratio of two totals, from each patient's part of them."""
    above = np.asarray(numerators, dtype=float)
    weights = patient_weights(len(above))
    return estimate(divide(weights @ above, weights @ np.asarray(denominators, dtype=float)))


def proportion(counts: ArrayLike, totals: ArrayLike) -> Estimate:
    """Estimate a share of events, such as episodes, from each patient's count and total.

    Resampling gives 11 of 11 no doubt at all. So the interval is never narrower than Wilson's for independent events.
    """
    resampled = ratio(counts, totals)
    total = float(np.sum(np.asarray(totals)))
    if not total:
        return resampled
    share = resampled.value
    spread = NORMAL_SDS**2 / total
    centre = (share + spread / 2) / (1 + spread)
    half = math.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    low = max(centre - half, 0.0) if share else 0.0
    high = min(centre + half, 1.0)
    return Estimate(share, min(resampled.low, low), max(resampled.high, high))


def daily_rate(counts: ArrayLike, days: ArrayLike) -> Estimate:
    """Estimate how often something happens in a day. If it never did, the interval says how often it still might."""
    resampled = ratio(counts, days)
    if resampled.value != 0:
        return resampled
    return Estimate(0.0, 0.0, MAX_UNSEEN_EVENTS / float(np.sum(np.asarray(days))))
