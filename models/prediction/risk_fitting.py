"""Fits the weights of `hypotension_risk`, and the warning's thresholds, to a cohort.

Make a `Stay` for each patient from the means that their `Monitor` accepted, and pass the stays to `fit_profile`:

    stay = Stay(line_times_s, line_mmhg, cuff_times_s, cuff_mmhg)
    profile = fit_profile(stays, start_from=RiskProfile.shipped(), fitted_on="Ward 7, 2026")
    profile.save("profile.json")

To test on patients that were left out, call `prepare` once for each stay, since that is the slow part, and then
`fit_prepared` on each fold's. Give the profile to the others' monitors as `MonitorSettings(profile=profile)`.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from wardflow.models.alarms.threshold import RECOVERY_MMHG, Threshold
from wardflow.models.dsp.numeric import Flags, Floats, Indices
from wardflow.models.inputs import SECOND_US
from wardflow.models.prediction.risk import CLEAR_S, is_alarming, is_reassuring
from wardflow.models.prediction.risk_history import USUAL_LIMIT_MMHG, Outlook, PressureHistory
from wardflow.models.risk_profile import RiskModel, RiskProfile, Sensitivity, Terms, Thresholds
from wardflow.models.scoring import course as courses
from wardflow.models.scoring.alerts import Tally, tally
from wardflow.models.scoring.course import DAY_MINUTES, MINUTE_S, Course
from wardflow.models.scoring.threshold import hysteresis_spans

MIN_LINE_MINUTES = 60  # a stay with less of a line than this is fitted as one with a cuff
MIN_PATIENTS_WITH_SPELL = 5  # a model is not fitted on fewer
LINE_SAMPLE_MINUTES = 5  # neighbouring minutes say much the same, so only some are fitted on
# The same stays are also judged against these other limits, with less weight, so that the risk suits any limit.
OTHER_LIMITS_MMHG = (-7.0, 7.0, 15.0)  # added to the cohort's
OTHER_LIMIT_WEIGHT = 0.3
# The penalty on each standardised weight's distance from where it starts, in hours of data. Starting from a fitted
# profile it is large, so that a small cohort changes little.
PENALTY_FROM_ZERO = 1.0
PENALTY_FROM_PROFILE = 25.0
MAX_NEWTON_STEPS = 50
MIN_TERM_SD = 0.05

STARTS = np.round(np.arange(0.04, 0.605, 0.01), 2).tolist()
END_SHARES = (0.4, 0.5, 0.6, 0.7)  # of the start
# A steady slide is warned of at a share of the usual start, since it is news and leaves less time than hovering does.
# A line shows one more surely than a few readings can.
LINE_SLIDE_SHARE = 0.25
READINGS_SLIDE_SHARE = 0.4
CONFIRM_S = 90  # a line's minutes raise `hypotension` once two are low
_DEPTH = Terms.__struct_fields__.index("depth")


class Budget(NamedTuple):
    """The most that one sensitivity may cost."""

    false_per_bed_day: float
    calm_share: float
    min_start: float  # where falls are rare, the budget is not spent on risks lower than this


BUDGETS: dict[Sensitivity, Budget] = {
    "low": Budget(0.6, 0.09, min_start=0.3),
    "normal": Budget(1.0, 0.16, min_start=0.2),
    "high": Budget(2.0, 0.28, min_start=0.08),
}


class TooFewSpellsError(ValueError):
    """Too few of the patients had low pressure for anything to be fitted."""


class Stay(NamedTuple):
    """One patient's mean pressures, from a line and from a cuff. Either may be empty. Times count from the start."""

    line_times_s: Floats
    line_mmhg: Floats
    cuff_times_s: Floats
    cuff_mmhg: Floats


class Examples(NamedTuple):
    """The moments of one stay that are fitted on."""

    times_s: Floats
    terms: Floats  # a row for each moment
    outcomes: Flags
    hours: Floats  # how much each counts
    is_low: Flags  # whether pressure was under the limit already


class Replay(NamedTuple):
    """What is needed to try thresholds on one stay. The arrays have a row for each new pressure."""

    course: Course
    minutes: Indices
    terms: Floats
    distances: Floats
    is_sliding: Flags
    may_start: Flags


