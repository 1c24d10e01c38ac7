"""The page that `wardflow analyze` writes."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wardflow.cli.reports.findings import DAY_S, Findings, capitalised
from wardflow.cli.reports.page import BLUE, DOTTED, GREEN, GREY, PURPLE, RED, Trace, plot, section, table, write_page
from wardflow.models.alarms.kinds import about
from wardflow.models.measurements import CUFF_MEAN, CUFF_PRESSURES, LINE_MEAN, LINE_PRESSURES, MEASUREMENTS

SHADES = {"high": "rgba(217,48,37,0.2)", "medium": "rgba(240,170,0,0.2)", "low": "rgba(0,150,190,0.2)"}
PALE_RED = "#e0a09a"
PALE_BLUE = "#8fb2e0"
TEAL = "#0b7285"
PRESSURE_PANEL = "Pressure, mmHg"
MAX_DOTTED_POINTS = 400  # a series with no more values than this shows each as a dot
DOT_PX = 4
MIN_SHADE_SHARE = 0.001  # of the plot's width, so that a short alert in a long recording can be seen
MIN_ALERTS_TO_SUM_UP = 6
ABOUT_TRENDS = (
    "Shading marks physiological alerts, in the panel of the value that raised them: amber for medium priority, red "
    "for high. The dotted line is the hypotension limit. A gap means that nothing could be measured. Drag to zoom."
)
ABOUT_WAVEFORMS = (
    "Resistance is that of the small arteries, and pulse work is the square of the pulse's size. Feedback error is how "
    "far the body's reflex response falls short of what the model expects."
)


class Series(NamedTuple):
    """How one column of the vitals is drawn."""

    panel: str
    column: str
    name: str
    colour: str
    scale: float = 1.0


class TimeAxis(NamedTuple):
    unit: str
    unit_s: float


def _all_series() -> Iterator[Series]:
    """Yield the pressures, which share a panel, then every other measurement, and then what only waveforms give."""
    pressures = (*LINE_PRESSURES, *CUFF_PRESSURES)
    for each in pressures:
        pale = PALE_RED if each in LINE_PRESSURES else PALE_BLUE
        yield Series(PRESSURE_PANEL, each.name, each.short_label, {LINE_MEAN: RED, CUFF_MEAN: BLUE}.get(each, pale))
    others = [each for each in MEASUREMENTS.values() if each not in pressures]
    for each, colour in zip(others, cycle((GREEN, BLUE, TEAL, PURPLE))):
        title = ", ".join(filter(None, (capitalised(each.label), each.unit.symbol)))
        yield Series(title, each.name, each.short_label, colour)
    yield Series("% of baseline", "work_ratio", "Pulse work", GREY, 100)
    yield Series("% of baseline", "resistance_ratio", "Resistance", BLUE, 100)
    yield Series("Feedback error, standard deviations", "feedback_error", "Feedback error", PURPLE)
    yield Series("Signal quality, %", "quality", "Quality", GREY, 100)


def _time_axis(end_s: float) -> TimeAxis:
    if end_s <= 4 * 3600:
        return TimeAxis("Minutes", 60)
    return TimeAxis("Hours", 3600) if end_s <= 4 * DAY_S else TimeAxis("Days", DAY_S)


def _trace(findings: Findings, series: Series, axis: TimeAxis) -> Trace:
    time_s, values = findings.track(series.column).points()
    trace = Trace(series.name, time_s / axis.unit_s, values * series.scale, series.colour, size=DOT_PX)
    known = np.pad(~np.isnan(values), 1)
    is_cuff = any(series.column == each.name for each in CUFF_PRESSURES)
    if is_cuff and findings.track(LINE_MEAN.name).count:
        return trace._replace(marker="circle")  # a second set of lines would hide the arterial line's
    is_sparse = len(values) <= MAX_DOTTED_POINTS and np.ptp(time_s) >= 2 * (len(values) - 1)
    is_alone = ~known[:-2] & ~known[2:]  # a line cannot show such a value
    return trace._replace(dots=known[1:-1] & (is_sparse | is_alone))


def _shading(findings: Findings, panel_axes: dict[str, str], axis: TimeAxis) -> list[dict[str, object]]:
    """Return one shape for each panel and priority, since a shape for each alert would make the page slow."""
    paths: dict[tuple[str, str], str] = {}
    for episode in findings.episodes():
        if episode.first.category == "physiological":
            start_s = episode.first.time_s
            end_s = findings.end_s if episode.end_s is None else episode.end_s
            end_s = max(end_s, start_s + MIN_SHADE_SHARE * findings.end_s)
            y_axis = panel_axes.get(about(episode.first.kind).measure)
            key = (f"{y_axis} domain" if y_axis else "paper", episode.priority)
            left, right = (f"{time_s / axis.unit_s:.5f}" for time_s in (start_s, end_s))
            paths[key] = paths.get(key, "") + f"M{left},0L{left},1L{right},1L{right},0Z"
    style = {"type": "path", "line": {"width": 0}, "layer": "below", "fillrule": "nonzero"}
    return [
        {"yref": y_ref, "path": path, "fillcolor": SHADES[priority], **style}
        for (y_ref, priority), path in paths.items()
    ]


def _trends(findings: Findings) -> str:
    axis = _time_axis(findings.end_s)
    panels: dict[str, list[Trace]] = {}
    for series in _all_series():
        if findings.track(series.column).count:
            panels.setdefault(series.panel, []).append(_trace(findings, series, axis))
    if not panels:
        return "<p>Nothing was measured.</p>"
    y_axes = {title: f"y{row + 1}" if row else "y" for row, title in enumerate(panels)}
    panel_axes = {series.column: y_axes[series.panel] for series in _all_series() if series.panel in panels}
    shapes = _shading(findings, panel_axes, axis)
    if PRESSURE_PANEL in panels:
        limit = findings.settings.limits.hypotension_mmhg
        shapes.append({"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": limit, "y1": limit, "line": DOTTED})
    origin = "sample" if findings.recording.columns else "row"
    end = findings.end_s / axis.unit_s
    return plot("trends", f"{axis.unit} from the first {origin}", panels, shapes, range=[-0.005 * end, 1.005 * end])


def write_report(out: Path, findings: Findings, plotly_url: str | None = None) -> None:
    """Write report.html. With `plotly_url`, it loads plotly from there and holds no copy."""
    rows = [
        (
            episode.start_text,
            episode.end_text,
            episode.title,
            f"{episode.priority}, {episode.first.category}",
            episode.first.message,
        )
        for episode in findings.episodes()
    ]
    about_trends = f"{ABOUT_TRENDS} {ABOUT_WAVEFORMS}" if findings.recording.columns else ABOUT_TRENDS
    sections = [section("Trends", _trends(findings), about_trends)]
    if len(rows) >= MIN_ALERTS_TO_SUM_UP:
        sections.append(section("Alerts by kind", table(("Alert", "Count", "Time in all"), findings.alerts_by_kind())))
    sections.append(section("Alerts", table(("From", "To", "Alert", "Priority", "Why"), rows)))
    write_page(out, findings.name, findings.facts(), *sections, plotly_url=plotly_url)
