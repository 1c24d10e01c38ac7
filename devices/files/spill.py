"""Keeps a recording's samples and numbers out of memory."""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from wardflow.devices.files.contents import PIECE_SAMPLES
from wardflow.models import Role, Waveform
from wardflow.models.dsp.numeric import Floats

IN_MEMORY_BYTES = 2**23
ROWS_IN_MEMORY_BYTES = 2**20
BLOCK_ROWS = 2**13


class Spill:
    """A collection of waveforms that can be iterated many times, and spills to an unnamed temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 - it lives as long as this object
        self._index: list[tuple[Role, int, float, int]] = []  # each part's role, start, rate and size in bytes
        weakref.finalize(self, self._file.close)

    def add(self, waveform: Waveform) -> None:
        for first in range(0, len(waveform.samples), PIECE_SAMPLES):
            part = waveform.part(first, first + PIECE_SAMPLES)
            size = self._file.write(part.samples.tobytes())
            self._index.append((part.role, part.start_us, part.rate_hz, size))

    def __iter__(self) -> Iterator[Waveform]:
        offset = 0
        for role, start_us, rate_hz, size in self._index:
            self._file.seek(offset)
            offset += size
            yield Waveform(role, start_us, rate_hz, np.frombuffer(self._file.read(size), np.float32))


class RowSpill:
    """A table of floats that can be read many times, and spills to an unnamed temporary file."""

    def __init__(self, width: int) -> None:
        self._file = SpooledTemporaryFile(ROWS_IN_MEMORY_BYTES)  # noqa: SIM115 - it lives as long as this object
        self._width = width
        self._row_bytes = 8 * width
        self._count = 0
        weakref.finalize(self, self._file.close)

    def add(self, rows: Floats) -> None:
        self._file.seek(self._count * self._row_bytes)
        self._file.write(rows.astype(np.float64, copy=False).tobytes())
        self._count += len(rows)

    def __len__(self) -> int:
        return self._count

    def blocks(self) -> Iterator[Floats]:
        """Yield the rows in blocks, none of which is empty."""
        for first in range(0, self._count, BLOCK_ROWS):
            self._file.seek(first * self._row_bytes)
            yield np.frombuffer(self._file.read(BLOCK_ROWS * self._row_bytes), np.float64).reshape(-1, self._width)
