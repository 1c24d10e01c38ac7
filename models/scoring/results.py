"""The results of an evaluation. These structs are the format of evaluation.json, so their names must not change.

A part that has too few patients or episodes behind it is None, and a `message` beside it says why.
"""

from typing import Literal, TypeAlias

from msgspec import Struct

from wardflow.models.scoring.alerts import WarningScores
from wardflow.models.scoring.intervals import Estimate
from wardflow.models.scoring.risk import Areas, Calibration

Cohort: TypeAlias = Literal["line", "line_every_15_minutes", "cuffs"]
Verdict: TypeAlias = Literal["better", "worse", "mixed", "same"]


class Size(Struct, frozen=True):
    """How much evidence a set of recordings holds. Bed-days count only the time whose pressure is known."""

    patients: int
    bed_days: float
    low_spells: int
    episodes: int
    patients_with_episodes: int


class ThresholdResults(Struct, frozen=True):
    """The tuned threshold. Its settings are those that are best on all the patients."""

    start_mmhg: float
    end_mmhg: float
    end_minutes: int
    is_cross_validated: bool
    scores: WarningScores


class WarningResults(Struct, frozen=True):
    """The warning, beside its rivals."""

    wardflow: WarningScores
    median_lead_minutes: float | None
    unchecked_warnings: int  # counted as false, because no pressure followed them
    tuned_threshold: ThresholdResults
    gain_over_threshold: Estimate  # in the share of episodes warned
    news2: WarningScores | None  # its alert, on the patients who have two or more of its rows


class News2Results(Struct, frozen=True):
    """NEWS2 as a predictor, at the moments that have both a score and a risk."""

    patients: int
    mean_missing_rows: float
    areas: Areas
    risk_areas: Areas  # the risk's, at the same moments
    roc_gain: Estimate  # of the risk over NEWS2


class RiskResults(Struct, frozen=True):
    """The risk, beside its rivals."""

    moments: int
    moments_without_risk: int  # left out, for the rivals too
    wardflow: Areas
    calibration: Calibration
    latest_mean: Areas
    roc_gain: Estimate  # of the risk over the latest mean
    news2: News2Results | None


class AlertRate(Struct, frozen=True):
    """How often one kind of alert started."""

    started: int
    per_bed_day: Estimate | None


class AlertResults(Struct, frozen=True):
    """The load of alerts on the staff."""

    recorded_days: float
    by_kind: dict[str, AlertRate]  # for each day recorded, since most kinds need no pressure
    pressure_alerts: AlertRate  # the three kinds together, for each bed-day with a pressure
    spells_announced: Estimate | None  # the share of low spells in which `hypotension` was open


class CohortResults(Struct, frozen=True):
    """The results on the recordings whose pressure was measured in one way."""

    size: Size
    message: str | None
    warning: WarningResults | None
    risk: RiskResults | None
    alerts: AlertResults


class Side(Struct, frozen=True):
    """One of the two monitors in a `Comparison`."""

    warning: WarningScores
    median_lead_minutes: float | None
    areas: Areas
    risk_to_observed: Estimate
    brier_score: Estimate  # the mean squared error of the risk


class Difference(Struct, frozen=True):
    """Two monitors on the same patients. Each change is the candidate's figure minus the reference's."""

    candidate: Side
    reference: Side
    roc_area_change: Estimate
    brier_score_change: Estimate
    episodes_warned_change: Estimate
    false_per_bed_day_change: Estimate
    calm_time_warned_change: Estimate


class Comparison(Struct, frozen=True):
    """A test of the ring against no ring, or of a refit against the shipped profile."""

    size: Size
    verdict: Verdict | None
    message: str  # the verdict in words, or why there is none
    difference: Difference | None


class Refit(Struct, frozen=True):
    """The results of `--fit`. Each patient was scored with a profile that was fitted on other patients."""

    is_written: bool  # whether there is a profile.json
    verdict: Verdict | None
    message: str
    cohorts: dict[Cohort, Comparison]


class Evaluation(Struct, frozen=True):
    """All of evaluation.json. It names no file and no patient."""

    limit_mmhg: float
    rule: str
    sensitivity: str
    profile: Literal["shipped", "site"]
    recordings: int  # that were scored
    left_out: int
    cohorts: dict[Cohort, CohortResults]
    ring: dict[Cohort, Comparison]
    refit: Refit | None
