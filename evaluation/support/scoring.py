"""Scores a warning rule as a ward would meet it: forwards in time, on whole stays, with nothing left out.

A rule gives a strength at each step of the feedback filter. The strength is 1 at the rule's threshold, and NaN when
the rule cannot tell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evaluation.support.stays import Stay
from wardflow.models.alarms.book import Episode
from wardflow.models.alarms.decompensation import ONSET_S, RECOVERY_S, RECOVERY_STRENGTH, DecompensationAlarm
from wardflow.models.dsp.numeric import Flags, Floats
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.prediction.fitted import FITTED, Fitted
from wardflow.models.prediction.trends import Step, Trend, Trends
from wardflow.models.settings import Rule

MIN_LEAD_S = 300  # a warning that comes later than this before a fall does not count
DAY_S = 86_400


def trends(steps: Sequence[Step], fitted: Fitted = FITTED) -> list[Trend]:
    """Run the feedback filter over a stay's steps, with these constants."""
    running = Trends()
    return [running.advance(step, fitted[step.source]) for step in steps]


def strengths(steps: Sequence[Step], rule: Rule) -> Floats:
    """Return the strength of one of the product's rules at each step. The baselines freeze while it is over 1."""
    running = Trends()
    warner = DecompensationAlarm()
    found = [np.nan]
    for step in steps:
        trend = running.advance(step, FITTED[step.source], is_in_danger=found[-1] > 1.0)
        found.append(warner.judge(trend, rule, FITTED).strength)
    return np.array(found[1:])


def sustained_peak(strength: Floats) -> Floats:
    """Return, for each step, the highest threshold at which the rule would have warned by then.

    That is the highest strength so far that has lasted through the onset delay.
    """
    known = np.flatnonzero(~np.isnan(strength))
    width = ONSET_S // STEP_S
    sustained = np.full(len(strength), -np.inf)
    if len(known) >= width:
        sustained[known[width - 1 :]] = sliding_window_view(strength[known], width).min(axis=1)
    return np.maximum.accumulate(sustained)


def warnings_s(strength: Floats) -> list[float]:
    """Return when a rule would start each warning, if it had the product's onset delay and hysteresis."""
    episode = Episode()
    is_open = False
    times_s: list[float] = []
    for step in np.flatnonzero(~np.isnan(strength)).tolist():
        episode.note(strength[step] > 1.0, strength[step] < RECOVERY_STRENGTH, STEP_S)
        if episode.present_s >= ONSET_S:
            if not is_open:
                times_s.append((step + 1) * STEP_S)
            is_open = True
        elif episode.absent_s >= RECOVERY_S:
            is_open = False
    return times_s


def peak_in_time(stay: Stay, peak: Floats) -> float:
    """Return the sustained peak at the last step at which a warning would still count."""
    if stay.fall_s is None:
        return float(peak[-1])
    return float(peak[(stay.fall_s - MIN_LEAD_S) // STEP_S - 1])


class Roc(NamedTuple):
    """A receiver operating characteristic, with one point for each threshold."""

    false_positive_rates: Floats
    true_positive_rates: Floats
    area: float


def roc(stays: Sequence[Stay], peaks: Sequence[Floats]) -> Roc:
    scores = np.array([peak_in_time(stay, peak) for stay, peak in zip(stays, peaks, strict=True)])
    fell = np.array([stay.fall_s is not None for stay in stays])
    thresholds = np.unique([*scores, np.inf])[::-1]
    warned = scores >= thresholds[:, None]
    false_rates = warned[:, ~fell].mean(axis=1)
    true_rates = warned[:, fell].mean(axis=1)
    return Roc(false_rates, true_rates, float(np.trapezoid(true_rates, false_rates)))


@dataclass
class Score:
    """How a rule did on some stays."""

    stays: Sequence[Stay]
    warnings: Sequence[Sequence[float]]  # for each stay, the times at which a warning started

    def _without_a_fall(self) -> list[tuple[Stay, Sequence[float]]]:
        return [(stay, times) for stay, times in zip(self.stays, self.warnings, strict=True) if stay.fall_s is None]

    @property
    def leads_min(self) -> Floats:
        """For each fall, the minutes from the first warning to the fall, or zero if no warning came before it."""
        leads = []
        for stay, times in zip(self.stays, self.warnings, strict=True):
            if stay.fall_s is not None:
                first_s = min(times, default=np.inf)
                leads.append(max(stay.fall_s - first_s, 0) / 60)
        return np.array(leads)

    @property
    def warned_in_time(self) -> Flags:
        """For each fall, whether it was warned of in time. The mean is the sensitivity."""
        return self.leads_min >= MIN_LEAD_S / 60

    @property
    def never_warned(self) -> Flags:
        """For each patient who did not fall, whether they had no warning. The mean is the specificity."""
        return np.array([not times for _, times in self._without_a_fall()], dtype=np.bool_)

    @property
    def predictive_value(self) -> float:
        """The share of warned patients who were warned in time of a real fall."""
        warned = len([times for times in self.warnings if times])
        return int(self.warned_in_time.sum()) / max(warned, 1)

    @property
    def false_per_bed_day(self) -> float:
        """The rate of warnings in the patients who did not fall."""
        others = self._without_a_fall()
        return sum(len(times) for _, times in others) * DAY_S / sum(stay.duration_s for stay, _ in others)
