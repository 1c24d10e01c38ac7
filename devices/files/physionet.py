"""Reads a record in PhysioNet's WFDB format, of one segment or many."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import wfdb

from wardflow.devices.files.contents import PIECE_SAMPLES, Column, Contents, Piece, library_errors


def _exact_rate(rate_hz: float) -> float:
    """Undo the rounding of a rate such as 0.0166667 Hz, which would make the rows drift off their minutes."""
    if 0 < rate_hz < 1 and math.isclose(1 / rate_hz, round(1 / rate_hz), rel_tol=1e-4):
        return 1 / round(1 / rate_hz)
    return rate_hz


def open_wfdb(header: Path) -> Contents:
    name = str(header.absolute().with_suffix(""))
    with library_errors("WFDB header"):
        described = wfdb.rdheader(name, rd_segments=True)
        parts = [segment for segment in getattr(described, "segments", [described]) if segment]
        # The first segment lists every signal. If it is only a layout its units may be defaults, so later ones win.
        units = {label: unit for part in parts for label, unit in zip(part.sig_name, part.units, strict=True)}
        frame_hz = _exact_rate(described.fs)
        columns = [
            Column(label or "", unit if len(parts) == 1 else units[label], float(frame_hz * (per_frame or 1)))
            for label, unit, per_frame in zip(parts[0].sig_name, parts[0].units, parts[0].samps_per_frame, strict=True)
        ]

    def read(positions: Sequence[int]) -> Iterator[Piece]:
        for first in range(0, described.sig_len or 1, PIECE_SAMPLES):
            stop = min(first + PIECE_SAMPLES, described.sig_len) if described.sig_len else None
            with library_errors("WFDB signal file"):
                record = wfdb.rdrecord(name, first, stop, channels=list(positions), smooth_frames=False)
            for position, samples in zip(positions, record.e_p_signal, strict=True):
                yield Piece(position, first / frame_hz, columns[position].rate_hz or 0.0, samples)

    return Contents("WFDB", columns, read, described.base_datetime)
