"""Each definition of what happened to a patient, at its edges."""

import numpy as np
import pytest

from wardflow.models.scoring.course import (
    cuff_course,
    latest_at,
    line_course,
    minute_means,
    read_sparsely,
    sparse_minutes,
)


def line(*stretches, limit=65):
    """The course of a line with a mean each minute, from pairs of a mean and how many minutes it lasts."""
    means = np.concatenate([np.full(minutes, float(mean)) for mean, minutes in stretches])
    return line_course(60 * np.arange(len(means)), means, limit)


def cuffs(readings):
    return cuff_course([60 * minute for minute in readings], list(readings.values()))


def scored(course):
    return dict(zip(course.moment_minutes.tolist(), course.outcomes.tolist(), strict=True))


def test_a_minutes_pressure_is_the_median_of_the_five_centred_on_it():
    course = line_course(60 * np.arange(7), [70, 90, 80, 60, 100, 75, 85])
    assert course.pressure.tolist() == [80, 75, 80, 80, 80, 80, 85]
    np.testing.assert_equal(course.known_then, [np.nan, np.nan, 80, 75, 80, 80, 80])


@pytest.mark.parametrize(("third", "pressure"), [(20, 70), (200, 80), (19.9, np.nan), (200.1, np.nan), (0, np.nan)])
def test_a_pressure_needs_three_means_from_20_to_200(third, pressure):
    np.testing.assert_equal(line_course(60 * np.arange(5), [70, np.nan, third, 0, 80]).pressure[2], pressure)


def test_means_that_come_faster_or_out_of_order_give_their_minutes_median():
    means = minute_means([130, 0, 20, 59.9, 30, 120], [90, 70, 300, 72, 140, 80], duration_s=240)
    np.testing.assert_equal(means, [72, np.nan, 85, np.nan])


@pytest.mark.parametrize(("mean", "minutes", "spells"), [(64.9, 15, [[40, 55]]), (64.9, 14, []), (65, 30, [])])
def test_a_low_spell_is_15_minutes_under_the_limit(mean, minutes, spells):
    assert line((80, 40), (mean, minutes), (80, 40)).spells.tolist() == spells


def test_a_flush_does_not_break_a_spell_and_a_long_gap_does():
    assert line((80, 40), (60, 7), (300, 2), (60, 7), (80, 9)).spells.tolist() == [[40, 56]]
    assert line((80, 40), (60, 10), (0, 3), (60, 10), (80, 9)).spells.tolist() == []


def test_the_limit_is_the_sites():
    assert line((80, 40), (68, 20), limit=70).episodes.tolist() == [40]


@pytest.mark.parametrize(
    ("before", "episodes"),
    [
        ([(65, 30)], [30]),
        ([(80, 29)], []),
        ([(60, 5), (80, 30)], [35]),
        ([(60, 5), (80, 29)], []),
        ([(80, 40), (0, 5), (80, 20)], []),
    ],
)
def test_an_episode_follows_30_minutes_that_are_all_known_to_be_normal(before, episodes):
    assert line(*before, (60, 20)).episodes.tolist() == episodes


def test_calm_time_is_normal_and_has_no_spell_in_the_next_hour():
    course = line((80, 100), (60, 20), (80, 10), (60, 5), (80, 5), (0, 10))
    assert np.flatnonzero(course.calm).tolist() == [*range(40), *range(120, 130), *range(135, 140)]
    assert course.watched_minutes == 140


def test_the_risk_is_scored_away_from_spells_and_its_outcome_is_a_spell_within_the_hour():
    outcomes = scored(line((80, 100), (60, 20), (80, 40)))
    assert list(outcomes) == [*range(2, 95), *range(150, 160)]
    assert [minute for minute, outcome in outcomes.items() if outcome] == list(range(40, 95))


def test_the_risk_is_not_scored_while_the_last_five_minutes_are_low():
    course = line((80, 10), (60, 5), (80, 10))
    assert sorted(set(range(2, 25)) - set(scored(course))) == list(range(12, 17))
    assert course.latest_mmhg[course.moment_minutes == 11].tolist() == [60]


def test_a_line_read_sparsely_keeps_the_lines_outcomes():
    means = np.array([80.0] * 100 + [60.0] * 20)
    means[30] = 0
    times_s = 60 * np.arange(120)
    course = read_sparsely(line_course(times_s, means), sparse_minutes(minute_means(times_s, means)))
    assert scored(course) == {15: False, 45: True, 60: True, 75: True, 90: True}


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({0: 80, 60: 80, 121: 80}, {0: False}),
        ({0: 60, 30: 80, 31: 65, 40: 80}, {31: False}),
        ({0: 80, 60: 64, 125: 64}, {0: True}),
        ({0: 80, 60: 64, 126: 64}, {0: False}),
        ({0: 80, 30: 80, 61: 64, 70: 64}, {0: False, 30: True}),
        ({0: 80, 10: 64, 20: 65, 30: 64}, {0: False}),
        ({0: 80, 10: 64, 15: 0, 20: 64}, {0: True}),
        ({0: 60, 10: 60, 50: 80, 60: 60}, {50: False}),
    ],
)
def test_cuffs_alone_are_scored_at_their_readings(readings, expected):
    assert scored(cuffs(readings)) == expected


def test_a_spell_of_cuffs_runs_from_a_confirmed_low_reading_to_the_next_normal_one():
    course = cuffs({0: 80, 30: 60, 45: 80, 90: 60, 105: 62, 120: 80, 300: 80})
    assert course.spells.tolist() == [[90, 120]]
    assert course.episodes.tolist() == [90]
    assert course.watched_minutes == 120 + 65 + 1


@pytest.mark.parametrize("course_of", [line_course, cuff_course])
@pytest.mark.parametrize("means", [[], [0.0], [80.0]])
def test_a_recording_with_almost_nothing_has_nothing_to_score(course_of, means):
    course = course_of(np.zeros(len(means)), means)
    assert len(course.moments_s) == len(course.episodes) == 0


def test_the_latest_value_never_comes_from_later_or_from_too_long_ago():
    latest = latest_at([10, 20, 30], [1, np.nan, 3], np.array([9.0, 10, 25, 30, 45, 46]), max_age_s=15)
    np.testing.assert_equal(latest, [np.nan, 1, 1, 3, 3, np.nan])
