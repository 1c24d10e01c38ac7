"""Compares two monitors on the same patients: one with the ring and one without, or two profiles."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wardflow.models.dsp.numeric import Flags
from wardflow.models.scoring import alerts, risk
from wardflow.models.scoring.cohort import has_enough_outcomes, median_lead_minutes, pick, shortfall, size_of
from wardflow.models.scoring.course import DAY_MINUTES
from wardflow.models.scoring.intervals import Estimate, ratio
from wardflow.models.scoring.results import Comparison, Difference, Side, Verdict
from wardflow.models.scoring.stay import Stay

# Two like risks can differ surely, and yet by too little to matter.
MIN_ROC_CHANGE = 0.005
MIN_BRIER_SHARE = 0.01


class _Parts(NamedTuple):
    """One monitor's results, with each patient's part in them."""

    side: Side
    ranking: risk.Ranking
    tallies: list[alerts.Tally]
    squared_errors: list[float]


def _score(stays: Sequence[Stay], known: Sequence[Flags], outcomes: Sequence[Flags]) -> _Parts:
    risks = pick([stay.run.risks for stay in stays], known)
    ranking = risk.rank(risks, outcomes)
    tallies = [stay.tally() for stay in stays]
    errors = [float(np.sum((values - truth) ** 2)) for values, truth in zip(risks, outcomes, strict=True)]
    side = Side(
        warning=alerts.warning_scores(tallies),
        median_lead_minutes=median_lead_minutes(stays),
        areas=ranking.areas,
        risk_to_observed=ratio([each.sum() for each in risks], [each.sum() for each in outcomes]),
        brier_score=ratio(errors, [len(each) for each in risks]),
    )
    return _Parts(side, ranking, tallies, errors)


def _difference(candidate: _Parts, reference: _Parts, moments: Sequence[int]) -> Difference:
    pairs = list(zip(candidate.tallies, reference.tallies, strict=True))
    more_false = [ours.false_warnings - theirs.false_warnings for ours, theirs in pairs]
    more_calm = [ours.calm_minutes_warned - theirs.calm_minutes_warned for ours, theirs in pairs]
    return Difference(
        candidate=candidate.side,
        reference=reference.side,
        roc_area_change=risk.gain_in_roc_area(candidate.ranking, reference.ranking),
        brier_score_change=ratio(np.subtract(candidate.squared_errors, reference.squared_errors), moments),
        episodes_warned_change=alerts.gain_in_warned(candidate.tallies, reference.tallies),
        false_per_bed_day_change=ratio(more_false, [each.watched_minutes / DAY_MINUTES for each in candidate.tallies]),
        calm_time_warned_change=ratio(more_calm, [each.calm_minutes for each in candidate.tallies]),
    )


def _direction(change: Estimate, least: float = 0.0) -> int:
    """Return 1 or -1 if a change is at least this large and its whole interval is on that side of zero, and else 0."""
    if change.low > 0 and change.value >= least:
        return 1
    return -1 if change.high < 0 and change.value <= -least else 0


def _listed(phrases: Sequence[str]) -> str:
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}" if len(phrases) > 1 else "".join(phrases)


def _verdict(difference: Difference, candidate_name: str, reference_name: str) -> tuple[Verdict, str]:
    """Judge the candidate. Any warning can buy more episodes at more cost, so such a trade counts for neither side."""
    roc = _direction(difference.roc_area_change, MIN_ROC_CHANGE)
    error = _direction(difference.brier_score_change, MIN_BRIER_SHARE * difference.reference.brier_score.value)
    warned = _direction(difference.episodes_warned_change)
    costs = {_direction(difference.false_per_bed_day_change), _direction(difference.calm_time_warned_change)}
    gains = {
        "ranks the danger better": roc > 0,
        "has a smaller error in the risk": error < 0,
        "warns of more episodes at no clear cost": warned > 0 and 1 not in costs,
    }
    losses = {
        "ranks the danger worse": roc < 0,
        "has a larger error in the risk": error > 0,
        "warns of fewer episodes with no clear saving": warned < 0 and -1 not in costs,
    }
    better = _listed([words for words, holds in gains.items() if holds])
    worse = _listed([words for words, holds in losses.items() if holds])
    if better and worse:
        return "mixed", f"{candidate_name} does not clearly beat {reference_name}: it {better}, but {worse}."
    if better:
        return "better", f"{candidate_name} beats {reference_name}: it {better}."
    if worse:
        return "worse", f"{candidate_name} is worse than {reference_name}: it {worse}."
    return "same", f"{candidate_name} does not beat {reference_name}: the differences are small, or could be chance."


def compare(
    candidates: Sequence[Stay], references: Sequence[Stay], candidate_name: str, reference_name: str
) -> Comparison:
    """Compare two runs over each of the same patients. The first name begins a sentence, and the second ends one."""
    size = size_of(candidates)
    if message := shortfall(size):
        return Comparison(size, None, message, None)
    known = [~np.isnan(ours.run.risks + theirs.run.risks) for ours, theirs in zip(candidates, references, strict=True)]
    outcomes = pick([stay.course.outcomes for stay in candidates], known)
    if not has_enough_outcomes(outcomes):
        return Comparison(size, None, "Too few patients have a risk in the hour before a low spell.", None)
    moments = [len(each) for each in outcomes]
    difference = _difference(_score(candidates, known, outcomes), _score(references, known, outcomes), moments)
    verdict, message = _verdict(difference, candidate_name, reference_name)
    return Comparison(size, verdict, message, difference)


def overall_verdict(comparisons: Iterable[Comparison]) -> Verdict | None:
    """Combine the verdicts on several cohorts. To be better, the candidate must not be worse on any."""
    verdicts = {each.verdict for each in comparisons if each.verdict is not None}
    clear = verdicts - {"same"}
    if len(clear) > 1:
        return "mixed"
    return next(iter(clear or verdicts), None)
