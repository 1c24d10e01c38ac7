"""Scores a cohort of stays: the warning and the risk beside their rivals, and the load of alerts."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wardflow.models.alarms.kinds import KINDS, Kind
from wardflow.models.dsp.numeric import Flags
from wardflow.models.scoring import alerts, risk, threshold
from wardflow.models.scoring.course import DAY_MINUTES
from wardflow.models.scoring.intervals import daily_rate, proportion
from wardflow.models.scoring.results import (
    AlertRate,
    AlertResults,
    CohortResults,
    News2Results,
    RiskResults,
    Size,
    ThresholdResults,
    WarningResults,
)
from wardflow.models.scoring.stay import Stay

# With fewer than these, one patient decides the figures, and resampling cannot give an honest interval.
MIN_PATIENTS = 5
MIN_EPISODES = 10
MIN_PATIENTS_WITH_EPISODES = 3
NEWS2_ROWS = 7
MIN_NEWS2_ALERT_ROWS = 2  # one row scores at most 3, so it cannot raise the alert
PRESSURE_KINDS = (Kind.DECOMPENSATION_WARNING, Kind.PRESSURE_DROP, Kind.HYPOTENSION)

_Value = TypeVar("_Value", bound=np.generic)


class Scored(NamedTuple):
    """A cohort's results, and what its plots need besides."""

    results: CohortResults
    curves: dict[str, risk.Curves]  # by the name of the predictor's field in `RiskResults`
    thresholds: list[alerts.Tally]  # the cohort's total for each threshold that was tried


def size_of(stays: Sequence[Stay]) -> Size:
    episodes = [len(stay.course.episodes) for stay in stays]
    return Size(
        patients=len(stays),
        bed_days=sum(stay.course.watched_minutes for stay in stays) / DAY_MINUTES,
        low_spells=sum(len(stay.course.spells) for stay in stays),
        episodes=sum(episodes),
        patients_with_episodes=sum(count > 0 for count in episodes),
    )


def shortfall(size: Size) -> str | None:
    """Say why a cohort is too small to score, or return None if it is large enough."""
    if size.episodes < MIN_EPISODES:
        return f"Too few episodes to score: {size.episodes}, and at least {MIN_EPISODES} are needed."
    if size.patients < MIN_PATIENTS:
        return f"Too few patients to score: {size.patients}, and at least {MIN_PATIENTS} are needed."
    if size.patients_with_episodes < MIN_PATIENTS_WITH_EPISODES:
        return (
            f"Too few patients with an episode to score: {size.patients_with_episodes}, "
            f"and at least {MIN_PATIENTS_WITH_EPISODES} are needed."
        )
    return None


def pick(series: Sequence[NDArray[_Value]], kept: Sequence[Flags]) -> list[NDArray[_Value]]:
    """Keep some of each patient's moments."""
    return [values[flags] for values, flags in zip(series, kept, strict=True)]


def has_enough_outcomes(outcomes: Sequence[Flags]) -> bool:
    """Whether enough patients have moments of each outcome for a predictor to be scored."""
    with_outcome = sum(bool(each.any()) for each in outcomes)
    without_outcome = sum(not each.all() for each in outcomes)
    return min(with_outcome, without_outcome) >= MIN_PATIENTS_WITH_EPISODES


def median_lead_minutes(stays: Sequence[Stay]) -> float | None:
    leads = [alerts.leads_minutes(stay.course, stay.run.spans_of(Kind.DECOMPENSATION_WARNING)) for stay in stays]
    return float(np.median(np.concatenate(leads))) if any(map(len, leads)) else None


def _with_news2(stays: Sequence[Stay], min_rows: int = 1) -> list[Stay]:
    """Return the stays that ever have this many of NEWS2's rows, or none if they are too few to score."""
    scored = [stay for stay in stays if np.any(NEWS2_ROWS - stay.run.news2_missing >= min_rows)]
    return [] if shortfall(size_of(scored)) else scored


