"""Measures how well each rule warns of a fall in pressure, in simulated stays of three hours."""

from collections.abc import Mapping, Sequence
from multiprocessing import Pool

import numpy as np

from evaluation.support import scoring
from evaluation.support.scoring import Score
from evaluation.support.stays import Stay
from evaluation.support.tables import Row
from evaluation.validation import plots, publish, rival_rules
from evaluation.validation.cohorts import KIT_LABELS, Cohorts
from evaluation.validation.plots import RuleResult
from evaluation.validation.rival_rules import DEFAULT_RULE
from wardflow.devices.simulator.patient import Kit
from wardflow.models.dsp.numeric import Flags

LEAD_COLUMN = "Lead, median (least), min"
SCORE_COLUMNS = ("Sensitivity", "Specificity", "Predictive value", LEAD_COLUMN, "False warnings per bed-day")


def compare_rules(stays: Sequence[Stay]) -> dict[str, RuleResult]:
    """Score the default rule by the alerts that the monitor really raised, and the others on the same input."""
    with Pool() as pool:
        strengths_by_stay = pool.map(rival_rules.strengths, stays)
    results = {}
    for rule in strengths_by_stay[0]:
        strengths = [by_rule[rule] for by_rule in strengths_by_stay]
        if rule == DEFAULT_RULE:
            warnings = [stay.alerts_s("decompensation_warning") for stay in stays]
        else:
            warnings = [scoring.warnings_s(strength) for strength in strengths]
        roc = scoring.roc(stays, [scoring.sustained_peak(strength) for strength in strengths])
        results[rule] = RuleResult(Score(stays, warnings), roc)
    return results


def _share(flags: Flags) -> str:
    return f"{flags.mean():.0%} ({flags.sum()}/{len(flags)})"


def _leads(score: Score) -> str:
    leads_min = score.leads_min
    return f"{np.median(leads_min):.0f} ({leads_min.min():.0f})" if len(leads_min) else ""


def _score_row(name: str, score: Score) -> Row:
    return (
        name,
        _share(score.warned_in_time),
        _share(score.never_warned),
        f"{score.predictive_value:.0%}",
        _leads(score),
        f"{score.false_per_bed_day:.2f}",
    )


def _publish_rules(table: str, results: Mapping[str, RuleResult]) -> None:
    rows = [(*_score_row(rule, score), f"{roc.area:.3f}") for rule, (score, roc) in results.items()]
    publish(table, ("Rule", *SCORE_COLUMNS, "ROC area"), rows)


def _publish_courses(score: Score) -> None:
    rows = []
    for course in dict.fromkeys(stay.course for stay in score.stays):
        indices = [index for index, stay in enumerate(score.stays) if stay.course == course]
        part = Score([score.stays[index] for index in indices], [score.warnings[index] for index in indices])
        in_time = part.warned_in_time
        warned_anyway = ~part.never_warned
        rows.append((course, len(in_time), in_time.sum(), _leads(part), len(warned_anyway), warned_anyway.sum()))
    publish("warnings: courses", ("Course", "Fell", "Warned in time", LEAD_COLUMN, "Never fell", "Warned anyway"), rows)


def _publish_sensors(by_kit: Mapping[Kit, Sequence[Stay]]) -> None:
    rows = []
    for kit, stays in by_kit.items():
        warnings = [stay.alerts_s("decompensation_warning") for stay in stays]
        rows.append(_score_row(KIT_LABELS[kit], Score(stays, warnings)))
    publish("warnings: sensors", ("Sensor", *SCORE_COLUMNS), rows)


def report(cohorts: Cohorts) -> None:
    results = compare_rules(cohorts.by_kit["ring"])
    _publish_rules("warnings: ring", results)
    if cohorts.second_simulator:
        _publish_rules("warnings: second simulator", compare_rules(cohorts.second_simulator))
    _publish_courses(results[DEFAULT_RULE].score)
    _publish_sensors(cohorts.by_kit)
    plots.roc("Simulated: ring, and a cuff every 15 min", results)
