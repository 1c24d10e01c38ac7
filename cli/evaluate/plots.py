"""Draws the plots of an evaluation's report."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from wardflow.cli.reports.page import AMBER, BLUE, DOTTED, GREY, PURPLE, RED, Trace, plot
from wardflow.models.dsp.numeric import Flags, Floats
from wardflow.models.scoring.alerts import Tally, WarningScores
from wardflow.models.scoring.course import DAY_MINUTES
from wardflow.models.scoring.intervals import Estimate
from wardflow.models.scoring.results import WarningResults
from wardflow.models.scoring.risk import Calibration, Curves

PLOT_PX = 270
ROUNDING = 1e-9  # so that an equal cost counts as equal
PREDICTORS = {"wardflow": ("risk", BLUE), "latest_mean": ("latest mean", AMBER), "news2": ("NEWS2", PURPLE)}
SHARE_AXIS = {"range": [0, 1.02], "tickformat": ".0%"}


def _side_by_side(plots: Iterable[str]) -> str:
    """Lay plots out in a grid. Its columns are fixed before a plot measures its own."""
    columns = "repeat(auto-fill, minmax(min(22rem, 100%), 1fr))"
    cells = "".join(f'<div style="min-width:0">{each}</div>' for each in plots)
    return f'<div style="display:grid;grid-template-columns:{columns};gap:1rem;margin-top:1rem">{cells}</div>'


def _line(x0: float, y0: float, x1: float, y1: float, style: Mapping[str, object]) -> dict[str, object]:
    return {"type": "line", "x0": x0, "y0": y0, "x1": x1, "y1": y1, "line": style}


def _interval_lines(x: Estimate, y: Estimate, colour: str) -> list[dict[str, object]]:
    style = {"color": colour, "width": 1}
    return [_line(x.low, y.value, x.high, y.value, style), _line(x.value, y.low, x.value, y.high, style)]


def _frontier(costs: Floats, warned: Floats, is_allowed: Flags) -> Trace:
    """Return the most that any allowed threshold warns of, at each cost or less."""
    order = np.argsort(costs)
    best = np.maximum.accumulate(np.where(is_allowed, warned, 0)[order])
    return Trace("best threshold", costs[order], best, GREY)


def _cost_plot(name: str, frontier: Trace, warning: WarningResults, cost: str, x_title: str, tick_format: str) -> str:
    """Plot the episodes warned against one cost, which is a field of `WarningScores`."""
    rules: list[tuple[str, WarningScores, str]] = [
        ("wardflow", warning.wardflow, BLUE),
        ("tuned", warning.tuned_threshold.scores, AMBER),
    ]
    traces = [frontier]
    shapes = []
    for label, scores, colour in rules:
        x: Estimate = getattr(scores, cost)
        traces.append(Trace(label, np.array([x.value]), np.array([scores.episodes_warned.value]), colour, "circle"))
        shapes += _interval_lines(x, scores.episodes_warned, colour)
    widest = 2 * max(getattr(scores, cost).high for _, scores, _ in rules) or 1.0
    return plot(
        name, x_title, {"Warned": traces}, shapes, PLOT_PX, SHARE_AXIS, range=[0, widest], tickformat=tick_format
    )


def warning_plots(name: str, warning: WarningResults, thresholds: Sequence[Tally]) -> str:
    """Plot the episodes warned against each of the two costs. `thresholds` has the totals of those that were tried."""
    warned = np.array([each.warned / each.episodes for each in thresholds])
    false_rates = np.array([each.false_warnings * DAY_MINUTES / each.watched_minutes for each in thresholds])
    calm_shares = np.array([each.calm_minutes_warned / max(each.calm_minutes, 1) for each in thresholds])
    false = _frontier(false_rates, warned, calm_shares <= warning.wardflow.calm_time_warned.value + ROUNDING)
    calm = _frontier(calm_shares, warned, false_rates <= warning.wardflow.false_per_bed_day.value + ROUNDING)
    return _side_by_side(
        [
            _cost_plot(f"{name}-false", false, warning, "false_per_bed_day", "False warnings a bed-day", "~g"),
            _cost_plot(f"{name}-calm", calm, warning, "calm_time_warned", "Calm time under a warning", "~%"),
        ]
    )


def _calibration_plot(name: str, calibration: Calibration) -> str:
    bins = calibration.bins
    risks = np.array([each.mean_risk for each in bins])
    observed = [each.observed_rate for each in bins]
    top = 1.05 * max([0.1, *risks, *(each.high for each in observed)])
    shapes = [_line(0, 0, top, top, DOTTED)]
    shapes += [_line(x, y.low, x, y.high, {"color": RED, "width": 1}) for x, y in zip(risks, observed, strict=True)]
    panels = {
        "How often a low spell followed": [
            Trace("observed", risks, np.array([y.value for y in observed]), RED, "circle")
        ]
    }
    axis = {"range": [0, top], "tickformat": ".0%"}
    return plot(name, "The risk", panels, shapes, PLOT_PX, axis, range=[0, top], tickformat=".0%")


def risk_plots(name: str, curves: Mapping[str, Curves], calibration: Calibration) -> str:
    """Plot each predictor's ROC and precision-recall curves, and the risk's calibration."""
    rocs = []
    precisions = []
    for predictor, curve in curves.items():
        label, colour = PREDICTORS[predictor]
        rocs.append(Trace(label, np.append(0, curve.false_positive_rates), np.append(0, curve.recalls), colour))
        precisions.append(Trace(label, curve.recalls, curve.precisions, colour))
    rate = calibration.observed_rate.value
    return _side_by_side(
        [
            _share_plot(f"{name}-roc", "False positive rate", {"Sensitivity": rocs}, _line(0, 0, 1, 1, DOTTED)),
            _share_plot(f"{name}-recall", "Sensitivity", {"Precision": precisions}, _line(0, rate, 1, rate, DOTTED)),
            _calibration_plot(f"{name}-calibration", calibration),
        ]
    )


def _share_plot(name: str, x_title: str, panels: Mapping[str, Sequence[Trace]], chance: Mapping[str, object]) -> str:
    return plot(name, x_title, panels, [chance], PLOT_PX, SHARE_AXIS, range=[0, 1], tickformat=".0%")
