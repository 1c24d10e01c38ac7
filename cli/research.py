"""The commands that analyse a file."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.options import Config, Cuff, File, Map, Out, Radius, Rate, finite, mapping_of

commands = typer.Typer()


@commands.command()
def analyze(
    recording: File,
    out: Out,
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    radius_mm: Radius = None,
    config: Config = None,
) -> None:
    """Run the monitor over a recording."""
    from wardflow.cli import analysis, settings

    analysis.analyze(recording, out, cuff, mapping_of(mapping), rate, settings.load_settings(config).monitor, radius_mm)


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


def _numbers(text: str, separator: str, count: int, usage: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{usage}, not {text!r}")
    return numbers


@commands.command()
def response(
    table: Annotated[Path, typer.Argument(help="time_s, dose, pulse_rate_bpm, resistance_ratio and mean_mmhg.")],
    out: Out,
    fit_until: Annotated[
        float | None, typer.Option(metavar="S", callback=finite, help="Fit up to here, and predict the rest.")
    ] = None,
    doses: Annotated[
        Path | None, typer.Option(metavar="DOSES.csv", help="time_s and dose, if the table has none.")
    ] = None,
    before: Annotated[str | None, typer.Option(metavar="FROM:TO", help="A period to compare, in seconds.")] = None,
    after: Annotated[str | None, typer.Option(metavar="FROM:TO", help="A later one.")] = None,
) -> None:
    """Fit how a patient answers a vasopressor, and say what changed between two periods."""
    if (before is None) != (after is None):
        raise UsageError("--before and --after go together")
    periods = [_numbers(text, ":", 2, "a period is FROM:TO in seconds") for text in (before, after) if text is not None]
    from wardflow.cli import vasopressor

    vasopressor.response(table, doses, out, fit_until, [(start, end) for start, end in periods])


@commands.command()
def occlusion(recording: File, out: Out, mapping: Map = None, rate: Rate = None, config: Config = None) -> None:
    """Read pressure and the artery's stiffness from the ring, as a cuff over it is let down."""
    from wardflow.cli import occlusion, settings
    from wardflow.devices import read_recording

    sensors = settings.load_settings(config).sensors
    occlusion.occlusion(recording, read_recording(recording, mapping=mapping_of(mapping), rate_hz=rate), out, sensors)


@commands.command()
def ultrasound(
    videos: Annotated[list[Path], typer.Argument(help="Videos, TIFF or GIF stacks, folders of pictures, or .npy.")],
    out: Out,
    region: Annotated[str, typer.Option(metavar="LEFT,TOP,WIDTH,HEIGHT", help="Around one artery, in pixels.")],
    pixel_mm: Annotated[float, typer.Option(metavar="MM", min=0.001, max=2, callback=finite, help="A pixel's side.")],
    fps: Annotated[
        float | None, typer.Option(min=1, callback=finite, help="Frames a second, if the file does not say.")
    ] = None,
    vitals: Annotated[Path | None, typer.Option(metavar="vitals.csv", help="From `analyze`, to compare with.")] = None,
    at: Annotated[list[float] | None, typer.Option(metavar="S", help="When each video begins in those vitals.")] = None,
) -> None:
    """Measure an artery's area and pulsation in ultrasound across it."""
    if len(at or []) != (len(videos) if vitals else 0):
        raise UsageError("--vitals and one --at for each video go together")
    box = [round(each) for each in _numbers(region, ",", 4, "--region takes LEFT,TOP,WIDTH,HEIGHT in pixels")]
    try:
        from wardflow.cli import ultrasound
        from wardflow.devices.files.video import Region
    except ModuleNotFoundError as error:
        raise UsageError(f"{error.name} is missing: install wardflow with its extra, as '.[ultrasound]'") from error
    ultrasound.ultrasound(videos, out, Region(*box), pixel_mm, fps, vitals, at or [])
