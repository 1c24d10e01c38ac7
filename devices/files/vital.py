"""Reads Vital Recorder's files. The vitaldb library can only read a track whole."""

import io
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import vitaldb

from wardflow.devices.files.contents import Column, Contents, Piece, library_errors
from wardflow.devices.files.trends import quantity_of

WAVE, NUMBER = 1, 2  # the format's types of track
NUMBER_TTL_S = 5  # a cuff's held values come at uneven times, so gaps up to this long are filled
MAX_DURATION_S = 8 * 86_400


def _load(path: Path, **options: object) -> Any:
    with redirect_stdout(io.StringIO()) as printed:  # the library prints its errors
        loaded = vitaldb.VitalFile(str(path.absolute()), **options)
    if printed.getvalue() or not loaded.trks:
        raise ValueError(printed.getvalue().strip() or "the file has no tracks")
    return loaded


def open_vital(path: Path) -> Contents:
    with library_errors(".vital data"):
        described = _load(path, header_only=True)
        tracks = {name: track for name, track in described.trks.items() if track.type in (WAVE, NUMBER)}
        columns = [Column(name, t.unit, t.srate if t.type == WAVE else 1.0) for name, t in tracks.items()]
        began = datetime.fromtimestamp(described.dtstart, UTC)

    def read(positions: Sequence[int]) -> Iterator[Piece]:
        with library_errors(".vital data"):
            loaded = _load(path, track_names=[columns[k].label for k in positions])
            if loaded.dtend - loaded.dtstart > MAX_DURATION_S:
                raise ValueError("the file's times span over a week")
            for k in positions:
                name = columns[k].label
                rate_hz = columns[k].rate_hz or 1.0
                samples = pd.Series(loaded.get_track_samples(name, 1 / rate_hz))
                if tracks[name].type == NUMBER and quantity_of(name):
                    samples = samples.ffill(limit=NUMBER_TTL_S)
                yield Piece(k, 0.0, rate_hz, samples.to_numpy())

    return Contents("Vital Recorder", columns, read, began)
