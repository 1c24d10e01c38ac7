"""Keeps a recording's samples out of memory."""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from wardflow.devices.files.contents import PIECE
from wardflow.models import Role, Waveform

IN_MEMORY_BYTES = 2**23


class Spill:
    """Waveforms that can be gone through many times. Most wait in a temporary file, which has no name."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 - it lives as long as this object
        self._index: list[tuple[Role, int, float, int]] = []
        weakref.finalize(self, self._file.close)

    def add(self, waveform: Waveform) -> None:
        for first in range(0, len(waveform.samples), PIECE):
            part = waveform.part(first, first + PIECE)
            self._index.append((part.role, part.start_us, part.rate_hz, self._file.write(part.samples.tobytes())))

    def __iter__(self) -> Iterator[Waveform]:
        offset = 0
        for role, start_us, rate_hz, size in self._index:
            self._file.seek(offset)
            offset += size
            yield Waveform(role, start_us, rate_hz, np.frombuffer(self._file.read(size), np.float32))
