"""The scores of warnings, thresholds and risks."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.metrics import average_precision_score, roc_auc_score

from evaluation.support import recordings
from wardflow.models import CuffReading, Monitor
from wardflow.models.scoring import alerts, risk, threshold
from wardflow.models.scoring.alerts import Tally, tally
from wardflow.models.scoring.comparison import compare, overall_verdict
from wardflow.models.scoring.course import line_course
from wardflow.models.scoring.intervals import daily_rate, proportion, ratio
from wardflow.models.scoring.stay import Run, Stay
from wardflow.models.scoring.threshold import Threshold, threshold_spans

MEANS = np.array([80.0] * 200 + [60.0] * 20 + [80.0] * 100 + [0.0] * 100)
COURSE = line_course(60 * np.arange(len(MEANS)), MEANS)  # an episode from minute 200 to 219


def spans(*rows):
    return np.array(rows, dtype=np.int64).reshape(-1, 2)


@pytest.mark.parametrize(
    ("span", "warned", "began_in_time", "is_false"),
    [
        ((100, 140), 0, 0, 1),
        ((100, 141), 1, 0, 1),
        ((139, 150), 1, 0, 1),
        ((140, 141), 1, 1, 0),
        ((195, 230), 1, 1, 0),
        ((196, 230), 0, 0, 0),
        ((219, 230), 0, 0, 0),
        ((220, 230), 0, 0, 1),
    ],
)
def test_a_warning_counts_from_60_to_5_minutes_before_an_episode(span, warned, began_in_time, is_false):
    result = tally(COURSE, spans(span))
    assert (result.warned, result.began_in_time, result.false_warnings) == (warned, began_in_time, is_false)


def test_a_rule_that_is_always_on_is_caught_by_calm_time():
    scores = alerts.warning_scores([tally(COURSE, spans((0, 420)))])
    assert (scores.episodes_warned.value, scores.began_in_time.value, scores.calm_time_warned.value) == (1, 0, 1)
    assert scores.false_per_bed_day.value == pytest.approx(1440 / 320)


def test_two_warnings_count_an_episode_and_a_calm_minute_once():
    both = spans((130, 150), (135, 160), (170, 180))
    assert tally(COURSE, both) == Tally(320, 1, 1, 1, 3, 2, 240, 10)
    assert alerts.leads_minutes(COURSE, both).tolist() == [70]


def test_a_warning_with_no_pressure_after_it_is_false_and_is_counted_apart():
    late = spans((319, 325), (330, 340))
    assert (tally(COURSE, late).false_warnings, alerts.unchecked_warnings(COURSE, late)) == (2, 1)


def test_a_warning_outside_the_recording_is_refused():
    with pytest.raises(ValueError, match="within the recording"):
        tally(COURSE, spans((420, 430)))


@pytest.mark.parametrize(("span", "count"), [((100, 200), 0), ((100, 201), 1), ((219, 230), 1), ((220, 230), 0)])
def test_a_spell_is_announced_by_an_alert_that_is_open_during_it(span, count):
    assert alerts.announced_spells(COURSE, spans(span)) == count


def test_a_monitors_events_become_spans_of_minutes():
    monitor = Monitor("bed", "stay", start_us=0)
    means = {10: 55, **dict.fromkeys(range(20, 200, 10), 90), 200: 55}
    events = []
    for minute, mean in means.items():
        events += monitor.add_reading(CuffReading((60 * minute + 5) * 10**6, mean + 30, mean - 15, mean)).alerts
    (ended,) = [event.time_s // 60 for event in events if (event.kind, event.phase) == ("hypotension", "end")]
    assert alerts.spans_of(events, "hypotension", 240).tolist() == [[10, ended], [200, 240]]


def test_a_threshold_ends_after_its_delay_over_the_higher_level():
    means = np.array([70, 66, 65, 70, 70, 69, 70, 70, np.nan, 70, 70, 70, 70, 60.0])
    assert threshold_spans(means, Threshold(66, 69, 3)).tolist() == [[2, 11], [13, 14]]


def row(warned, false_warnings, calm_warned):
    return Tally(1440, 10, warned, 0, false_warnings, false_warnings, 1000, calm_warned)


def test_the_threshold_is_the_best_that_costs_no_more_than_the_warning():
    sweep = np.array([row(2, 1, 10), row(6, 5, 100), row(6, 4, 100), row(9, 6, 50), row(9, 2, 101)])
    assert threshold.tune([sweep], [row(0, 5, 100)]) == (2, [row(6, 4, 100)], False)
    assert threshold.tune([sweep], [row(0, 0, 0)]).choice == 0


def test_with_enough_patients_nobodys_threshold_is_tuned_on_themselves():
    lucky = np.array([row(0, 0, 0), row(10, 0, 0)])
    usual = np.array([row(1, 0, 0), row(0, 0, 0)])
    tuned = threshold.tune([lucky] + [usual] * 9, [row(0, 0, 0)] * 10)
    assert tuned.is_cross_validated
    assert (tuned.choice, tuned.tallies[0].warned) == (1, 0)


def cohort(patients=30, moments=300, digits=6):
    """Risks that are true probabilities, and that differ much more between patients than within one."""
    rng = np.random.default_rng(1)
    logits = rng.normal(-2, 1, (patients, 1)) + rng.normal(0, 0.5, (patients, moments))
    risks = np.round(1 / (1 + np.exp(-logits)), digits)
    return list(risks), list(rng.random(risks.shape) < risks)


@pytest.mark.parametrize("digits", [1, 6])
def test_the_areas_match_scikit_learns_with_and_without_ties(digits):
    risks, outcomes = cohort(digits=digits)
    values, truth = np.concatenate(risks), np.concatenate(outcomes)
    areas = risk.rank(risks, outcomes).areas
    assert areas.roc_area.value == pytest.approx(roc_auc_score(truth, values))
    assert areas.precision_recall_area.value == pytest.approx(average_precision_score(truth, values))
    assert risk.roc_area(values, truth) == pytest.approx(areas.roc_area.value)
    assert risk.precision_recall_area(values, truth) == pytest.approx(areas.precision_recall_area.value)


def test_the_interval_matches_a_plain_resampling_of_patients():
    risks, outcomes = map(np.array, cohort())
    draws = np.random.default_rng(2).integers(30, size=(400, 30))
    plain = [risk.roc_area(risks[draw].ravel(), outcomes[draw].ravel()) for draw in draws]
    area = risk.rank(list(risks), list(outcomes)).areas.roc_area
    assert [area.low, area.high] == pytest.approx(np.percentile(plain, [2.5, 97.5]), abs=0.012)


def test_a_gain_is_worked_out_on_the_same_resamples():
    risks, outcomes = cohort()
    ranking = risk.rank(risks, outcomes)
    same = risk.gain_in_roc_area(ranking, risk.rank([2 * each for each in risks], outcomes))
    assert (same.low, same.high) == (0, 0)
    assert risk.gain_in_roc_area(ranking, risk.rank([0 * each for each in risks], outcomes)).low > 0.15


def test_calibration_tells_a_true_risk_from_one_that_is_half_of_it():
    risks, outcomes = cohort()
    true = risk.calibration(risks, outcomes)
    assert true.risk_to_observed.low < 1 < true.risk_to_observed.high
    assert all(abs(each.mean_risk - each.observed_rate.value) < 0.06 for each in true.bins if each.moments > 100)
    assert risk.calibration([each / 2 for each in risks], outcomes).risk_to_observed.high < 0.6


@pytest.mark.parametrize("each", [0, 1, 2])
def test_patients_who_all_agree_still_leave_doubt(each):
    share = proportion([each] * 6, [2] * 6)
    assert (share.low, share.high) == pytest.approx(binomtest(6 * each, 12).proportion_ci(method="wilson"), abs=1e-4)
    assert daily_rate([0] * 6, [0.5] * 6).high == pytest.approx(-np.log(0.025) / 3, abs=0.01)


def test_a_figure_with_nothing_behind_it_is_not_a_number():
    assert np.isnan(ratio([0, 0], [0, 0]).value)
    assert np.isnan(risk.roc_area(np.arange(3.0), np.zeros(3, dtype=bool)))


def test_two_plain_thresholds_score_on_real_lines_as_they_did_in_a_separate_study(data):
    """That study scored 56 patients with its own code. These are 31 of them, so the figures are only close."""
    paths = [path for path in recordings.csv_files("icu-trends", 81) if path.name.startswith("a")]
    courses = [line_course(table.time_s, table.ABPMean) for table in map(pd.read_csv, paths)]
    for rule, expected in {Threshold(66, 69, 30): (0.65, 1.6, 0.17), Threshold(70, 72, 10): (0.83, 4.2, 0.21)}.items():
        scores = alerts.warning_scores([tally(each, threshold_spans(each.known_then, rule)) for each in courses])
        found = (scores.episodes_warned.value, scores.false_per_bed_day.value, scores.calm_time_warned.value)
        assert found == pytest.approx(expected, rel=0.1)


def stays_with(risk_before, warning=(), risk_in_calm=0.1):
    """Twelve like patients, whose risk is `risk_before` in the hour before their episode."""
    risks = np.where(COURSE.outcomes, risk_before, risk_in_calm)
    run = Run(risks, risks * np.nan, risks * np.nan, {"decompensation_warning": spans(*warning)})
    return [Stay(COURSE, run, np.empty(0))] * 12


@pytest.mark.parametrize(
    ("candidate", "verdict"),
    [
        (stays_with(0.5), "same"),
        (stays_with(0.501), "same"),
        (stays_with(0.8), "better"),
        (stays_with(0.05), "worse"),
        (stays_with(0.5, [(150, 200)]), "better"),
        (stays_with(0.5, [(0, 200)]), "same"),
        (stays_with(0.2, [(150, 200)]), "mixed"),
    ],
)
def test_a_candidate_wins_only_by_a_clear_gain_with_no_clear_loss(candidate, verdict):
    assert compare(candidate, stays_with(0.5), "This", "that").verdict == verdict


def test_a_loss_on_one_cohort_spoils_a_win_on_another():
    better, same, worse = (compare(stays_with(each), stays_with(0.5), "This", "that") for each in (0.8, 0.5, 0.2))
    too_few = compare(stays_with(0.8)[:9], stays_with(0.5)[:9], "This", "that")
    assert (too_few.verdict, too_few.difference) == (None, None)
    assert overall_verdict([better, same, too_few]) == "better"
    assert overall_verdict([better, worse]) == "mixed"
    assert overall_verdict([too_few]) is None
