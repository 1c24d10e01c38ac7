"""Builds the report.html of every analysis: a list of facts, then sections of plots and tables.

The page holds its own copy of plotly, or shares one on disk with a folder's other reports, so it needs no network. The
facts are also printed in the terminal.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import msgspec
import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wardflow.cli.errors import UsageError
from wardflow.models.dsp.numeric import Flags, Floats, Indices

MAX_TRACE_POINTS = 20_000  # a longer series is downsampled
PANEL_PX = 190
PLOTLY_FILE = "plotly.min.js"
IF_PLOTLY_IS_MISSING = (
    "window.Plotly ??= {newPlot: id => document.getElementById(id).textContent = "
    f'"The plots need the file {PLOTLY_FILE} in the folder above this report."}};'
)
JSON_VERSION = 1
LEGEND_SYMBOLS: dict[str | None, str] = {"circle-open": "○", "x": "×"}
SOLID = {"opacity": 1, "line": {"width": 0}}  # plotly fades and outlines markers that have a list of sizes
DOTTED = {"dash": "dot", "width": 1}
RED = "#b3261e"
BLUE = "#1a5fb4"
GREEN = "#1e7d46"
PURPLE = "#7a3fa0"
AMBER = "#c77700"
GREY = "#8b959e"

Fact = tuple[str, str]  # a label and its value


class Trace(NamedTuple):
    """One series in a plot."""

    name: str
    x: Floats
    y: Floats
    colour: str
    marker: str | None = None  # a plotly symbol; without one, the points are joined by a line
    size: int = 7  # of a marker or a dot, in pixels
    dots: Flags | None = None  # the points of a line that also get a dot


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    """Create the output folder, and turn any failure to write into a UsageError."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise UsageError(f"{error.filename or out}: cannot write there: {error.strerror}") from error


def _downsample(values: Floats) -> Indices:
    """Return the rows to draw: the lowest and highest of each block. So no extreme is lost, and a gap stays a gap."""
    block_size = math.ceil(2 * len(values) / MAX_TRACE_POINTS)
    if block_size <= 2:
        return np.arange(len(values))
    blocks = np.pad(values, (0, -len(values) % block_size), mode="edge").reshape(-1, block_size)
    lowest = np.nan_to_num(blocks, nan=np.inf).argmin(axis=1)
    highest = np.nan_to_num(blocks, nan=-np.inf).argmax(axis=1)
    rows = np.array([lowest, highest]) + block_size * np.arange(len(blocks))
    return np.unique(np.minimum(rows, len(values) - 1))


def _plotly_trace(trace: Trace, axis: str) -> dict[str, object]:
    rows = np.flatnonzero(~np.isnan(trace.y)) if trace.marker else _downsample(trace.y)
    mode = "markers" if trace.marker else "lines"
    size: int | list[int] = trace.size
    style = {}
    if trace.dots is not None and trace.dots[rows].any():
        mode = "lines+markers"
        style = SOLID
        size = (trace.dots[rows] * trace.size).tolist()
    return {
        "name": trace.name,
        "x": [float(f"{value:.7g}") for value in trace.x[rows]],
        "y": [float(f"{value:.5g}") for value in trace.y[rows]],
        "yaxis": axis,
        "mode": mode,
        "line": {"color": trace.colour, "width": 1.3},
        "marker": {"color": trace.colour, "size": size, "symbol": trace.marker or "circle", **style},
    }


def _title_and_legend(title: str, traces: Sequence[Trace]) -> str:
    """Return a panel's heading. Plotly reads it as markup, so titles and trace names must never come from a user."""
    heading = f"<b>{title}</b>"
    if len(traces) > 1:
        for trace in traces:
            symbol = LEGEND_SYMBOLS.get(trace.marker, "■")
            heading += f'   <span style="color:{trace.colour}">{symbol}</span> {trace.name}'
    return heading


def vertical_line(x: float) -> dict[str, object]:
    """Return the plotly shape of a dotted line through all of a plot's panels."""
    return {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x, "line": DOTTED}


