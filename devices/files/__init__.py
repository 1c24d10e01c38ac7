"""Reads recordings from files.

`formats` picks the reader for a file. Every reader returns `Contents`: the file's channels, and a way to read them in
pieces. `layout` decides which channels to use, and `gathering` reads them into a `Recording`. This module adds what
other files hold for it.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from wardflow.devices.files.formats import open_binary, open_file, wfdb_header
from wardflow.devices.files.gathering import gather
from wardflow.devices.files.recording import Recording, RecordingError, errors_naming
from wardflow.devices.files.roles import list_labels
from wardflow.devices.files.stored_numbers import StoredNumbers
from wardflow.devices.files.trends import Trends
from wardflow.models import CuffReading
from wardflow.models.inputs import SECOND_US

__all__ = ["Recording", "RecordingError", "read_recording"]

MAX_FIRST_READING_DELAY_S = 3600  # after the waveforms end; cuff readings that begin later are on another clock


def read_recording(
    path: Path | str,
    *,
    cuff: Path | str | None = None,
    mapping: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
) -> Recording:
    """Read a recording from a CSV, WFDB, EDF, BDF, AcqKnowledge or Vital Recorder file.

    The file may hold waveforms, a monitor's numbers at any spacing, or both. Channels are recognised by their names,
    and converted to wardflow's units. Whatever the reader assumed or left out is listed in the recording's `notes`.

    Args:
        path: The file, or the name of a WFDB record.
        cuff: A file of cuff readings. They replace any readings in the recording itself.
        mapping: The column for each role or measurement whose column is not recognised by name, such as
            `{"ppg": "IR", "spo2_percent": "Ox"}`. A column is given by its name or its number, from "1". The key "time"
            gives a CSV file's time column.
        rate_hz: The sampling rate of a CSV file. With it, the file needs no time column, and any is ignored.

    Returns:
        The recording. Its samples wait in a temporary file, so a long one needs little memory.

    Raises:
        RecordingError: A file cannot be read, or holds nothing to monitor.

    Example:
        >>> from pathlib import Path
        >>> from wardflow.devices import read_recording
        >>> rows = [f"{k / 100},{k % 80}" for k in range(300)]
        >>> _ = Path("finger.csv").write_text("\\n".join(["time_s,PLETH", *rows]))
        >>> recording = read_recording("finger.csv")
        >>> recording.columns, recording.duration_us
        ({'ppg': 'PLETH'}, 3000000)
    """
    path = Path(path)
    role_columns = dict(mapping or {})
    time_column = role_columns.pop("time", None)
    notes: list[str] = []
    with errors_naming(path):
        recording = gather(open_file(path, time_column, rate_hz, notes), role_columns, notes)
        header = wfdb_header(path)
    numerics = header.with_stem(f"{header.stem}n") if header else None  # as the MIMIC databases name them
    if cuff is not None:
        recording = _with_readings(recording, Path(cuff), notes)
    elif numerics and numerics.is_file():
        try:
            recording = _with_readings(recording, numerics, notes)
            notes.append(f"The cuff readings are from {numerics.name}.")
        except RecordingError as error:
            notes.append(f"No cuff readings were taken from {error}")
    if numerics and numerics.is_file() and not recording.numbers:
        recording = _with_numbers(recording, numerics, notes)
    return replace(recording, notes=tuple(dict.fromkeys(notes)))


def _with_numbers(recording: Recording, path: Path, notes: list[str]) -> Recording:
    """Return the recording with the numbers that a WFDB numerics record holds for the same time."""
    own_notes: list[str] = []
    try:
        with errors_naming(path):
            numerics = gather(open_file(path, None, None, own_notes), {}, own_notes)
    except RecordingError as error:
        notes.append(f"No numbers were taken from {error}")
        return recording
    if not (isinstance(numerics.numbers, StoredNumbers) and numerics.numbers):
        return recording
    shift_us = numerics.start_us - recording.start_us if numerics.start_us and recording.start_us else 0
    during = numerics.numbers.shifted(shift_us, recording.duration_us)
    notes += [f"The numbers are from {path.name}.", *own_notes]
    if outside := len(numerics.numbers) - len(during):
        notes.append(f"{outside} of its rows lie outside the waveforms, and are left out. It can be analysed alone.")
    return replace(recording, numbers=during or ())


def _with_readings(recording: Recording, path: Path, notes: list[str]) -> Recording:
    """Return the recording with the cuff readings from another file in place of its own."""
    with errors_naming(path):
        readings = _read_readings(path, recording.start_us, notes)
        if readings and readings[0].time_us > recording.duration_us + MAX_FIRST_READING_DELAY_S * SECOND_US:
            raise ValueError(
                "every cuff reading is dated after the recording's end; "
                "give the times in seconds from the recording's first sample"
            )
    during = tuple(reading for reading in readings if reading.time_us <= recording.duration_us + SECOND_US)
    if len(during) < len(readings):
        notes.append(f"{len(readings) - len(during)} cuff readings lie after the recording's end, and are left out.")
    return replace(recording, readings=during)


def _read_readings(path: Path, start_us: int, notes: list[str]) -> tuple[CuffReading, ...]:
    """Read the cuff readings in a file of any format, with their times counted from `start_us`."""
    if (contents := open_binary(path, notes)) is None:
        from wardflow.devices.files.cuff_table import read_cuff_table

        return read_cuff_table(path, start_us, notes)
    trends = Trends(contents.columns)
    if not trends.quantities:
        raise ValueError(
            f"no systolic and diastolic cuff channels, such as 'NIBP Sys', among {list_labels(contents.columns)}"
        )
    for piece in contents.read(sorted(trends.quantities)):
        trends.add(piece)
    shift_us = contents.start_us - start_us if contents.start_us and start_us else 0
    readings = trends.readings(notes)
    since_start = [reading for reading in readings if reading.time_us + shift_us >= 0]
    return tuple(replace(reading, time_us=reading.time_us + shift_us) for reading in since_start)
