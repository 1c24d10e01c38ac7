"""The commands and their flags. Each imports what it needs when it runs, so that the others start quickly."""

import signal
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli import accounts, engineer, research, staff
from wardflow.cli.errors import UsageError
from wardflow.cli.options import (
    BoardPort,
    Config,
    Cuff,
    Hl7,
    Kafka,
    Map,
    Port,
    Rate,
    Seed,
    Webhook,
    destinations_of,
    finite,
    mapping_of,
)

MAX_SIMULATED_BEDS = 10_000

app = typer.Typer(
    help="Watches every bed on a ward and warns before blood pressure collapses. Not a certified medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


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
    speed: Annotated[float, typer.Option(min=0.01, callback=finite, help="Times real time.")] = 10.0,
    port: BoardPort = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the ward here, and carry on from it.")] = None,
    webhook: Webhook = None,
    hl7: Hl7 = None,
    seed: Seed = 0,
    config: Config = None,
) -> None:
    """Watch a simulated ward in the browser, with no servers."""
    from wardflow.cli import settings, single

    loaded = settings.load_settings(config, destinations_of(webhook, hl7), http={"port": port})
    single.demo(loaded, beds, speed, seed, data)


@app.command()
def ward(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A TOML settings file that names the sources.")],
    port: BoardPort = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to keep history and state.")] = None,
    webhook: Webhook = None,
    hl7: Hl7 = None,
) -> None:
    """Watch real devices in one process, with no servers."""
    from wardflow.cli import settings, single

    single.ward(
        settings.load_settings(config, destinations_of(webhook, hl7), http={"port": port}, data={"folder": data})
    )


@app.command()
def gateway(
    kafka: Kafka = None,
    simulate: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_SIMULATED_BEDS, help="Send N simulated beds.")
    ] = None,
    replay: Annotated[Path | None, typer.Option(metavar="RECORDING", help="Send a recording, then exit.")] = None,
    bed: Annotated[str | None, typer.Option(metavar="ID", help="The bed to replay into.")] = None,
    speed: Annotated[
        float, typer.Option(min=0, callback=finite, help="Times real time; 0 is as fast as possible.")
    ] = 1.0,
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    seed: Seed = 0,
    port: Port = None,
    config: Config = None,
) -> None:
    """Send frames to Kafka: from the sources in the settings, from the simulator, or from a recording."""
    if (simulate and replay) or not (simulate or replay or config):
        raise UsageError("give one of --config FILE, --simulate N and --replay RECORDING --bed ID")
    if (replay is None) != (bed is None):
        raise UsageError("--replay and --bed go together")
    if replay is None and (cuff or mapping or rate):
        raise UsageError("--cuff, --map and --rate describe a recording, so they need --replay")
    from wardflow.cli import services, settings
    from wardflow.devices import read_recording

    loaded = settings.load_settings(config, kafka={"brokers": kafka}, http={"port": port})
    if replay is not None and bed is not None:
        services.replay(
            loaded, read_recording(replay, cuff=cuff, mapping=mapping_of(mapping), rate_hz=rate), bed, speed
        )
    elif simulate is not None:
        services.simulate(loaded, simulate, speed, seed)
    else:
        services.gateway(loaded)


@app.command()
def worker(kafka: Kafka = None, port: Port = None, config: Config = None) -> None:
    """Monitor the beds in Kafka, and write their vitals and alerts back to it. Creates missing topics."""
    from wardflow.cli import services, settings

    services.worker(settings.load_settings(config, kafka={"brokers": kafka}, http={"port": port}))


@app.command()
def deliver(
    kafka: Kafka = None,
    influx: Annotated[str | None, typer.Option(metavar="URL", help="InfluxDB's address.")] = None,
    webhook: Webhook = None,
    hl7: Hl7 = None,
    port: Port = None,
    config: Config = None,
) -> None:
    """Carry alerts and vitals from Kafka to InfluxDB and to the destinations in the settings."""
    from wardflow.cli import services, settings

    flags: dict[str, dict[str, object]] = {
        "kafka": {"brokers": kafka},
        "influx": {"url": influx},
        "http": {"port": port},
    }
    services.deliver(settings.load_settings(config, destinations_of(webhook, hl7), **flags))


@app.command()
def board(kafka: Kafka = None, port: BoardPort = None, config: Config = None) -> None:
    """Serve the ward board from Kafka."""
    from wardflow.cli import services, settings

    services.board(settings.load_settings(config, kafka={"brokers": kafka}, http={"port": port}))


def _add(commands: typer.Typer, panel: str) -> None:
    for command in commands.registered_commands:
        command.rich_help_panel = panel
    app.add_typer(commands)


_add(research.commands, "Analyse a file")
_add(staff.commands, "Act on a bed")
_add(engineer.commands, "Look after an installation")
app.add_typer(accounts.commands, rich_help_panel="Look after an installation")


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
