"""The warning and the risk on real patients who played no part in fitting, scored by `wardflow evaluate`."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from evaluation.support import recordings
from evaluation.support.split import group_of, is_held_out
from evaluation.validation import publish
from evaluation.validation.plots import save
from wardflow.cli.evaluate import score
from wardflow.cli.evaluate.patients import Patient, examine_all
from wardflow.cli.evaluate.plots import PREDICTORS
from wardflow.cli.evaluate.words import WARNING_HEADER, describe_threshold, number, share, warning_cells
from wardflow.models import MonitorSettings
from wardflow.models.scoring.cohort import PRESSURE_KINDS, Scored
from wardflow.models.scoring.results import Cohort, RiskResults, WarningResults

DATA_SETS = {"icu-trends": 81, "icu-cuffs": 691}  # and how many recordings each has
NAMES: dict[Cohort, str] = {"line": "Line", "line_every_15_minutes": "Line, every 15 minutes", "cuffs": "Cuffs alone"}


def _score_held_out() -> tuple[dict[Cohort, Scored], int]:
    """Return each cohort's results, and how many hospitals the cuffs come from."""
    settings = MonitorSettings()
    paths = {name: list(filter(is_held_out, recordings.csv_files(name, count))) for name, count in DATA_SETS.items()}
    cohorts: dict[Cohort, Scored] = {}
    for name, held_out in paths.items():
        examined = examine_all(((Patient(path), settings) for path in held_out), name)
        if failures := [each.notes for each in examined if not each.stays]:
            raise recordings.MissingRecordingError(f"some of {name} could not be scored: {failures}")
        cohorts |= score(examined, settings).cohorts
    return cohorts, len(set(map(group_of, paths["icu-cuffs"])))


def _warning_rows(name: str, warning: WarningResults) -> list[list[str]]:
    tuned = warning.tuned_threshold
    rows = [
        [name, "**wardflow**", *warning_cells(warning.wardflow)],
        ["", f"Tuned threshold ({describe_threshold(tuned)})", *warning_cells(tuned.scores)],
    ]
    if warning.news2:
        rows.append(["", "NEWS2's alert", *warning_cells(warning.news2)])
    return rows


def _margin_row(name: str, warning: WarningResults, bed_days: float) -> list[str]:
    return [
        name,
        share(warning.gain_over_threshold, "+.0f", " points"),
        f"{warning.median_lead_minutes or 0:.0f}",
        f"{warning.unchecked_warnings / bed_days:.2f}",
    ]


def _area_row(name: str, risk: RiskResults) -> list[str]:
    return [
        name,
        number(risk.wardflow.roc_area, ".3f"),
        number(risk.latest_mean.roc_area, ".3f"),
        number(risk.roc_gain, "+.3f"),
        f"{risk.news2.areas.roc_area.value:.3f}" if risk.news2 else "",
        f"{risk.wardflow.precision_recall_area.value:.3f} and {risk.latest_mean.precision_recall_area.value:.3f}",
    ]


def _calibration_row(name: str, risk: RiskResults) -> list[str]:
    calibration = risk.calibration
    return [
        name,
        f"{calibration.mean_risk.value:.1%}",
        share(calibration.observed_rate, ".1f"),
        number(calibration.risk_to_observed),
        f"{risk.moments_without_risk / (risk.moments + risk.moments_without_risk):.1%}",
    ]


def _alert_row(name: str, scored: Scored) -> list[str]:
    alerts = scored.results.alerts
    each_kind = [f"{alerts.by_kind[kind].started / scored.results.size.bed_days:.1f}" for kind in PRESSURE_KINDS]
    return [name, *each_kind, number(alerts.pressure_alerts.per_bed_day, ".1f"), share(alerts.spells_announced, ".1f")]


def _plot(cohorts: Mapping[Cohort, Scored], risks: Mapping[Cohort, RiskResults]) -> None:
    """Draw a column for each cohort: its ROC curves above, and the risk's calibration below."""
    figure = Figure((11, 7.4), layout="constrained")
    for (roc, calibration), (cohort, risk) in zip(figure.subplots(2, len(risks)).T, risks.items(), strict=True):
        for predictor, curves in cohorts[cohort].curves.items():
            label, colour = PREDICTORS[predictor]
            roc.plot([0, *curves.false_positive_rates], [0, *curves.recalls], color=colour, label=label)
        roc.set(title=NAMES[cohort], xlabel="False positive rate", ylabel="Sensitivity")
        roc.legend(loc="lower right", frameon=False)
        for each in risk.calibration.bins:
            rate = each.observed_rate
            calibration.plot([each.mean_risk] * 2, [rate.low, rate.high], color="grey", lw=1)
            calibration.plot(each.mean_risk, rate.value, "o", color=PREDICTORS["wardflow"][1])
        calibration.set(xlabel="The risk", ylabel="How often a low spell followed")
        for axes in (roc, calibration):
            axes.axline((0, 0), slope=1, color="black", ls=":", lw=0.8)
            axes.set(xlim=(0, 1), ylim=(0, 1), aspect=1)
    save(figure, "real-risk.png")


def report() -> None:
    cohorts, hospitals = _score_held_out()
    results = {cohort: scored.results for cohort, scored in cohorts.items()}
    warnings = {cohort: each.warning for cohort, each in results.items() if each.warning}
    risks = {cohort: each.risk for cohort, each in results.items() if each.risk}
    sources: dict[Cohort, str] = {"line": "icu-trends", "cuffs": f"icu-cuffs, from {hospitals} hospitals"}
    sizes = {source: results[cohort].size for cohort, source in sources.items()}
    publish(
        "real warning: patients",
        ["Data set", "Patients", "Bed-days", "Low spells", "Episodes"],
        [
            [source, size.patients, f"{size.bed_days:.0f}", size.low_spells, size.episodes]
            for source, size in sizes.items()
        ],
    )
    publish(
        "real warning: warnings",
        ["Pressure from", "Rule", *WARNING_HEADER],
        [row for cohort, warning in warnings.items() for row in _warning_rows(NAMES[cohort], warning)],
    )
    publish(
        "real warning: margins",
        ["Pressure from", "Episodes warned, over the threshold", "Median lead, min", "Unchecked warnings a bed-day"],
        [_margin_row(NAMES[cohort], warning, results[cohort].size.bed_days) for cohort, warning in warnings.items()],
    )
    publish(
        "real warning: areas",
        ["Pressure from", "The risk", "The latest mean", "Gain", "NEWS2", "Precision-recall areas of the first two"],
        [_area_row(NAMES[cohort], risk) for cohort, risk in risks.items()],
    )
    publish(
        "real warning: calibration",
        ["Pressure from", "Mean risk", "Observed rate", "Their ratio", "Moments without a risk"],
        [_calibration_row(NAMES[cohort], risk) for cohort, risk in risks.items()],
    )
    publish(
        "real warning: alerts",
        ["Pressure from", *(f"`{kind}`" for kind in PRESSURE_KINDS), "All three", "Low spells announced"],
        [_alert_row(NAMES[cohort], scored) for cohort, scored in cohorts.items()],
    )
    _plot(cohorts, risks)
