"""Scores alerts against a patient's course: episodes warned, false warnings, and calm time under a warning."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wardflow.models.dsp.numeric import Flags, Indices, kernel
from wardflow.models.outputs import AlertEvent
from wardflow.models.scoring.course import DAY_MINUTES, HORIZON_MINUTES, MIN_LEAD_MINUTES, MINUTE_S, Course, any_within
from wardflow.models.scoring.intervals import Estimate, daily_rate, proportion, ratio


class Tally(NamedTuple):
    """How one rule did on one patient."""

    watched_minutes: int
    episodes: int
    warned: int  # episodes with a warning open at some time from 60 to 5 minutes before
    began_in_time: int  # episodes with a warning that began in that time
    warnings: int
    false_warnings: int
    calm_minutes: int
    calm_minutes_warned: int


class WarningScores(Struct, frozen=True):
    """How one rule did on a cohort. The shares are from 0 to 1."""

    episodes_warned: Estimate
    began_in_time: Estimate
    false_per_bed_day: Estimate
    calm_time_warned: Estimate
    warnings_per_bed_day: Estimate


def spans_of(events: Iterable[AlertEvent], kind: str, minutes: int) -> Indices:
    """Return a row for each alert of this kind: the minute in which it began, and the first in which it was over.

    An alert that never ended lasts until `minutes`, the length of the recording. Each is open for at least a minute.
    """
    spans: dict[str, list[int]] = {}
    for event in events:
        if event.kind != kind:
            continue
        minute = min(int(event.time_s // MINUTE_S), minutes - 1)
        span = spans.setdefault(event.alert_id, [minute, minutes])
        if event.phase == "end":
            span[1] = max(minute, span[0] + 1)
    return np.array(sorted(spans.values()), dtype=np.int64).reshape(-1, 2)


@kernel
def _count(spans: Indices, episodes: Indices, low_ahead: Flags, calm: Flags) -> tuple[int, int, int, int]:
    """Return the episodes warned, those whose warning began in time, the false warnings and the calm minutes warned."""
    warned = began_in_time = false_warnings = calm_warned = 0
    for onset in episodes:
        earliest = onset - HORIZON_MINUTES
        latest = onset - MIN_LEAD_MINUTES
        was_open = began = False
        for row in range(len(spans)):
            if spans[row, 0] <= latest and spans[row, 1] > earliest:
                was_open = True
                began = began or spans[row, 0] >= earliest
        warned += was_open
        began_in_time += began
    counted_until = 0  # so that a minute under two warnings counts once
    for row in range(len(spans)):
        start = spans[row, 0]
        stop = spans[row, 1]
        false_warnings += not low_ahead[start]
        calm_warned += int(np.count_nonzero(calm[max(start, counted_until) : stop]))
        counted_until = max(counted_until, stop)
    return warned, began_in_time, false_warnings, calm_warned


def tally(course: Course, spans: Indices) -> Tally:
    """Count how these warnings did. Each row is a warning's first minute and the minute after its last, in order."""
    if len(spans) and not 0 <= spans[0, 0] <= spans[-1, 0] < course.minutes:
        raise ValueError("the warnings must begin within the recording, and be in order")
    warned, began_in_time, false_warnings, calm_warned = _count(spans, course.episodes, course.low_ahead, course.calm)
    return Tally(
        watched_minutes=course.watched_minutes,
        episodes=len(course.episodes),
        warned=warned,
        began_in_time=began_in_time,
        warnings=len(spans),
        false_warnings=false_warnings,
        calm_minutes=int(np.count_nonzero(course.calm)),
        calm_minutes_warned=calm_warned,
    )


def warning_scores(tallies: Sequence[Tally]) -> WarningScores:
    """Score a rule on a cohort, from a tally for each patient."""
    bed_days = [each.watched_minutes / DAY_MINUTES for each in tallies]
    episodes = [each.episodes for each in tallies]
    return WarningScores(
        episodes_warned=proportion([each.warned for each in tallies], episodes),
        began_in_time=proportion([each.began_in_time for each in tallies], episodes),
        false_per_bed_day=daily_rate([each.false_warnings for each in tallies], bed_days),
        calm_time_warned=ratio([each.calm_minutes_warned for each in tallies], [each.calm_minutes for each in tallies]),
        warnings_per_bed_day=daily_rate([each.warnings for each in tallies], bed_days),
    )


def gain_in_warned(tallies: Sequence[Tally], rivals: Sequence[Tally]) -> Estimate:
    """Estimate by how much one rule's share of episodes warned exceeds a rival's, on the same patients."""
    gains = [ours.warned - theirs.warned for ours, theirs in zip(tallies, rivals, strict=True)]
    return ratio(gains, [each.episodes for each in tallies])


def announced_spells(course: Course, spans: Indices) -> int:
    """Count the low spells during which one of these alerts was open."""
    return sum(bool(np.any((spans[:, 0] < stop) & (spans[:, 1] > first))) for first, stop in course.spells)


def unchecked_warnings(course: Course, spans: Indices) -> int:
    """Count the warnings that are false only for want of a pressure in the hour from their start."""
    has_pressure = any_within(~np.isnan(course.pressure), 0, HORIZON_MINUTES)
    return int(np.count_nonzero(~has_pressure[spans[:, 0]]))


def leads_minutes(course: Course, spans: Indices) -> Indices:
    """Return, for each episode that was warned, how long before it the earliest warning that counts had begun."""
    leads = []
    for onset in course.episodes:
        counts = (spans[:, 0] <= onset - MIN_LEAD_MINUTES) & (spans[:, 1] > onset - HORIZON_MINUTES)
        if counts.any():
            leads.append(onset - spans[counts, 0].min())
    return np.array(leads, dtype=np.int64)
