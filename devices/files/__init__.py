"""Reads recordings from files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from wardflow.devices.files.recording import Recording, RecordingError, blaming
from wardflow.models.signals import SECOND_US

__all__ = ["Recording", "RecordingError", "read_recording"]

SHORTEST_S = 1
LATEST_READING_S = 3600  # after the waveforms end; a later one is on another clock


def read_recording(
    path: Path | str,
    *,
    cuff: Path | str | None = None,
    mapping: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
) -> Recording:
    """Read a CSV file or a WFDB record, and a table of cuff readings with it. Raises RecordingError.

    `mapping` names the column for a role, or for "time". `rate_hz` stands in for a CSV file's time column.
    """
    path = Path(path)
    with blaming(path):
        recording = _read_waveforms(path, mapping or {}, rate_hz)
        if recording.duration_us < SHORTEST_S * SECOND_US:
            raise ValueError(f"it holds only {recording.duration_us / SECOND_US:.2f} s of signal")
    if cuff is None:
        return recording

    from wardflow.devices.files.cuff_table import read_cuff_table

    notes = list(recording.notes)
    with blaming(Path(cuff)):
        readings = read_cuff_table(Path(cuff), notes)
        if readings and readings[0].time_us > recording.duration_us + LATEST_READING_S * SECOND_US:
            raise ValueError("its readings all lie after the recording; times count from the first sample")
    during = tuple(reading for reading in readings if reading.time_us <= recording.duration_us + SECOND_US)
    if len(during) < len(readings):
        notes.append(f"{len(readings) - len(during)} cuff readings lie after the recording's end, and are left out.")
    return replace(recording, readings=during, notes=tuple(notes))


def _read_waveforms(path: Path, mapping: Mapping[str, str], rate_hz: float | None) -> Recording:
    # A reader's libraries take a second to import, which a worker or a gateway need not spend.
    header = path.with_suffix(".hea") if path.suffix.lower() in (".hea", ".dat", ".mat") else Path(f"{path}.hea")
    if path.suffix.lower() == ".hea" or (header.is_file() and (path.suffix in (".dat", ".mat") or not path.is_file())):
        from wardflow.devices.files.physionet import read_wfdb

        if rate_hz is not None:
            raise ValueError("a WFDB record states its own sampling rate, so --rate does not apply")
        return read_wfdb(header, mapping)

    from wardflow.devices.files.delimited import read_csv

    return read_csv(path, mapping, rate_hz)
