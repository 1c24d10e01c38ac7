"""`wardflow demo`: a simulated ward and its board, in one process."""

from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli.options import MAX_SIMULATED_BEDS, BoardPort, Config, Hl7, Seed, Webhook, destinations_of, finite


def demo(
    beds: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_SIMULATED_BEDS, show_default="9", help="How many beds with waveforms to simulate."),
    ] = None,
    number_beds: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=MAX_SIMULATED_BEDS,
            show_default="3, or 0 with --beds",
            help="How many more beds to simulate, with only a monitor's numbers or spot checks.",
        ),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0.01, callback=finite, help="How many times faster than real time to run.")
    ] = 10.0,
    port: BoardPort = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the ward in this folder, and resume from it next time.")
    ] = None,
    webhook: Webhook = None,
    hl7: Hl7 = None,
    seed: Seed = 0,
    config: Config = None,
) -> None:
    """Watch a simulated ward in the browser. It needs no Kafka or database server."""
    from wardflow.cli.settings import load_settings
    from wardflow.cli.single_process import run_demo

    loaded = load_settings(config, destinations_of(webhook, hl7), http={"port": port})
    run_demo(loaded, beds, speed, seed, data, number_beds)