def _score_warning(stays: Sequence[Stay], limit_mmhg: float) -> WarningResults:
    tallies = [stay.tally() for stay in stays]
    tuned = threshold.tune([stay.sweep for stay in stays], tallies)
    best = threshold.candidates(limit_mmhg)[tuned.choice]
    news2 = [stay.tally(Kind.EARLY_WARNING_SCORE) for stay in _with_news2(stays, MIN_NEWS2_ALERT_ROWS)]
    return WarningResults(
        wardflow=alerts.warning_scores(tallies),
        median_lead_minutes=median_lead_minutes(stays),
        unchecked_warnings=sum(
            alerts.unchecked_warnings(stay.course, stay.run.spans_of(Kind.DECOMPENSATION_WARNING)) for stay in stays
        ),
        tuned_threshold=ThresholdResults(*best, tuned.is_cross_validated, alerts.warning_scores(tuned.tallies)),
        gain_over_threshold=alerts.gain_in_warned(tallies, tuned.tallies),
        news2=alerts.warning_scores(news2) if news2 else None,
    )


def _score_news2(stays: Sequence[Stay], curves: dict[str, risk.Curves]) -> News2Results | None:
    stays = _with_news2(stays)
    known = [~np.isnan(stay.run.news2 + stay.run.risks) for stay in stays]
    outcomes = pick([stay.course.outcomes for stay in stays], known)
    if not has_enough_outcomes(outcomes):
        return None
    news2 = risk.rank(pick([stay.run.news2 for stay in stays], known), outcomes)
    ours = risk.rank(pick([stay.run.risks for stay in stays], known), outcomes)
    missing = np.concatenate(pick([stay.run.news2_missing for stay in stays], known))
    curves["news2"] = news2.curves
    return News2Results(len(stays), float(missing.mean()), news2.areas, ours.areas, risk.gain_in_roc_area(ours, news2))


def _score_risk(stays: Sequence[Stay], curves: dict[str, risk.Curves]) -> RiskResults | None:
    """Score the risk and its rivals, and add their curves to `curves`."""
    known = [~np.isnan(stay.run.risks) for stay in stays]
    outcomes = pick([stay.course.outcomes for stay in stays], known)
    if not has_enough_outcomes(outcomes):
        return None
    risks = pick([stay.run.risks for stay in stays], known)
    ours = risk.rank(risks, outcomes)
    latest = risk.rank(pick([-stay.course.latest_mmhg for stay in stays], known), outcomes)
    curves |= {"wardflow": ours.curves, "latest_mean": latest.curves}
    return RiskResults(
        moments=sum(map(len, risks)),
        moments_without_risk=sum(map(len, known)) - sum(map(len, risks)),
        wardflow=ours.areas,
        calibration=risk.calibration(risks, outcomes),
        latest_mean=latest.areas,
        roc_gain=risk.gain_in_roc_area(ours, latest),
        news2=_score_news2(stays, curves),
    )


def _count_alerts(stays: Sequence[Stay], has_enough_spells: bool) -> AlertResults:
    def rate(kinds: Sequence[Kind], days: Sequence[float]) -> AlertRate:
        started = [sum(len(stay.run.spans_of(kind)) for kind in kinds) for stay in stays]
        return AlertRate(sum(started), daily_rate(started, days) if len(stays) >= MIN_PATIENTS else None)

    recorded_days = [stay.course.minutes / DAY_MINUTES for stay in stays]
    seen = [Kind(kind) for kind in KINDS if kind in PRESSURE_KINDS or any(kind in stay.run.spans for stay in stays)]
    announced = [alerts.announced_spells(stay.course, stay.run.spans_of(Kind.HYPOTENSION)) for stay in stays]
    spells = [len(stay.course.spells) for stay in stays]
    return AlertResults(
        recorded_days=sum(recorded_days),
        by_kind={kind.value: rate([kind], recorded_days) for kind in seen},
        pressure_alerts=rate(PRESSURE_KINDS, [stay.course.watched_minutes / DAY_MINUTES for stay in stays]),
        spells_announced=proportion(announced, spells) if has_enough_spells else None,
    )


def score_cohort(stays: Sequence[Stay], limit_mmhg: float) -> Scored:
    """Score stays whose pressure was measured in the same way. There must be at least one."""
    size = size_of(stays)
    message = shortfall(size)
    load = _count_alerts(stays, has_enough_spells=message is None)
    if message:
        return Scored(CohortResults(size, message, None, None, load), {}, [])
    curves: dict[str, risk.Curves] = {}
    risk_results = _score_risk(stays, curves)
    if risk_results is None:
        message = "Too few patients to score the risk: it needs several with a risk in the hour before a low spell."
    totals = sum((stay.sweep for stay in stays[1:]), start=stays[0].sweep.astype(np.int64))
    results = CohortResults(size, message, _score_warning(stays, limit_mmhg), risk_results, load)
    return Scored(results, curves, [alerts.Tally(*row) for row in totals.tolist()])
