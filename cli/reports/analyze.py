"""`wardflow analyze`: drives a monitor from a file, and writes what it found."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path

import msgspec
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from wardflow.cli.reports.analyze_page import write_report
from wardflow.cli.reports.findings import Findings
from wardflow.cli.reports.page import MAX_TRACE_POINTS, print_facts, writing_to
from wardflow.devices import read_recording
from wardflow.devices.monitoring import monitor_by_minute
from wardflow.models import MonitorSettings, Output, Vitals

COLUMNS = tuple(name for name in Vitals.__struct_fields__ if name not in ("bed", "encounter", "time", "simulated"))
MAX_LISTED_ALERTS = 12
RESULTS = ("vitals.csv", "alerts.jsonl", "report.html")


@dataclass(frozen=True)
class Analysis:
    """How recordings are read and monitored, and what is written for each."""

    settings: MonitorSettings = field(default_factory=MonitorSettings)
    cuff: Path | None = None
    mapping: Mapping[str, str] = field(default_factory=dict)
    rate_hz: float | None = None
    radius_mm: float | None = None
    has_report: bool = True
    plotly_url: str | None = None  # of a copy of plotly that several reports share
    max_points: int = MAX_TRACE_POINTS // 2  # of each series in the report, beside the marks for its gaps

    def run(self, path: Path, out: Path, on_progress: Callable[[float, float], None] | None = None) -> Findings:
        """Monitor a recording, and write its results in `out`. `on_progress` is given the seconds done, and of all."""
        recording = read_recording(path, cuff=self.cuff, mapping=self.mapping, rate_hz=self.rate_hz)
        findings = Findings(path.name, recording, self.settings, self.max_points)
        with writing_to(out):
            _remove_results(out)  # an older report must not stand beside newer vitals
            try:
                for output in _write_tables(out, monitor_by_minute(recording, self.settings, self.radius_mm)):
                    findings.add(output)
                    if on_progress and output.vitals:
                        on_progress(output.vitals[-1].time_s, findings.end_s)
                if self.has_report:
                    write_report(out, findings, self.plotly_url)
            except BaseException:
                _remove_results(out)  # half of the vitals would look like a shorter stay
                raise
        return findings

    @property
    def written(self) -> str:
        """The names of the files that `run` writes."""
        return "vitals.csv, alerts.jsonl and report.html" if self.has_report else "vitals.csv and alerts.jsonl"


def analyze_file(path: Path, out: Path, analysis: Analysis) -> None:
    """Monitor a recording, write its results in `out`, and print a summary."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Reading", total=None)

        def show(done_s: float, total_s: float) -> None:
            progress.update(task, description="Monitoring", completed=done_s, total=total_s)

        findings = analysis.run(path, out, show if console.is_terminal else None)
    console = print_facts(findings.name, findings.facts())
    _print_alerts(console, findings)
    console.print(f"\nWrote {analysis.written} in {out}", soft_wrap=True)


def _remove_results(out: Path) -> None:
    for name in RESULTS:
        (out / name).unlink(missing_ok=True)


def _write_tables(out: Path, parts: Iterable[Output]) -> Iterator[Output]:
    """Write each part to vitals.csv and alerts.jsonl, and then yield it."""
    cells_of = attrgetter(*COLUMNS)
    encoder = msgspec.json.Encoder()
    with (
        (out / "vitals.csv").open("w", encoding="utf-8", newline="") as rows,
        (out / "alerts.jsonl").open("wb") as events,
    ):
        writer = csv.writer(rows, lineterminator="\n")
        writer.writerow(COLUMNS)
        for output in parts:
            writer.writerows(map(cells_of, output.vitals))
            if output.alerts:
                events.write(encoder.encode_lines(output.alerts))
            yield output


def _print_alerts(console: Console, findings: Findings) -> None:
    """List the alerts, or count each kind if there are too many to list."""
    episodes = findings.episodes()
    if not episodes:
        return
    if len(episodes) > MAX_LISTED_ALERTS:
        table = Table("Alert", "Count", "Time in all", box=None, pad_edge=False)
        for row in findings.alerts_by_kind():
            table.add_row(*map(Text, row))
    else:
        table = Table("From", "To", "Priority", "Alert", box=None, pad_edge=False)
        for episode in episodes:
            table.add_row(episode.start_text, episode.end_text, episode.priority, Text(episode.title))
    console.print()
    console.print(table)
