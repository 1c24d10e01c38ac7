"""`wardflow analyze FOLDER`: analyses each recording in a folder, with a process for each core."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.processes import PROCESS_DIED, on_every_core
from wardflow.cli.reports.analyze import Analysis
from wardflow.cli.reports.findings import DAY_S, format_time
from wardflow.cli.reports.page import PLOTLY_FILE, printable, write_plotly, writing_to
from wardflow.devices import RecordingError
from wardflow.devices.files.folder import SUFFIXES, list_recordings
from wardflow.models.inputs import SECOND_US

MAX_REPORT_POINTS = 3000  # of each series, which keeps hundreds of reports small
MAX_LISTED_NAMES = 10


class Outcome(NamedTuple):
    """What became of one recording."""

    length_s: float = 0.0
    alerts: str = ""
    notes: tuple[str, ...] = ()
    failure: str = ""


def analyze_folder(folder: Path, out: Path, analysis: Analysis) -> None:
    """Write each recording's results in `out`/NAME. Raises UsageError at the end if any could not be analysed."""
    recordings, others = list_recordings(folder)
    if not recordings:
        raise UsageError(
            f"{folder}: the folder holds no recording; a recording's name ends in {', '.join(SUFFIXES)}, "
            "and subfolders are not searched"
        )
    with writing_to(out):
        if analysis.has_report:
            write_plotly(out)
    analysis = replace(analysis, plotly_url=f"../{PLOTLY_FILE}", max_points=MAX_REPORT_POINTS)
    failed = []
    total_s = 0.0
    for name, outcome in _outcomes(recordings, out, analysis):
        total_s += outcome.length_s
        if outcome.failure:
            failed.append(recordings[name])
            typer.echo(printable(f"wardflow: {outcome.failure}"), err=True)
            continue
        typer.echo(printable(f"{name}: {format_time(outcome.length_s)}; alerts: {outcome.alerts}"))
        for note in outcome.notes:
            typer.echo(printable(f"    {note}"))
    typer.echo()
    if renamed := [path for name, path in recordings.items() if "." in name]:
        typer.echo(f"These would have shared a folder, so theirs have their whole names: {_listed(renamed)}.")
    if others:
        typer.echo(f"Not taken for recordings: {_listed(others)}.")
    done = len(recordings) - len(failed)
    length = f"{total_s / DAY_S:,.1f} bed-days" if total_s >= DAY_S else format_time(total_s)
    typer.echo(f"Analysed {done} of {len(recordings)} recordings, {length} in all.")
    if done:
        typer.echo(f"Wrote {analysis.written} for each in {out / 'NAME'}")
    if failed:
        raise UsageError(f"{len(failed)} of {len(recordings)} recordings could not be analysed: {_listed(failed)}")


def _listed(paths: list[Path]) -> str:
    more = f" and {len(paths) - MAX_LISTED_NAMES} more" if len(paths) > MAX_LISTED_NAMES else ""
    return printable(", ".join(path.name for path in paths[:MAX_LISTED_NAMES])) + more


def _outcomes(recordings: Mapping[str, Path], out: Path, analysis: Analysis) -> Iterator[tuple[str, Outcome]]:
    """Yield each recording's outcome, in order."""
    jobs = {name: partial(_analyze_one, path, out / name, analysis) for name, path in recordings.items()}
    for name, outcome in on_every_core(jobs):
        yield name, outcome or Outcome(failure=f"{recordings[name]}: {PROCESS_DIED}")


def _analyze_one(path: Path, out: Path, analysis: Analysis) -> Outcome:
    try:
        findings = analysis.run(path, out)
    except (RecordingError, UsageError) as error:
        return Outcome(failure=str(error))
    except Exception as error:  # even a fault of ours in one recording must not cost the others
        return Outcome(failure=f"{path}: {type(error).__name__}: {error}; analyse it alone to see the details")
    return Outcome(findings.recording.duration_us / SECOND_US, findings.count_alerts(), tuple(findings.notes()))
