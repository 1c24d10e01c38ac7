"""Converts the cells of a table's column of numbers or observations. An unreadable cell never costs its row."""

from typing import Any

import numpy as np
import pandas as pd

from wardflow.devices.files.number_names import CONSCIOUSNESS, ON_OXYGEN
from wardflow.devices.files.table import BLANKS
from wardflow.models.dsp.numeric import Floats
from wardflow.models.measurements import CONSCIOUSNESS_LEVELS

_AIR = ("0", "0.0", "no", "n", "false", "off", "air", "room air", "ra")
_OXYGEN = ("1", "1.0", "yes", "y", "true", "on", "oxygen", "o2", "on oxygen")
_FLOWS = [f"{litres}{ending}" for litres in range(1, 16) for ending in ("", ".0")]  # a larger one may be a saturation
_LITRES = r"^(\d*[.,]?\d+) ?(?:l|lpm|litres?|liters?)\b"  # as in "0.5 L/min" and "4L NC"
_OTHER_LEVELS = {"confusion": "confused", "new confusion": "confused", "verbal": "voice"}
# A level of consciousness is kept as its place in CONSCIOUSNESS_LEVELS. A chart may give only its initial.
_LEVELS = {word: k for k, level in enumerate(CONSCIOUSNESS_LEVELS) for word in (level, level[0])}
WORDS = {
    ON_OXYGEN: dict.fromkeys(_AIR, 0) | dict.fromkeys((*_OXYGEN, *_FLOWS), 1),
    CONSCIOUSNESS: _LEVELS | {word: _LEVELS[level] for word, level in _OTHER_LEVELS.items()},
}
_EXPECTED = {ON_OXYGEN: "yes or no", CONSCIOUSNESS: f"one of {', '.join(CONSCIOUSNESS_LEVELS)}"}


class CellReader:
    """Converts one column, a block at a time, and counts the cells that it could not read."""

    def __init__(self, label: str, name: str) -> None:
        self._label = label
        self._name = name
        self._unreadable = 0
        self._first_unreadable = ""

    def __call__(self, cells: "pd.Series[Any]") -> Floats:
        """Return the cells' values, with NaN for each that is empty or unreadable."""
        if self._name not in WORDS and cells.dtype.kind in "iuf":
            return cells.to_numpy(dtype=np.float64)
        text = cells.astype("string").str.strip().fillna("")
        words = text.str.normalize("NFKC").str.casefold()
        if self._name in WORDS:
            values = words.str.rstrip(".").map(WORDS[self._name]).astype("Float64")
            if self._name == ON_OXYGEN:
                litres = words.str.extract(_LITRES)[0].str.replace(",", ".").astype("Float64")
                values = values.fillna((litres > 0).astype("Float64"))
        else:
            # No measurement reaches a thousand, so a comma can only be a decimal mark.
            digits = words.str.replace(",", ".").str.replace("−", "-").str.rstrip("% ")
            values = pd.to_numeric(digits, errors="coerce")
        unreadable = text[values.isna() & ~words.isin(BLANKS)]
        if len(unreadable) and not self._unreadable:
            self._first_unreadable = f"line {unreadable.index[0]} has {unreadable.iloc[0][:30]!r}"
        self._unreadable += len(unreadable)
        return np.asarray(values.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan), dtype=np.float64)

    def notes(self) -> list[str]:
        if not self._unreadable:
            return []
        expected = _EXPECTED.get(self._name, "a number")
        count = "1 cell" if self._unreadable == 1 else f"{self._unreadable} cells"
        return [f"Left out {count} of {self._label!r} for not being {expected}: {self._first_unreadable}."]