class Track(NamedTuple):
    """One stay as one of the two models sees it."""

    examples: Examples  # at the cohort's limit
    at_other_limits: list[Examples]
    replay: Replay


class Prepared(NamedTuple):
    """A stay that is ready to be fitted on. A line also gives readings, as if a cuff took it every 15 minutes."""

    line: Track | None
    readings: Track | None


def _examples(course: Course, times_s: Floats, terms: Floats, hours_each: float) -> Examples:
    """Keep the moments at which a risk is scored, and those at which pressure is already low."""
    minutes = courses.minute_of(times_s)
    outcomes = course.low_ahead[minutes]
    is_scored = np.isin(minutes, course.moment_minutes)
    outcomes[is_scored] = course.outcomes[np.searchsorted(course.moment_minutes, minutes[is_scored])]
    is_low = ~is_scored & (terms[:, _DEPTH] > 0)
    kept = is_scored | is_low
    return Examples(times_s[kept], terms[kept], outcomes[kept], np.full(kept.sum(), hours_each), is_low[kept])


def _suppressed(means_mmhg: Floats, limit_mmhg: float, is_line: bool) -> Flags:
    """Return whether `hypotension` would be open after each pressure, which keeps a warning from starting."""
    if not is_line:
        is_low = means_mmhg < limit_mmhg
        is_hovering: Flags = np.r_[False, is_low[:-1]] & (means_mmhg < limit_mmhg + RECOVERY_MMHG)
        return is_low | is_hovering
    threshold = Threshold()
    is_open = [False]
    for mean_mmhg in means_mmhg.tolist():
        threshold.note(mean_mmhg, limit_mmhg, MINUTE_S, CONFIRM_S)
        is_open.append(threshold.is_crossed or (is_open[-1] and not threshold.has_recovered))
    return np.array(is_open[1:])


def _track(times_s: Floats, means_mmhg: Floats, by_limit: dict[float, Course], is_line: bool) -> Track | None:
    """Run the product's own history over at most one pressure a minute. The first of the limits is the cohort's."""
    limit_mmhg, *other_limits = by_limit
    sample_every = LINE_SAMPLE_MINUTES if is_line else 1
    history = PressureHistory()
    add = history.add_line if is_line else history.add_cuff
    outlooks: list[Outlook] = []
    is_confirmed = []
    at_others = []
    for time_s, mean_mmhg in zip(times_s.tolist(), means_mmhg.tolist(), strict=True):
        is_new = add(round(time_s * SECOND_US), mean_mmhg)
        if len(outlooks) % sample_every == 0:
            at_others.append([astuple(history.outlook(other).terms) for other in other_limits])
        outlooks.append(history.outlook(limit_mmhg))
        is_confirmed.append(is_new and history.is_confirmed)
    if not outlooks:
        return None

    course = by_limit[limit_mmhg]
    terms = np.array([astuple(outlook.terms) for outlook in outlooks])
    sampled_s = times_s[::sample_every]
    hours_each = (LINE_SAMPLE_MINUTES if is_line else courses.SPARSE_MINUTES) / 60
    other_terms = np.array(at_others)
    return Track(
        examples=_examples(course, sampled_s, terms[::sample_every], hours_each),
        at_other_limits=[
            _examples(by_limit[other], sampled_s, other_terms[:, index], hours_each * OTHER_LIMIT_WEIGHT)
            for index, other in enumerate(other_limits)
        ],
        replay=Replay(
            course=course,
            minutes=courses.minute_of(times_s),
            terms=terms,
            distances=np.array([outlook.distance for outlook in outlooks]),
            is_sliding=np.array([outlook.is_sliding for outlook in outlooks]),
            may_start=np.array(is_confirmed) & ~_suppressed(means_mmhg, limit_mmhg, is_line),
        ),
    )


def _seconds(minutes: Indices) -> Floats:
    return np.asarray(minutes * MINUTE_S, dtype=float)


