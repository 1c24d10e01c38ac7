"""Puts an evaluation's figures into words, for the report, the terminal and docs/validation.md."""

import math

from wardflow.cli.reports.page import Fact
from wardflow.models.scoring.alerts import WarningScores
from wardflow.models.scoring.intervals import Estimate
from wardflow.models.scoring.results import Cohort, CohortResults, Evaluation, Size, ThresholdResults

COHORT_TITLES: dict[Cohort, str] = {
    "line": "Arterial lines",
    "line_every_15_minutes": "Those lines, read every 15 minutes",
    "cuffs": "Cuffs, without a line",
}
WARNING_HEADER = ("Episodes warned", "Warning began in that hour", "False warnings a bed-day", "Calm time warned")
UNKNOWN = "not known"


def number(estimate: Estimate | None, number_format: str = ".2f") -> str:
    """Format a figure with its interval, as in "0.81 (0.78 to 0.84)"."""
    if estimate is None or math.isnan(estimate.value):
        return UNKNOWN
    return f"{estimate.value:{number_format}} ({estimate.low:{number_format}} to {estimate.high:{number_format}})"


def share(estimate: Estimate | None, number_format: str = ".0f", unit: str = "%") -> str:
    """Format a share with its interval, as in "63% (55 to 70)"."""
    if estimate is None or math.isnan(estimate.value):
        return UNKNOWN
    value, low, high = (f"{100 * each:{number_format}}" for each in (estimate.value, estimate.low, estimate.high))
    return f"{value}{unit} ({low} to {high})"


def warning_cells(scores: WarningScores) -> list[str]:
    """Return a rule's figures, in the order of WARNING_HEADER."""
    return [
        share(scores.episodes_warned),
        share(scores.began_in_time),
        number(scores.false_per_bed_day),
        share(scores.calm_time_warned),
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_size(size: Size) -> str:
    return f"{counted(size.patients, 'patient')}, {size.bed_days:,.1f} bed-days, {counted(size.episodes, 'episode')}"


def describe_threshold(threshold: ThresholdResults) -> str:
    ending = f"{counted(threshold.end_minutes, 'minute')} over {threshold.end_mmhg:g}"
    return f"mean under {threshold.start_mmhg:g}, ended by {ending}"


def _rule_in_short(scores: WarningScores) -> str:
    return (
        f"{share(scores.episodes_warned)} of episodes, {scores.false_per_bed_day.value:.2f} false a bed-day, "
        f"{scores.calm_time_warned.value:.0%} of calm time"
    )


def _cohort_facts(cohort: Cohort, results: CohortResults) -> list[Fact]:
    facts = [(COHORT_TITLES[cohort], describe_size(results.size))]
    if warning := results.warning:
        facts.append(("  The warning", _rule_in_short(warning.wardflow)))
        facts.append(("  A tuned threshold", _rule_in_short(warning.tuned_threshold.scores)))
    if risk := results.risk:
        latest = risk.latest_mean.roc_area.value
        facts.append(("  The risk's ROC area", f"{number(risk.wardflow.roc_area)}; the latest mean's is {latest:.2f}"))
    if results.message:
        facts.append(("  Not scored", results.message))
    return facts


def setting_facts(evaluation: Evaluation) -> list[Fact]:
    """Say what was scored, and with which settings."""
    left_out = f", and {evaluation.left_out} left out (see recordings.csv)" if evaluation.left_out else ""
    profile = "the shipped profile" if evaluation.profile == "shipped" else "the site's own profile"
    rule = f"{evaluation.sensitivity} sensitivity" if evaluation.rule == "default" else f"the {evaluation.rule} rule"
    return [
        ("Recordings", f"{evaluation.recordings:,}{left_out}"),
        ("Settings", f"a limit of {evaluation.limit_mmhg:g} mmHg, {rule}, {profile}"),
    ]


def summary_facts(evaluation: Evaluation) -> list[Fact]:
    """Return the main results."""
    facts = setting_facts(evaluation)
    for cohort, results in evaluation.cohorts.items():
        facts += _cohort_facts(cohort, results)
        if ring := evaluation.ring.get(cohort):
            facts.append(("  The ring", ring.message))
    if evaluation.refit:
        facts.append(("Refit", evaluation.refit.message))
    return facts
