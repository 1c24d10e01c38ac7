"""The flags that several commands share, and the functions that parse them."""

import math
from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli.errors import UsageError

MAX_SIMULATED_BEDS = 10_000


def finite(value: float | None) -> float | None:
    """Refuse "nan" and "inf", which typer would accept as numbers."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a finite number")
    return value


Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML settings file.")]
Kafka = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Kafka's brokers, separated by commas.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The port for /metrics, /healthz and /readyz.")]
Cuff = Annotated[
    Path | None,
    typer.Option(metavar="READINGS.csv", help="A table of cuff readings: time_s, systolic, diastolic, mean."),
]
Map = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="ROLE=COLUMN",
        help="Say which column has a signal or a vital sign, as in ppg=PLETH. Repeatable.",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option(
        metavar="HZ", min=1, callback=finite, help="A CSV file's sampling rate. Its time column is then ignored."
    ),
]
File = Annotated[
    Path, typer.Argument(help="A recording: CSV (plain or gzipped), WFDB, EDF, BDF, .acq or .vital.", readable=False)
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results and report.html.")]
Radius = Annotated[
    float | None,
    typer.Option(
        metavar="MM", min=0.1, max=15, callback=finite, help="The artery's baseline radius, as ultrasound measures it."
    ),
]
Bed = Annotated[str, typer.Argument(help="The bed's name, as its gateway gives it.")]
By = Annotated[
    str | None, typer.Option(metavar="NAME", help="Your name, recorded with the action. By default, your login.")
]
BoardUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="Send the action to the board at this address, not to Kafka.")
]
Webhook = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Also send alerts to this webhook, signed with WARDFLOW_WEBHOOK_SECRET."),
]
Hl7 = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Also send alerts to this address, as HL7 over MLLP.")
]
BoardPort = Annotated[int | None, typer.Option(min=0, max=65535, help="The port for the board. By default, 8050.")]
To = Annotated[str | None, typer.Option(metavar="NAME", help="Use only the destination of this name.")]
Seed = Annotated[int, typer.Option(min=0, help="The random seed. Another seed gives other simulated patients.")]


def mapping_of(pairs: list[str] | None) -> dict[str, str]:
    """Parse the values of `--map ROLE=COLUMN` into each role's column."""
    mapping = {}
    for pair in pairs or []:
        role, _, column = pair.partition("=")
        if not column.strip():
            raise UsageError(f"--map takes ROLE=COLUMN, such as ppg=PLETH, not {pair!r}")
        mapping[role.strip().lower()] = column.strip()
    return mapping


def destinations_of(webhook: str | None, hl7: str | None) -> list[dict[str, object]]:
    """Return the `[[destinations]]` tables that `--webhook` and `--hl7` stand for."""
    tables: list[dict[str, object]] = []
    if webhook:
        tables.append({"name": "webhook", "type": "webhook", "url": webhook})
    if hl7:
        host, _, port = hl7.rpartition(":")
        if not (host and port.isdigit()):
            raise UsageError(f"--hl7 takes HOST:PORT, not {hl7!r}")
        tables.append({"name": "hl7", "type": "hl7", "host": host.strip("[]"), "port": port})
    return tables


def parse_numbers(text: str, separator: str, count: int, usage: str) -> list[float]:
    """Parse exactly `count` finite numbers. `usage` begins the error's message."""
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{usage}, not {text!r}")
    return numbers