def prepare(stay: Stay, limit_mmhg: float = USUAL_LIMIT_MMHG) -> Prepared:
    """Work out a stay's terms and outcomes. A patient with a line is fitted on that, and any other on their cuff."""
    limits = [float(limit_mmhg), *(limit_mmhg + offset for offset in OTHER_LIMITS_MMHG)]
    means = courses.minute_means(stay.line_times_s, stay.line_mmhg)
    minutes = np.flatnonzero(~np.isnan(means))
    is_stream = len(minutes) >= MIN_LINE_MINUTES and np.median(np.diff(minutes)) == 1
    if is_stream:
        by_limit = {each: courses.line_course(stay.line_times_s, stay.line_mmhg, each) for each in limits}
        sparse = courses.sparse_minutes(means)
        return Prepared(
            line=_track(_seconds(minutes), means[minutes], by_limit, is_line=True),
            readings=_track(_seconds(sparse), means[sparse], by_limit, is_line=False),
        )
    means = courses.minute_means(np.r_[stay.cuff_times_s, stay.line_times_s], np.r_[stay.cuff_mmhg, stay.line_mmhg])
    minutes = np.flatnonzero(~np.isnan(means))
    if not len(minutes):
        return Prepared(None, None)
    times_s = _seconds(minutes)
    by_limit = {each: courses.cuff_course(times_s, means[minutes], each) for each in limits}
    return Prepared(None, _track(times_s, means[minutes], by_limit, is_line=False))


