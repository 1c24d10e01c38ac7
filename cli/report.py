"""The self-contained page that `wardflow analyze` writes."""

from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wardflow.cli.findings import Findings, clock
from wardflow.models.numeric import Floats

MOST_POINTS = 20_000  # in one trace; a longer series keeps the lowest and highest of each stretch
PANEL_PX = 190
SHADES = {"high": "rgba(217,48,37,0.16)", "medium": "rgba(240,170,0,0.16)", "low": "rgba(0,150,190,0.16)"}


class Trace(NamedTuple):
    column: str
    name: str
    colour: str
    scale: float = 1.0


PANELS = {
    "Pressure, mmHg": [
        Trace("systolic_mmhg", "Systolic", "#e0a09a"),
        Trace("diastolic_mmhg", "Diastolic", "#e0a09a"),
        Trace("mean_mmhg", "Mean", "#b3261e"),
    ],
    "Pulse rate, bpm": [Trace("pulse_rate_bpm", "Pulse rate", "#1e7d46")],
    "Resistance (blue) and pulse work (grey), % of baseline": [
        Trace("work_ratio", "Pulse work", "#a5adb5", 100),
        Trace("resistance_ratio", "Resistance", "#1a5fb4", 100),
    ],
    "Feedback error, standard deviations": [Trace("feedback_error", "Feedback error", "#7a3fa0")],
    "Signal quality, %": [Trace("quality", "Quality", "#5f6b76", 100)],
}


def _thinned(values: Floats) -> "np.ndarray[Any, np.dtype[np.intp]]":
    """The rows to draw. No extreme is dropped, and a stretch with no value stays a gap."""
    width = -(-2 * len(values) // MOST_POINTS)
    if width <= 2:
        return np.arange(len(values))
    blocks = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    ends = [np.nan_to_num(blocks, nan=np.inf).argmin(axis=1), np.nan_to_num(blocks, nan=-np.inf).argmax(axis=1)]
    return np.unique(np.minimum(np.array(ends) + width * np.arange(len(blocks)), len(values) - 1))


def _trace(trace: Trace, minutes: Floats, values: Floats, axis: str) -> dict[str, object]:
    known = ~np.isnan(values)
    readings = not (known[1:] & known[:-1]).any()  # single values, such as a cuff's, are not joined up
    rows = np.flatnonzero(known) if readings else _thinned(values)
    return {
        "name": trace.name,
        "x": minutes[rows].round(3).tolist(),
        "y": (values[rows] * trace.scale).round(2).tolist(),
        "yaxis": axis,
        "mode": "markers" if readings else "lines",
        "line": {"color": trace.colour, "width": 1.2},
        "marker": {"color": trace.colour, "size": 7},
    }


def _figure(findings: Findings) -> dict[str, object]:
    minutes = findings.series("time_s") / 60
    panels = {
        title: drawn
        for title, traces in PANELS.items()
        if (drawn := [(t, values) for t in traces if not np.isnan(values := findings.series(t.column)).all()])
    }
    data, titles, shapes = [], [], []
    layout: dict[str, object] = {}
    for row, (title, traces) in enumerate(panels.items()):
        top, axis = 1 - row / len(panels), f"y{row + 1 if row else ''}"
        data += [_trace(trace, minutes, values, axis) for trace, values in traces]
        layout[f"yaxis{axis[1:]}"] = {"domain": [top - 0.8 / len(panels), top], "fixedrange": True, "zeroline": False}
        titles.append(
            {
                "text": f"<b>{title}</b>",
                "x": 0,
                "y": top,
                "xref": "paper",
                "yref": "paper",
                "yanchor": "bottom",
                "showarrow": False,
            }
        )
    if "Pressure, mmHg" in panels:
        limit = findings.settings.limits.hypotension_mmhg
        shapes.append(
            {
                "type": "line",
                "xref": "paper",
                "x0": 0,
                "x1": 1,
                "y0": limit,
                "y1": limit,
                "line": {"dash": "dot", "width": 1},
            }
        )
    for episode in findings.episodes():
        if episode.first.category == "physiological":
            span = {"x0": episode.first.time_s / 60, "x1": minutes[-1] if episode.end_s is None else episode.end_s / 60}
            fill = {"fillcolor": SHADES[episode.priority], "line": {"width": 0}, "layer": "below"}
            shapes.append({"type": "rect", "yref": "paper", "y0": 0, "y1": 1, **span, **fill})
    layout |= {
        "xaxis": {
            "title": {"text": "Minutes from the first sample"},
            "anchor": "free",
            "position": 0,
            "range": [0, minutes[-1]],
        },
        "annotations": titles,
        "shapes": shapes,
        "height": PANEL_PX * len(panels) + 80,
        "margin": {"l": 50, "r": 10, "t": 30, "b": 50},
        "hovermode": "x",
        "showlegend": False,
    }
    return {
        "data": data,
        "layout": layout,
        "config": {
            "responsive": True,
            "displaylogo": False,
            "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
        },
    }


def _row(tag: str, *cells: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _alerts_table(findings: Findings) -> str:
    rows = [
        _row(
            "td",
            clock(episode.first.time_s),
            "the end" if episode.end_s is None else clock(episode.end_s),
            episode.title,
            f"{episode.priority}, {episode.first.category}",
            episode.first.message,
        )
        for episode in findings.episodes()
    ]
    return (
        f"<table>{_row('th', 'From', 'To', 'Alert', 'Priority', 'Why')}{''.join(rows)}</table>"
        if rows
        else "<p>None.</p>"
    )


def write_report(path: Path, findings: Findings) -> None:
    page = Template(files("wardflow.cli").joinpath("report.html").read_text(encoding="utf-8")).substitute(
        name=escape(findings.name),
        facts="".join(f"<dt>{escape(label)}</dt><dd>{escape(value)}</dd>" for label, value in findings.facts()),
        alerts=_alerts_table(findings),
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8"),
        figure=msgspec.json.encode(_figure(findings), enc_hook=float).decode().replace("<", r"\u003c"),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
