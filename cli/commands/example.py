"""`wardflow example`: writes a simulated recording to try `analyze` on."""

import gzip
import shlex
from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli.errors import UsageError


def example(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write. Its name ends in .csv or .csv.gz.", readable=False)
    ],
    trends: Annotated[
        bool, typer.Option("--trends", help="Write a monitor's numbers, once a minute, for a patient with sepsis.")
    ] = False,
) -> None:
    """Write a simulated recording to try `analyze` on: a bleeding patient, with the ring and cuff readings."""
    if not out.name.lower().endswith((".csv", ".csv.gz")):
        raise UsageError(f"{out}: the example is a CSV file, so give --out a name that ends in .csv or .csv.gz")
    from wardflow.devices.simulator.example import DURATION_S, example_csv
    from wardflow.devices.simulator.example_trends import DURATION_S as TRENDS_DURATION_S
    from wardflow.devices.simulator.example_trends import trends_csv

    if trends:
        content = trends_csv()
        subject = f"{TRENDS_DURATION_S // 3600} hours of numbers from a simulated patient with sepsis"
    else:
        content = example_csv()
        subject = f"{DURATION_S // 60} minutes of a simulated patient who is bleeding"
    if out.suffix.lower() == ".gz":
        content = gzip.compress(content, mtime=0)
    try:
        if not _already_holds(out, content):
            _create(out, content)
    except OSError as error:
        raise UsageError(f"{out}: cannot write there: {error.strerror}") from error
    typer.echo(f"{out} holds {subject}. To analyse it, run:")
    typer.echo(f"  wardflow analyze {shlex.quote(str(out))} --out results")


def _already_holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _create(path: Path, content: bytes) -> None:
    """Write a new file. An existing one is never replaced, because it may be a real patient's recording."""
    if not path.parent.exists():
        path.parent.mkdir(parents=True)
    try:
        path.touch(exist_ok=False)
    except FileExistsError as error:
        raise UsageError(f"{path} already exists and is not this example; give --out another name") from error
    try:
        path.write_bytes(content)
    except OSError:
        path.unlink()  # half an example would be refused next time
        raise
