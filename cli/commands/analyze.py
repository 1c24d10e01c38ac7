"""`wardflow analyze`: runs the monitor over a recording, or over each one in a folder."""

from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.options import Config, Cuff, Map, Out, Radius, Rate, mapping_of

FileOrFolder = Annotated[
    Path,
    typer.Argument(
        help="A recording of waveforms or trends, or a folder of them: CSV (plain or gzipped), WFDB, EDF, BDF, .acq or "
        ".vital.",
        readable=False,
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write only vitals.csv and alerts.jsonl.")]


def analyze(
    recording: FileOrFolder,
    out: Out,
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    radius_mm: Radius = None,
    config: Config = None,
    no_report: NoReport = False,
) -> None:
    """Run the monitor over a recording, or over each in a folder, and write its vitals, its alerts and a report."""
    from wardflow.cli.reports.analyze import Analysis, analyze_file
    from wardflow.cli.reports.analyze_folder import analyze_folder
    from wardflow.cli.settings import load_settings

    settings = load_settings(config).monitor
    analysis = Analysis(settings, cuff, mapping_of(mapping), rate, radius_mm, has_report=not no_report)
    is_wfdb_name = Path(f"{recording}.hea").is_file()  # a record may have a folder of its name beside it
    if is_wfdb_name or not recording.is_dir():
        analyze_file(recording, out, analysis)
    elif cuff is not None or radius_mm is not None:
        raise UsageError("--cuff and --radius-mm belong to one patient, so they cannot be given with a folder")
    else:
        analyze_folder(recording, out, analysis)
