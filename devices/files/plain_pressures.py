"""Decides whether pressures with plain names, such as SBP and MAP, are a cuff's or an arterial line's."""

import shlex
from collections.abc import Collection, Sequence

import numpy as np

from wardflow.devices.files.number_names import CUFF_NAMES, LINE_NAMES, PLAIN_PRESSURES
from wardflow.devices.files.number_series import Series

MAX_LINE_STEP_S = 110  # a line gives a new value at least this often, and a cuff is seldom set to
MIN_LINE_STEPS = 3


def name_pressures(columns: Sequence[Series], named: Collection[str], notes: list[str]) -> dict[str, str]:
    """Return the measurement for each of PLAIN_PRESSURES. `named` holds the file's other measurements."""
    columns = sorted(columns, key=lambda series: PLAIN_PRESSURES.index(series.column.name))
    is_line, reason = _decide(columns, named)
    names = dict(zip(PLAIN_PRESSURES, LINE_NAMES if is_line else CUFF_NAMES, strict=True))
    first = columns[0].column
    other_name = (CUFF_NAMES if is_line else LINE_NAMES)[PLAIN_PRESSURES.index(first.name)]
    labels = ", ".join(repr(series.column.label) for series in columns)
    source = "an arterial line's" if is_line else "a cuff's"
    notes.append(
        f"The pressures in {labels} are read as {source}, because {reason}. "
        f"If that is wrong, name each column, as in --map {other_name}={shlex.quote(first.label)}."
    )
    return names


def _decide(columns: Sequence[Series], named: Collection[str]) -> tuple[bool, str]:
    """Return whether the columns are a line's, and the reason."""
    places = {PLAIN_PRESSURES.index(series.column.name) for series in columns}
    line_places = {k for k, name in enumerate(LINE_NAMES) if name in named}
    cuff_places = {k for k, name in enumerate(CUFF_NAMES) if name in named}
    completes_line = bool(line_places) and not places & line_places
    completes_cuff = bool(cuff_places) and not places & cuff_places
    if completes_line != completes_cuff:
        return completes_line, "they complete its other columns"
    if places & line_places and not cuff_places:
        return False, "the line has columns of its own"
    if _is_continuous(columns[0]):
        return True, "a new value comes about every minute, or more often"
    return False, "new values come minutes apart"


def _is_continuous(series: Series) -> bool:
    """Return whether most values follow the last closely, and are not merely a cuff's reading that is being held."""
    steps = quick_steps = changes = 0
    quick_s = 0.0
    last = np.empty((0, 2))
    for block in series.rows.blocks():
        pairs = np.vstack([last, block[np.isfinite(block[:, 1])]])
        gaps_s, rises = np.diff(pairs, axis=0).T
        is_quick = gaps_s <= MAX_LINE_STEP_S
        steps += len(gaps_s)
        quick_steps += int(is_quick.sum())
        quick_s += float(gaps_s[is_quick].sum())
        changes += int(np.count_nonzero(rises[is_quick]))
        last = pairs[-1:]
    is_frequent = quick_steps >= max(steps / 2, MIN_LINE_STEPS)
    is_mean_alone = series.column.name == PLAIN_PRESSURES[-1]  # which a line may give, and may keep steady for long
    return is_frequent and (is_mean_alone or changes * MAX_LINE_STEP_S >= quick_s)
