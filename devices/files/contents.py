"""What every reader gives: a file's channels, and a way to read some of them a piece at a time."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LATEST_US
from wardflow.models.outputs import to_us

if TYPE_CHECKING:
    from wardflow.devices.files.delimited import CsvFile

PIECE_SAMPLES = 2**17  # about how many samples of a channel are read at once


class Column(NamedTuple):
    """One channel of a file, as its header describes it."""

    label: str
    unit: str = ""  # only if the file states it separately from the label
    rate_hz: float | None = None  # if the file states it


class Piece(NamedTuple):
    """Evenly spaced samples of the column at `position`. The pieces of one column come in order of time."""

    position: int
    start_s: float
    rate_hz: float
    samples: Floats


class Contents(NamedTuple):
    """An open file. `read` takes the positions of the wanted columns, and yields their pieces."""

    format: str
    columns: list[Column]
    read: Callable[[Sequence[int]], Iterator[Piece]]
    began: datetime | None = None
    csv: "CsvFile | None" = None  # a table can also hold words, and rows at uneven times

    @property
    def start_us(self) -> int:
        """The time of the first sample, or 0 if the file does not say. A time without a zone is taken as UTC."""
        if self.began is None:
            return 0
        start_us = to_us(self.began.replace(tzinfo=self.began.tzinfo or UTC))
        return start_us if 0 < start_us < LATEST_US else 0


@contextmanager
def library_errors(part: str) -> Iterator[None]:
    """Turn any failure of a format's library into a ValueError that says which `part` of the file is damaged.

    On a damaged file, these libraries raise whatever exception their parsing happens to cause.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise ValueError(f"the {part} is damaged or cut short ({cause}); copy or export it again") from error
