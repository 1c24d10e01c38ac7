"""The commands and their flags. Each imports what it needs when it runs, so that the others start quickly."""

import math
import signal
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli.errors import UsageError

MAX_SIMULATED_BEDS = 10_000

app = typer.Typer(
    help="Watches every bed on a ward and warns before blood pressure collapses. Not a certified medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a number")
    return value


Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML settings file.")]
Kafka = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Kafka's brokers, separated by commas.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="Where to serve /metrics, /healthz and /readyz.")]
Cuff = Annotated[
    Path | None, typer.Option(metavar="READINGS.csv", help="Cuff readings: time_s, systolic, diastolic, mean.")
]
Map = Annotated[
    list[str] | None, typer.Option("--map", metavar="ROLE=COLUMN", help="Name a role's channel. Repeatable.")
]
Rate = Annotated[
    float | None,
    typer.Option(
        metavar="HZ", min=1, callback=_finite, help="A CSV file's sampling rate, in place of its time column."
    ),
]
File = Annotated[Path, typer.Argument(help="CSV (gzipped too), WFDB, EDF, BDF, .acq or .vital.", readable=False)]
Bed = Annotated[str, typer.Argument(help="The bed's name, as its gateway gives it.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who asks, for the record; by default, your login.")]
Seed = Annotated[int, typer.Option(min=0, help="Chooses the simulated patients.")]


def _mapping(pairs: list[str] | None) -> dict[str, str]:
    mapping = {}
    for pair in pairs or []:
        role, _, column = pair.partition("=")
        if not column.strip():
            raise UsageError(f"--map takes ROLE=COLUMN, such as ppg=PLETH, not {pair!r}")
        mapping[role.strip().lower()] = column.strip()
    return mapping


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"wardflow {version('wardflow')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    beds: Annotated[int, typer.Option(min=1, max=MAX_SIMULATED_BEDS, help="How many.")] = 9,
    speed: Annotated[float, typer.Option(min=0.01, callback=_finite, help="Times real time.")] = 10.0,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Where to serve the board.")] = None,
    seed: Seed = 0,
    config: Config = None,
) -> None:
    """Watch a simulated ward in the browser, with no servers."""
    from wardflow.cli import services, settings

    services.demo(settings.load_settings(config, http={"port": port}), beds, speed, seed)


@app.command()
def analyze(
    recording: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write vitals.csv, alerts.jsonl and report.html.")],
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    config: Config = None,
) -> None:
    """Run the monitor over a recording."""
    from wardflow.cli import analysis, settings

    analysis.analyze(recording, out, cuff, _mapping(mapping), rate, settings.load_settings(config).monitor)


@app.command()
def inspect(recording: File, mapping: Map = None, rate: Rate = None) -> None:
    """Show a file's channels, their rates and units, and the roles that they would be given."""
    from wardflow.cli import inspection

    inspection.inspect(recording, _mapping(mapping), rate)


@app.command()
def cuff(
    recording: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    waveform: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the pressure wave from where the cuff was held.")
    ] = None,
    reading: Annotated[
        str | None, typer.Option(metavar="SYS/DIA/MEAN", help="Calibrate that wave by this, not by a deflation.")
    ] = None,
    mapping: Map = None,
    rate: Rate = None,
) -> None:
    """Read systolic, diastolic and mean pressure from a recording of raw cuff pressure."""
    if reading and not waveform:
        raise UsageError("--reading calibrates a held cuff, so it needs --waveform")
    from wardflow.cli import cuffs
    from wardflow.devices import read_recording

    given = cuffs.parse_reading(reading) if reading else None
    cuffs.cuff(recording, read_recording(recording, mapping=_mapping(mapping), rate_hz=rate), as_json, waveform, given)


@app.command()
def gateway(
    kafka: Kafka = None,
    simulate: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_SIMULATED_BEDS, help="Send N simulated beds.")
    ] = None,
    replay: Annotated[Path | None, typer.Option(metavar="RECORDING", help="Send a recording, then exit.")] = None,
    bed: Annotated[str | None, typer.Option(metavar="ID", help="The bed to replay into.")] = None,
    speed: Annotated[
        float, typer.Option(min=0, callback=_finite, help="Times real time; 0 is as fast as possible.")
    ] = 1.0,
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    seed: Seed = 0,
    port: Port = None,
    config: Config = None,
) -> None:
    """Send frames to Kafka."""
    if (simulate is None) == (replay is None):
        raise UsageError("give either --simulate N or --replay RECORDING --bed ID")
    if (replay is None) != (bed is None):
        raise UsageError("--replay and --bed go together")
    if replay is None and (cuff or mapping or rate):
        raise UsageError("--cuff, --map and --rate describe a recording, so they need --replay")
    from wardflow.cli import services, settings
    from wardflow.devices import read_recording

    loaded = settings.load_settings(config, kafka={"brokers": kafka}, http={"port": port})
    if replay is not None and bed is not None:
        services.replay(loaded, read_recording(replay, cuff=cuff, mapping=_mapping(mapping), rate_hz=rate), bed, speed)
    elif simulate is not None:
        services.simulate(loaded, simulate, speed, seed)


@app.command()
def worker(kafka: Kafka = None, port: Port = None, config: Config = None) -> None:
    """Monitor the beds in Kafka, and write their vitals and alerts back to it. Creates missing topics."""
    from wardflow.cli import services, settings

    services.worker(settings.load_settings(config, kafka={"brokers": kafka}, http={"port": port}))


@app.command()
def deliver(
    kafka: Kafka = None,
    influx: Annotated[str | None, typer.Option(metavar="URL", help="InfluxDB's address.")] = None,
    port: Port = None,
    config: Config = None,
) -> None:
    """Copy vitals and alerts from Kafka to InfluxDB."""
    from wardflow.cli import services, settings

    services.deliver(
        settings.load_settings(config, kafka={"brokers": kafka}, influx={"url": influx}, http={"port": port})
    )


@app.command()
def limits(
    bed: Bed,
    hypotension: Annotated[float | None, typer.Option(metavar="MMHG", help="Alert under this mean pressure.")] = None,
    drop: Annotated[float | None, typer.Option(metavar="PERCENT", help="Alert this far under the baseline.")] = None,
    by: By = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Set both limits for the patient in a bed. One that is not given is taken from the settings."""
    from wardflow.cli import actions, settings
    from wardflow.devices import SetLimits

    loaded = settings.load_settings(
        config, kafka={"brokers": kafka}, limits={"hypotension_mmhg": hypotension, "drop_percent": drop}
    )
    actions.act(loaded, by, lambda: SetLimits(bed, loaded.limits))


@app.command()
def baseline(
    bed: Bed,
    mean: Annotated[float | None, typer.Option(metavar="MMHG", help="The patient's normal mean pressure.")] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Learn every baseline afresh, from now.")] = False,
    by: By = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Set or reset the baseline of the patient in a bed."""
    if reset == (mean is not None):
        raise UsageError("give either --mean MMHG or --reset")
    from wardflow.cli import actions, settings
    from wardflow.devices import SetBaseline

    actions.act(settings.load_settings(config, kafka={"brokers": kafka}), by, lambda: SetBaseline(bed, mean))


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until a service has its own handler
    try:
        app(prog_name="wardflow")
    except Exception as error:
        from wardflow.devices import RecordingError

        if not isinstance(error, UsageError | RecordingError):
            raise
        typer.echo(f"wardflow: {error}", err=True)
        sys.exit(2)
