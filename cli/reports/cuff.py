"""`wardflow cuff`: reads blood pressure from each deflation of a cuff, and a pressure wave from a cuff held steady."""

import csv
from collections.abc import Iterator
from pathlib import Path

import msgspec
import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.reports.page import format_duration
from wardflow.devices import Recording
from wardflow.models import CuffReading
from wardflow.models.cuff import held_cuff
from wardflow.models.cuff.oscillometry import SpoiledError, cycles, is_measurement, read_deflation
from wardflow.models.dsp.grid import GRID_HZ
from wardflow.models.inputs import SECOND_US, usual_mean_mmhg


def parse_reading(text: str, flag: str = "--reading") -> CuffReading:
    """Parse SYSTOLIC/DIASTOLIC/MEAN, in which the mean may be left out. `flag` is named in the error."""
    try:
        systolic, diastolic, *rest = map(float, text.split("/"))
        (mean,) = rest or [usual_mean_mmhg(systolic, diastolic)]
        return CuffReading(0, systolic, diastolic, mean)
    except ValueError as error:
        raise UsageError(f"{flag} takes SYSTOLIC/DIASTOLIC/MEAN in mmHg, such as 120/70/88, not {text!r}") from error


def report_cuff(
    path: Path, recording: Recording, as_json: bool, waveform: Path | None, given: CuffReading | None
) -> None:
    """Print the readings, and write the held cuff's wave to `waveform` if it is named. `given` calibrates that wave."""
    if "cuff" not in recording.columns:
        raise UsageError(f"{path}: it has no channel of raw cuff pressure. Name one with --map cuff=COLUMN.")
    readings: list[CuffReading] = []
    spoiled: list[tuple[int, str]] = []  # when each unreadable deflation ended, and why it is unreadable
    for cycle in cycles(recording.frames(), "cuff"):
        if is_measurement(cycle.pressure):
            try:
                readings.append(read_deflation(cycle.pressure, cycle.end_s * SECOND_US))
            except SpoiledError as error:
                spoiled.append((cycle.end_s, str(error)))
    if not readings and not given:
        if not spoiled:
            raise UsageError(f"{path}: no reading: the cuff is never inflated and let down")
        end_s, reason = spoiled[0]
        raise UsageError(f"{path}: no reading: the deflation that ends at {end_s} s is spoiled: {reason}")
    if waveform:
        _write_waveform(path, recording, waveform, [given] if given else readings)
    if as_json:
        _print_json(readings, spoiled)
    else:
        _print_lines(readings, spoiled)


def _print_json(readings: list[CuffReading], spoiled: list[tuple[int, str]]) -> None:
    entries = []
    for reading in readings:
        pressures = {name: getattr(reading, name) for name in ("systolic_mmhg", "diastolic_mmhg", "mean_mmhg")}
        entries.append({"time_s": reading.time_us // SECOND_US, **pressures})
    refused = [{"time_s": time_s, "reason": reason} for time_s, reason in spoiled]
    typer.echo(msgspec.json.encode({"readings": entries, "refused": refused}))


def _print_lines(readings: list[CuffReading], spoiled: list[tuple[int, str]]) -> None:
    lines = [(time_s, f"no reading: {reason}") for time_s, reason in spoiled]
    for reading in readings:
        text = f"{reading.systolic_mmhg}/{reading.diastolic_mmhg} mmHg, mean {reading.mean_mmhg}"
        lines.append((reading.time_us // SECOND_US, text))
    for time_s, text in sorted(lines):
        typer.echo(f"{format_duration(time_s)}  {text}")


def _wave_rows(recording: Recording, readings: list[CuffReading]) -> Iterator[tuple[str, str]]:
    """Yield the time and pressure of each sample while the cuff is held. The nearest reading calibrates each hold."""
    for cycle in cycles(recording.frames(), "cuff"):
        if held := held_cuff.held_stretch(cycle.pressure):
            nearest = min(readings, key=lambda reading: abs(reading.time_us - cycle.start_s * SECOND_US))
            try:
                wave = held_cuff.calibrate(cycle.pressure[held], nearest)
            except SpoiledError as error:
                typer.echo(f"wardflow: the hold from {cycle.start_s} s is left out: {error}", err=True)
                continue
            for index, mmhg in enumerate(wave, held.start):
                yield f"{cycle.start_s + index / GRID_HZ:.2f}", f"{mmhg:.1f}"


def _write_waveform(path: Path, recording: Recording, out: Path, readings: list[CuffReading]) -> None:
    rows = _wave_rows(recording, readings)
    if (first := next(rows, None)) is None:
        raise UsageError(f"{path}: the cuff is never held steady, with a clear pulse, for ten seconds")
    try:
        with out.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerows([("time_s", "arterial_mmhg"), first])
            writer.writerows(rows)
    except OSError as error:
        raise UsageError(f"{out}: cannot write there: {error.strerror}") from error