def plot(
    name: str,
    x_title: str,
    panels: Mapping[str, Sequence[Trace]],
    shapes: Sequence[Mapping[str, object]] = (),
    panel_px: int = PANEL_PX,
    y_axis: Mapping[str, object] | None = None,
    **x_axis: object,
) -> str:
    """Return the HTML of a stack of panels that share their horizontal axis.

    `name` is the element's id, and `panels` maps each panel's title to its traces. `shapes`, `y_axis` and `x_axis` are
    passed on to plotly's layout.
    """
    data: list[object] = []
    layout: dict[str, Any] = {
        "xaxis": {"title": {"text": x_title}, "anchor": "free", "position": 0, **x_axis},
        "annotations": [],
        "shapes": shapes,
        "height": panel_px * len(panels) + 80,
        "margin": {"l": 50, "r": 10, "t": 30, "b": 50},
        "hovermode": "x",
        "showlegend": False,
    }
    for row, (title, traces) in enumerate(panels.items()):
        number = row + 1 if row else ""  # plotly names its axes y, y2, y3 and so on
        top = 1 - row / len(panels)
        data += [_plotly_trace(trace, f"y{number}") for trace in traces]
        bottom = 0 if len(panels) == 1 else top - 0.8 / len(panels)
        layout[f"yaxis{number}"] = {"domain": [bottom, top], "fixedrange": True, "zeroline": False, **(y_axis or {})}
        place = {"x": 0, "y": top, "xref": "paper", "yref": "paper", "yanchor": "bottom", "showarrow": False}
        layout["annotations"].append({"text": _title_and_legend(title, traces), **place})
    buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]]
    figure = {
        "data": data,
        "layout": layout,
        "config": {"responsive": True, "displaylogo": False, "modeBarButtons": buttons},
    }
    text = msgspec.json.encode(figure, enc_hook=float).decode().replace("<", r"\u003c")
    return f'<div id="{name}"></div><script>Plotly.newPlot("{name}", {text});</script>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows)
    return f"<table>{row('th', header)}{body}</table>" if body else "<p>None.</p>"


def section(title: str, body: str, aside: str = "") -> str:
    """Return a section of the page. `body` is HTML; `title` and the explanation in `aside` are plain text."""
    explanation = f'<p class="aside">{escape(aside)}</p>' if aside else ""
    return f"<section><h2>{escape(title)}</h2>{explanation}{body}</section>"


def _plotly_source() -> str:
    return files("plotly").joinpath(f"package_data/{PLOTLY_FILE}").read_text(encoding="utf-8")


def write_plotly(out: Path) -> None:
    """Write the copy of plotly that the reports in the subfolders of `out` share."""
    (out / PLOTLY_FILE).write_text(_plotly_source(), encoding="utf-8")


def write_page(out: Path, name: str, facts: Iterable[Fact], *sections: str, plotly_url: str | None = None) -> None:
    """Write report.html. With `plotly_url`, it loads plotly from there and holds no copy."""
    if plotly_url:
        script = f'<script src="{escape(plotly_url)}" charset="utf-8"></script><script>{IF_PLOTLY_IS_MISSING}</script>'
    else:
        script = f"<script>{_plotly_source()}</script>"
    page = Template(files("wardflow.cli.reports").joinpath("report.html").read_text(encoding="utf-8")).substitute(
        name=escape(name),
        facts="".join(f"<dt>{escape(label)}</dt><dd>{escape(value)}</dd>" for label, value in facts),
        plotly=script,
        sections="\n".join(sections),
    )
    (out / "report.html").write_text(page, encoding="utf-8", errors="replace")


def printable(text: str) -> str:
    """Escape control characters, so that a file's name or labels cannot command the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def print_facts(name: str, facts: Iterable[Fact]) -> Console:
    """Print the facts under the heading `name`, and return the console for printing more."""
    console = Console(markup=False, highlight=False, emoji=False)
    grid = Table.grid(padding=(0, 2))
    for label, value in facts:
        grid.add_row(Text(label, "dim"), Text(printable(value)))
    console.print(name, style="bold")
    console.print(grid)
    return console


def write_and_print(out: Path, name: str, other_files: str, facts: Sequence[Fact], *sections: str) -> None:
    """Write the page, print its facts, and say that it and `other_files` have been written."""
    write_page(out, name, facts, *sections)
    print_facts(name, facts).print(f"\nWrote {other_files} and report.html in {out}", soft_wrap=True)


def _rounded(value: Any) -> Any:
    """Round every float in a JSON value: to four significant digits if it is under 100, and else to two decimals."""
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.4g}" if abs(value) < 100 else f"{value:.2f}")
    return value


def write_json(path: Path, results: Mapping[str, object]) -> None:
    encoded = msgspec.json.encode(_rounded({"version": JSON_VERSION, **results}))
    path.write_bytes(msgspec.json.format(encoded) + b"\n")


def format_duration(time_s: float) -> str:
    """Return seconds as H:MM:SS."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
