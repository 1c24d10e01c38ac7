"""A recording's numbers, which wait in a temporary file like its samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from wardflow.devices.files.number_names import CONSCIOUSNESS, ON_OXYGEN
from wardflow.devices.files.spill import RowSpill
from wardflow.models import NumberReading
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import CONSCIOUSNESS_LEVELS


class StoredNumbers:
    """A collection of readings that can be iterated many times. `labels` gives each measurement's columns."""

    def __init__(self, names: Sequence[str], labels: dict[str, list[str]]) -> None:
        self.labels = labels
        self.last_us = 0
        self._names = list(names)
        self._rows = RowSpill(1 + len(names))

    def add(self, rows: Floats) -> None:
        """Add rows of a time in seconds and a value for each name. Those without any value are dropped."""
        rows = rows[~np.isnan(rows[:, 1:]).all(axis=1)]
        if len(rows):
            self._rows.add(rows)
            self.last_us = round(rows[-1, 0] * SECOND_US)

    def shifted(self, shift_us: int, until_us: int) -> "StoredNumbers":
        """Return the readings with `shift_us` added to their times, without those outside 0 to `until_us`."""
        part = StoredNumbers(self._names, self.labels)
        for block in self._rows.blocks():
            time_s = block[:, 0] + shift_us / SECOND_US
            part.add(np.column_stack([time_s, block[:, 1:]])[(time_s >= 0) & (time_s <= until_us / SECOND_US)])
        return part

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[NumberReading]:
        for block in self._rows.blocks():
            for time_s, *row in block.tolist():
                # Only NaN differs from itself.
                values = {name: value for name, value in zip(self._names, row, strict=True) if value == value}
                on_oxygen = values.pop(ON_OXYGEN, None)
                level = values.pop(CONSCIOUSNESS, None)
                yield NumberReading(
                    round(time_s * SECOND_US),
                    values,
                    None if on_oxygen is None else bool(on_oxygen),
                    None if level is None else CONSCIOUSNESS_LEVELS[int(level)],
                )