def probabilities(log_odds: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def regress(
    terms: Floats, outcomes: Flags, hours: Floats, start: Floats, penalty: float, offsets: Floats | float = 0.0
) -> Floats:
    """Fit a logistic regression by Newton's method, with a ridge penalty that pulls the weights towards `start`."""
    ridge = np.diag(penalty * np.maximum(terms.std(axis=0), MIN_TERM_SD) ** 2)

    def cost(weights: Floats) -> float:
        log_odds = offsets + terms @ weights
        moved = weights - start
        return float(hours @ (np.logaddexp(0, log_odds) - outcomes * log_odds) + moved @ ridge @ moved / 2)

    weights = start.copy()
    for _ in range(MAX_NEWTON_STEPS):
        risks = probabilities(offsets + terms @ weights)
        gradient = terms.T @ (hours * (outcomes - risks)) - ridge @ (weights - start)
        step = np.linalg.solve((terms.T * (hours * risks * (1 - risks))) @ terms + ridge, gradient)
        before = cost(weights)
        while cost(weights + step) > before:  # a full step can overshoot when the start is far away
            step /= 2
        weights += step
        if np.abs(step).max() < 1e-5:
            break
    return weights


def fit_weights(tracks: Sequence[Track], start_from: Terms | None = None) -> Floats:
    """Fit one model's weights, in the order of `Terms`.

    The depth under the limit is fitted afterwards and by itself, so that the many easy moments of a low spell do not
    bend the weights that predict one.
    """
    parts = [examples for track in tracks for examples in (track.examples, *track.at_other_limits)]
    _, terms, outcomes, hours, is_low = (np.concatenate(column) for column in zip(*parts, strict=True))
    weights = np.array(astuple(start_from)) if start_from else np.zeros(terms.shape[1])
    penalty = PENALTY_FROM_PROFILE if start_from else PENALTY_FROM_ZERO
    others = np.arange(len(weights)) != _DEPTH
    for _ in range(2):  # a few scored moments have a depth too, so each part is fitted again knowing the other
        for columns, rows in ((others, ~is_low), (~others, is_low)):
            if rows.any():
                start = np.array(astuple(start_from))[columns] if start_from else np.zeros(columns.sum())
                offsets = terms[rows][:, ~columns] @ weights[~columns]
                weights[columns] = regress(
                    terms[rows][:, columns], outcomes[rows], hours[rows], start, penalty, offsets
                )
    return np.round(weights, 3)


def replayed_spans(replay: Replay, risks: Floats, thresholds: Thresholds) -> Indices:
    """Return the warnings that these thresholds would give, much as a monitor would, in the form that `tally` takes."""
    is_high = np.asarray(is_alarming(risks, replay.distances, replay.is_sliding, thresholds))
    starts = np.zeros(replay.course.minutes, dtype=bool)
    starts[replay.minutes] = is_high & replay.may_start
    is_clear = np.asarray(is_reassuring(risks, replay.distances, thresholds)) & ~is_high
    # Each pressure speaks for the minutes since the one before it.
    clears = np.append(is_clear, False)[np.searchsorted(replay.minutes, np.arange(replay.course.minutes))]
    spans = hysteresis_spans(starts, clears, CLEAR_S // MINUTE_S)
    # A warning can end only when a pressure arrives.
    spans[:, 1] = np.append(replay.minutes, replay.course.minutes)[np.searchsorted(replay.minutes, spans[:, 1])]
    return spans


def _best_within(budget: Budget, totals: dict[Thresholds, Tally]) -> Thresholds:
    """Return the thresholds that warn of most episodes within the budget, or the cheapest if none is within it."""

    def cost(total: Tally) -> float:
        false_per_bed_day = total.false_warnings * DAY_MINUTES / max(total.watched_minutes, 1)
        calm_share = total.calm_minutes_warned / max(total.calm_minutes, 1)
        return max(false_per_bed_day / budget.false_per_bed_day, calm_share / budget.calm_share)

    allowed = [each for each in totals if each.start >= budget.min_start]
    return max(allowed, key=lambda each: (totals[each].warned if cost(totals[each]) <= 1 else -1, -cost(totals[each])))


def _fit_model(
    tracks: Sequence[Track], judged_on: Sequence[Track], start_from: RiskModel | None, slide_share: float
) -> RiskModel:
    weights = fit_weights(tracks, start_from.weights if start_from else None)
    risks = [probabilities(track.replay.terms @ weights) for track in judged_on]
    totals = {}
    for start, share in product(STARTS, END_SHARES):
        thresholds = Thresholds(start, round(start * share, 3), round(start * slide_share, 3))
        tallies = [
            tally(track.replay.course, replayed_spans(track.replay, each, thresholds))
            for track, each in zip(judged_on, risks, strict=True)
        ]
        totals[thresholds] = Tally(*np.sum(tallies, axis=0).tolist())
    return RiskModel(Terms(*weights.tolist()), **{name: _best_within(each, totals) for name, each in BUDGETS.items()})


def _has_enough_spells(tracks: Sequence[Track]) -> bool:
    return sum(len(track.replay.course.episodes) > 0 for track in tracks) >= MIN_PATIENTS_WITH_SPELL


def fit_prepared(stays: Sequence[Prepared], start_from: RiskProfile | None = None, fitted_on: str = "") -> RiskProfile:
    """Do the same as `fit_profile`, on stays that have been through `prepare`."""
    lines = [stay.line for stay in stays if stay.line]
    readings = [stay.readings for stay in stays if stay.readings]
    cuffs = [stay.readings for stay in stays if stay.readings and not stay.line]
    line_model = start_from.line if start_from else None
    readings_model = start_from.readings if start_from else None
    if not _has_enough_spells(readings if start_from else lines):
        raise TooFewSpellsError(f"fitting needs at least {MIN_PATIENTS_WITH_SPELL} patients with an episode")
    if line_model is None or _has_enough_spells(lines):
        line_model = _fit_model(lines, lines, line_model, LINE_SLIDE_SHARE)
    judged_on = cuffs if _has_enough_spells(cuffs) else readings  # real cuffs are noisier than a line's readings
    readings_model = _fit_model(readings, judged_on, readings_model, READINGS_SLIDE_SHARE)
    return RiskProfile(fitted_on=fitted_on, line=line_model, readings=readings_model)


def fit_profile(
    stays: Sequence[Stay],
    start_from: RiskProfile | None = None,
    fitted_on: str = "",
    limit_mmhg: float = USUAL_LIMIT_MMHG,
) -> RiskProfile:
    """Fit the weights of both models, and choose each sensitivity's thresholds within its `BUDGETS`.

    The weights are pulled towards those of `start_from`, which also supplies the line's model if too few patients have
    a line. Without it, everything is fitted from nothing. Raises TooFewSpellsError.
    """
    return fit_prepared([prepare(stay, limit_mmhg) for stay in stays], start_from, fitted_on)
