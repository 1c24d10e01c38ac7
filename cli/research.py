"""The commands that analyse a file."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.options import Config, Cuff, File, Map, Out, Rate, finite, mapping_of

commands = typer.Typer()


@commands.command()
def analyze(
    recording: File,
    out: Out,
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    config: Config = None,
) -> None:
    """Run the monitor over a recording."""
    from wardflow.cli import analysis, settings

    analysis.analyze(recording, out, cuff, mapping_of(mapping), rate, settings.load_settings(config).monitor)


@commands.command()
def inspect(recording: File, mapping: Map = None, rate: Rate = None) -> None:
    """Show a file's channels, their rates and units, and the roles that they would be given."""
    from wardflow.cli import inspection

    inspection.inspect(recording, mapping_of(mapping), rate)


@commands.command()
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
    cuffs.cuff(
        recording, read_recording(recording, mapping=mapping_of(mapping), rate_hz=rate), as_json, waveform, given
    )


@commands.command()
def central(
    recording: File,
    out: Out,
    method: Annotated[
        Literal["auto", "itf", "skf", "laguerre", "active", "gtf"], typer.Option(help="`laguerre` gives flow.")
    ] = "auto",
    cardiac_output: Annotated[
        float | None,
        typer.Option(metavar="L/MIN", min=0.1, max=40, callback=finite, help="At the start; puts flow in mL/s."),
    ] = None,
    reading: Annotated[
        str | None, typer.Option(metavar="SYS/DIA/MEAN", help="Calibrate a held arm cuff by this, not by a deflation.")
    ] = None,
    leg_reading: Annotated[str | None, typer.Option(metavar="SYS/DIA/MEAN", help="The same, for a leg cuff.")] = None,
    mapping: Map = None,
    rate: Rate = None,
) -> None:
    """Reconstruct aortic pressure or flow from one or two arterial lines or held cuffs."""
    if cardiac_output and method != "laguerre":
        raise UsageError("--cardiac-output scales a flow, so it needs --method laguerre")
    from wardflow.cli import aorta, cuffs
    from wardflow.devices import read_recording

    arm = [cuffs.parse_reading(reading)] if reading else []
    leg = [cuffs.parse_reading(leg_reading, "--leg-reading")] if leg_reading else []
    read = read_recording(recording, mapping=mapping_of(mapping), rate_hz=rate)
    aorta.central(recording, read, out, method, {"cuff": arm or read.readings, "cuff_leg": leg}, cardiac_output)
