"""Measures the alerts of ring patients who stay for days: in ordinary life, in illness, and on real courses."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from evaluation.support import long_stays
from evaluation.support.real_courses import real_cases
from evaluation.support.scoring import MIN_LEAD_S
from evaluation.support.stays import FIRST_TEST_SEED
from evaluation.support.tables import Row
from evaluation.support.watching import WARNING, Watched, watch_all
from evaluation.validation import publish
from wardflow.devices.simulator.life import DAY_S
from wardflow.models import AlertEvent, Monitor
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.scoring.alerts import spans_of, tally
from wardflow.models.scoring.course import DAY_MINUTES, line_course

FIRST_SEED = FIRST_TEST_SEED + 100_000
ORDINARY_PATIENTS = 8
PATIENTS_WITH_EACH_DECLINE = 4
MAX_REAL_COURSE_S = DAY_S


def _publish_ordinary(stays: Sequence[Watched]) -> None:
    days = sum(stay.duration_s for stay in stays) / DAY_S

    def row(name: str, counts: Sequence[int]) -> Row:
        return name, sum(counts), f"{sum(counts) / days:.2f}", f"{np.count_nonzero(counts)} of {len(stays)}"

    kinds = [Counter(event.kind for event in stay.started()) for stay in stays]
    rows = [row(f"`{kind}`", [each[kind] for each in kinds]) for kind in sorted({WARNING}.union(*kinds))]
    rows.append(row("All physiological", [each.total() for each in kinds]))
    rows.append(row("All technical", [len(stay.started("technical")) for stay in stays]))
    publish("days: ordinary life", ("Alert", f"In {days:.0f} bed-days", "Per bed-day", "Patients"), rows)


def _publish_drift(stays: Sequence[Watched]) -> None:
    rows = []
    steps = int(DAY_S) // STEP_S
    for day in range(int(long_stays.STAY_S // DAY_S)):
        errors = [np.nanmean(np.abs(stay.resistance_error[day * steps : (day + 1) * steps])) for stay in stays]
        rows.append((day + 1, f"{np.mean(errors):.0%}", f"{np.max(errors):.0%}"))
    publish("days: drift", ("Day", "Mean absolute error", "Worst patient"), rows)


def _decline_row(name: str, stays: Sequence[Watched]) -> Row:
    leads_s = np.array([stay.lead_s for stay in stays if stay.fall_s is not None])
    leads = f"{np.median(leads_s) / 60:.0f} ({leads_s.min() / 60:.0f})"
    return name, len(leads_s), np.count_nonzero(leads_s >= MIN_LEAD_S), leads


def _publish_declines(stays: Sequence[Watched]) -> None:
    names = [decline.name for decline in long_stays.DECLINES]
    rows = [_decline_row(name, [stay for stay in stays if stay.name == name]) for name in names]
    fast_names = [decline.name for decline in long_stays.DECLINES if not decline.is_slow]
    rows.append(_decline_row("All the fast ones", [stay for stay in stays if stay.name in fast_names]))
    rows.append(_decline_row("All", stays))
    publish("days: declines", ("Decline", "Fell", "Warned in time", "Lead, median (least), min"), rows)


def _alerts_without_the_ring(stay: Watched) -> list[AlertEvent]:
    monitor = Monitor("bed", "stay", 0)
    return [event for reading in stay.readings for event in monitor.add_reading(reading).alerts]


def _real_row(name: str, stays: Sequence[Watched], alerts: Sequence[Sequence[AlertEvent]]) -> Row:
    tallies = []
    for stay, events in zip(stays, alerts, strict=True):
        course = line_course(STEP_S * np.arange(len(stay.true_mean_mmhg)), stay.true_mean_mmhg)
        tallies.append(tally(course, spans_of(events, WARNING, course.minutes)))
    days = sum(each.watched_minutes for each in tallies) / DAY_MINUTES
    warned = f"{sum(each.warned for each in tallies)} of {sum(each.episodes for each in tallies)}"
    false_per_day = sum(each.false_warnings for each in tallies) / days
    calm_share = sum(each.calm_minutes_warned for each in tallies) / sum(each.calm_minutes for each in tallies)
    return name, len(stays), f"{days:.1f}", warned, f"{false_per_day:.1f}", f"{calm_share:.0%}"


def _publish_real(stays: Sequence[Watched]) -> None:
    rows = [
        _real_row("Ring and cuff", stays, [stay.alerts for stay in stays]),
        _real_row("The same cuff readings alone", stays, [_alerts_without_the_ring(stay) for stay in stays]),
    ]
    header = ("Sensors", "Patients", "Bed-days", "Episodes warned", "False per bed-day", "Calm time under a warning")
    publish("days: real courses", header, rows)


def report(has_recordings: bool) -> None:
    stays = watch_all(long_stays.cases(FIRST_SEED, ORDINARY_PATIENTS, PATIENTS_WITH_EACH_DECLINE))
    ordinary = stays[:ORDINARY_PATIENTS]
    _publish_ordinary(ordinary)
    _publish_drift(ordinary)
    _publish_declines(stays[ORDINARY_PATIENTS:])
    if has_recordings:
        _publish_real(watch_all(real_cases(FIRST_SEED + 1000, held_out=True, max_duration_s=MAX_REAL_COURSE_S)))
