"""The commands by which staff act on one bed."""

import asyncio
import getpass
from collections.abc import Callable

import typer
from msgspec.structs import replace

from wardflow.cli.errors import UsageError
from wardflow.cli.settings import Settings
from wardflow.devices.kafka import KafkaProblem
from wardflow.devices.messages import Action
from wardflow.streams.requests import request


def act(settings: Settings, by: str | None, make: Callable[[], Action]) -> None:
    """Exits 2 if the action is refused, and 1 if no worker has confirmed it."""
    try:
        action = replace(make(), by=by or getpass.getuser())
    except ValueError as error:
        raise UsageError(str(error)) from error
    try:
        event = asyncio.run(request(settings.kafka, action))
    except KafkaProblem as error:
        raise UsageError(str(error)) from error
    if event is None:
        typer.echo(
            "wardflow: no worker has answered. The request is stored, and the next worker will apply it.", err=True
        )
        raise typer.Exit(1)
    if event.refused:
        raise UsageError(f"bed {event.bed}: {event.refused}")
    typer.echo(f"Done for bed {event.bed}, encounter {event.encounter}.")
