"""Writes an evaluation's report.html."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

from wardflow.cli.evaluate import plots
from wardflow.cli.evaluate.words import (
    COHORT_TITLES,
    WARNING_HEADER,
    counted,
    describe_size,
    describe_threshold,
    number,
    share,
    summary_facts,
    warning_cells,
)
from wardflow.cli.reports.page import section, table, write_page
from wardflow.models.alarms.kinds import about
from wardflow.models.scoring.cohort import NEWS2_ROWS, Scored
from wardflow.models.scoring.results import (
    AlertRate,
    AlertResults,
    Cohort,
    Comparison,
    Evaluation,
    Refit,
    RiskResults,
    Side,
    WarningResults,
)
from wardflow.models.scoring.risk import Areas

TITLE = "The warning on these recordings"
COHORT_NOTES: dict[Cohort, str] = {
    "line": "",
    "line_every_15_minutes": "The monitor and its rivals see one pressure in 15 minutes, as from a cuff, and nothing "
    "else but a ring, if there is one. The whole line says what happened.",
    "cuffs": "Readings miss what happens between them, so a low spell here is two readings in a row under the limit.",
}
TERMS = (
    ("Low spell", "Mean pressure is under the limit for 15 minutes or more."),
    ("Episode", "A low spell that follows 30 minutes at or over the limit."),
    ("Warned", "A warning was open at some time from 60 to 5 minutes before the episode."),
    ("False warning", "No low spell falls in the hour from the warning's start."),
    ("Calm time", "Time at or over the limit, with no low spell in the next hour."),
    ("Bed-day", "24 hours in which a patient's pressure is known."),
    ("ROC area", "The chance that a moment before a low spell is ranked over another moment. A guess gets 0.5."),
    ("Precision-recall area", "The mean share of flagged moments that a low spell follows. A guess gets their rate."),
    ("Brier score", "The mean squared error of the risk. Lower is better."),
    ("(… to …)", "A 95% interval, from resampling patients. In a plot it is a thin line."),
)


def _paragraph(*sentences: str) -> str:
    return f"<p>{escape(' '.join(filter(None, sentences)))}</p>"


def _heading(text: str) -> str:
    return f'<h3 style="font-size:1rem;margin:1.5rem 0 0.3rem">{escape(text)}</h3>'


def _judge_warning(warning: WarningResults) -> str:
    gain = warning.gain_over_threshold
    difference = share(gain, "+.0f", " percentage points")
    if gain.low > 0:
        return f"wardflow warned of more episodes than the tuned threshold: {difference}."
    if gain.high < 0:
        return f"wardflow warned of fewer episodes than the tuned threshold: {difference}."
    return f"The difference from the tuned threshold in episodes warned could be chance: {difference}."


def _warning_part(cohort: Cohort, warning: WarningResults, scored: Scored) -> str:
    tuned = warning.tuned_threshold
    rules = {"wardflow": warning.wardflow, "Tuned threshold": tuned.scores, "NEWS2's alert": warning.news2}
    rows = [[name, *warning_cells(scores)] for name, scores in rules.items() if scores]
    lead = warning.median_lead_minutes
    unchecked = counted(warning.unchecked_warnings, "warning")
    explanation = _paragraph(
        _judge_warning(warning),
        f"The warning gave {warning.wardflow.false_per_bed_day.value:.2f} false warnings a bed-day, and the threshold "
        f"{tuned.scores.false_per_bed_day.value:.2f}.",
        "" if lead is None else f"Its true warnings began a median of {lead:,.0f} minutes ahead.",
        f"{unchecked} had no pressure in the next hour, and counted as false." if warning.unchecked_warnings else "",
    )
    tuning = _paragraph(
        "The threshold is tuned to warn of the most episodes with no more false warnings or calm time than wardflow.",
        "Each patient is scored with one that was tuned on other patients, so its cost here can differ."
        if tuned.is_cross_validated
        else "Too few patients have an episode to leave any out of the tuning, which flatters the threshold.",
        f"On all the patients, the best is: {describe_threshold(tuned)}.",
        "Each grey line is the best that a threshold did with hindsight, with its other cost no more than wardflow's.",
        "NEWS2's alert is scored on the patients who have two or more of its rows."
        if warning.news2
        else "NEWS2's alert is not scored, because too few of these patients have two or more of its rows.",
    )
    figures = plots.warning_plots(cohort, warning, scored.thresholds)
    return _heading("The warning") + explanation + table(["Rule", *WARNING_HEADER], rows) + figures + tuning


def _risk_part(cohort: Cohort, risk: RiskResults, scored: Scored) -> str:
    def row(name: str, areas: Areas, gain: str = "") -> list[str]:
        return [name, number(areas.roc_area, ".3f"), number(areas.precision_recall_area, ".3f"), gain]

    rows = [row("The risk", risk.wardflow), row("The latest mean", risk.latest_mean, number(risk.roc_gain, "+.3f"))]
    news2_note = "Too few of these patients have a NEWS2 for it to be scored."
    if news2 := risk.news2:
        rows.append(row("NEWS2", news2.areas, number(news2.roc_gain, "+.3f")))
        news2_note = (
            f"NEWS2 is scored on the {news2.patients} patients who have one, where the risk's ROC area is "
            f"{news2.risk_areas.roc_area.value:.3f}. On average it lacked {news2.mean_missing_rows:.1f} of its "
            f"{NEWS2_ROWS} rows, and it was not designed to foresee low pressure."
        )
    calibration = risk.calibration
    explanation = _paragraph(
        f"A low spell came within the hour at {share(calibration.observed_rate, '.1f')} of {risk.moments:,} moments.",
        f"The mean risk was {calibration.mean_risk.value:.1%}, or {number(calibration.risk_to_observed)} times that.",
        f"Another {risk.moments_without_risk:,} had no risk, and are left out." if risk.moments_without_risk else "",
    )
    header = ["Predictor", "ROC area", "Precision-recall area", "The risk's gain in ROC area"]
    figures = plots.risk_plots(cohort, scored.curves, calibration)
    return _heading("The risk") + explanation + table(header, rows) + figures + _paragraph(news2_note)


def _alerts_part(alerts: AlertResults) -> str:
    def rate(of: AlertRate) -> str:
        return number(of.per_bed_day) if of.per_bed_day else "too few patients"

    rows = [[about(kind).title, kind, f"{each.started:,}", rate(each)] for kind, each in alerts.by_kind.items()]
    together = alerts.pressure_alerts
    announced = alerts.spells_announced
    explanation = _paragraph(
        f"The three pressure alerts together started {rate(together)} times a bed-day." if together.per_bed_day else "",
        f"Hypotension was announced in {share(announced, '.1f')} of the low spells." if announced else "",
        f"The table counts all {alerts.recorded_days:,.1f} days recorded, with or without a pressure.",
    )
    return _heading("Alerts") + explanation + table(["Alert", "Kind", "Started", "A day"], rows)


def _side_cells(side: Side) -> list[str]:
    return [
        number(side.areas.roc_area, ".3f"),
        number(side.brier_score, ".4f"),
        number(side.risk_to_observed),
        share(side.warning.episodes_warned),
        "" if side.median_lead_minutes is None else f"{side.median_lead_minutes:,.0f}",
        number(side.warning.false_per_bed_day),
        share(side.warning.calm_time_warned),
    ]


def _comparison_part(heading: str, comparison: Comparison, candidate: str, reference: str) -> str:
    opening = _heading(heading) + _paragraph(f"{describe_size(comparison.size)}.", comparison.message)
    if not (difference := comparison.difference):
        return opening
    changes = {
        "ROC area": number(difference.roc_area_change, "+.3f"),
        "Brier score": number(difference.brier_score_change, "+.4f"),
        "Mean risk over the observed rate": "",
        "Episodes warned": share(difference.episodes_warned_change, "+.1f", " points"),
        "Median lead, minutes": "",
        "False warnings a bed-day": number(difference.false_per_bed_day_change, "+.2f"),
        "Calm time warned": share(difference.calm_time_warned_change, "+.1f", " points"),
    }
    columns = (changes, _side_cells(difference.candidate), _side_cells(difference.reference), changes.values())
    return opening + table(["", candidate, reference, "Difference"], zip(*columns, strict=True))


def _cohort_section(cohort: Cohort, scored: Scored) -> str:
    results = scored.results
    parts = [_paragraph(results.message)] if results.message else []
    if results.warning:
        parts.append(_warning_part(cohort, results.warning, scored))
    if results.risk:
        parts.append(_risk_part(cohort, results.risk, scored))
    parts.append(_alerts_part(results.alerts))
    return section(COHORT_TITLES[cohort], "".join(parts), f"{describe_size(results.size)}. {COHORT_NOTES[cohort]}")


def _ring_section(ring: Mapping[Cohort, Comparison]) -> str:
    parts = [
        _comparison_part(COHORT_TITLES[cohort], comparison, "With the ring", "Without it")
        for cohort, comparison in ring.items()
    ]
    aside = "Each recording with a ring was monitored twice: as it is, and without the ring's two channels."
    return section("What the ring adds", "".join(parts), aside)


def _refit_section(refit: Refit) -> str:
    parts = [
        _comparison_part(COHORT_TITLES[cohort], comparison, "Refitted", "Shipped")
        for cohort, comparison in refit.cohorts.items()
    ]
    aside = "Each patient was monitored again, with a profile that was fitted on other patients."
    return section("The refit", _paragraph(refit.message) + "".join(parts), aside if refit.cohorts else "")


def write_report(out: Path, evaluation: Evaluation, cohorts: Mapping[Cohort, Scored]) -> None:
    sections = [_cohort_section(cohort, scored) for cohort, scored in cohorts.items()]
    if evaluation.ring:
        sections.append(_ring_section(evaluation.ring))
    if evaluation.refit:
        sections.append(_refit_section(evaluation.refit))
    sections.append(section("Terms", table(["Term", "Meaning"], TERMS)))
    facts = [(label.replace("  ", "\N{EM SPACE}"), value) for label, value in summary_facts(evaluation)]
    write_page(out, TITLE, facts, *sections)
