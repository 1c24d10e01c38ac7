"""The `wardflow` command: lists the commands in the order of `--help`, and turns a usage error into one line."""

import signal
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from wardflow.cli.commands import (
    admit,
    analyze,
    baseline,
    board,
    central,
    cuff,
    deliver,
    demo,
    discharge,
    doctor,
    evaluate,
    example,
    gateway,
    inspect,
    limits,
    observe,
    occlusion,
    resend,
    response,
    resume,
    retire,
    standby,
    swap,
    test_alert,
    ultrasound,
    user,
    ward,
    worker,
)
from wardflow.cli.commands.compile import compile_ahead
from wardflow.cli.errors import UsageError

BED_PANEL = "Act on a bed"
MAINTENANCE_PANEL = "Look after an installation"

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


def _add_commands(panel: str | None, *commands: Callable[..., None]) -> None:
    """Add each function as the command of the same name, under the heading `panel` in `--help`."""
    for command in commands:
        app.command(rich_help_panel=panel)(command)


_add_commands(None, demo.demo, ward.ward, gateway.gateway, worker.worker, deliver.deliver, board.board)
_add_commands(
    "Analyse a file",
    example.example,
    analyze.analyze,
    evaluate.evaluate,
    inspect.inspect,
    cuff.cuff,
    central.central,
    response.response,
    occlusion.occlusion,
    ultrasound.ultrasound,
)
app.command(rich_help_panel=BED_PANEL, cls=observe.ObserveCommand)(observe.observe)
_add_commands(
    BED_PANEL,
    admit.admit,
    discharge.discharge,
    swap.swap,
    standby.standby,
    resume.resume,
    retire.retire,
    limits.limits,
    baseline.baseline,
)
app.command("test-alert", rich_help_panel=MAINTENANCE_PANEL)(test_alert.send_alert)
_add_commands(MAINTENANCE_PANEL, resend.resend, doctor.doctor)
app.command("compile", rich_help_panel=MAINTENANCE_PANEL)(compile_ahead)
app.add_typer(user.commands, rich_help_panel=MAINTENANCE_PANEL)


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # a service replaces this handler once it has started
    try:
        app(prog_name="wardflow")
    except Exception as error:
        from wardflow.devices import RecordingError  # imported late, to keep `--help` quick

        if not isinstance(error, UsageError | RecordingError):
            raise
        typer.echo(f"wardflow: {error}", err=True)
        sys.exit(2)
