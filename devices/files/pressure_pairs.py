"""Splits a table's column of pressures that are written as on a chart, such as 120/80 or 120/80 (93)."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from wardflow.devices.files.contents import Column
from wardflow.devices.files.number_names import CUFF_NAMES, LINE_NAMES, PLAIN_PRESSURES, match_label
from wardflow.devices.files.roles import split_unit, unit_of
from wardflow.devices.files.table import HEAD_BYTES, Derived, Table

_NUMBER = r"(\d+(?:[.,]\d+)?)"
# A pressure that was taken by feeling the pulse has no diastolic, and is written as 80/P or 80/-.
_PAIR = rf"(?i)^\s*{_NUMBER}\s*/\s*(?:{_NUMBER}|[a-z?-]*)\s*(?:[(/]\s*{_NUMBER}\s*\)?)?\s*(?:mm ?hg)?\s*$"


def split_pressure_pairs(table: Table) -> Table:
    """Return the table with each such column as its systolic pressure, and the other two as new columns at the end."""
    stems = {k: stem for k, column in enumerate(table.columns) if (stem := _stem(column.label))}
    head = next(table.blocks(stems, HEAD_BYTES), None) if stems else None
    if head is None:
        return table
    columns = list(table.columns)
    derived = {}
    for source, stem in stems.items():
        if head[source].dtype.kind in "iuf":
            continue
        parts = head[source].astype("string").str.extract(_PAIR)
        if parts[0].isna().all():
            continue
        unit = unit_of(columns[source])
        columns[source] = Column(f"{stem} systolic", unit)
        derived[source] = Derived(source, _systolic)
        for place in (1, 2) if parts[2].notna().any() else (1,):
            derived[len(columns)] = Derived(source, partial(_part, place))
            columns.append(Column(f"{stem} {PLAIN_PRESSURES[place]}", unit))
    return replace(table, columns=columns, derived=derived)


def _stem(label: str) -> str | None:
    """Return how the labels of a column's three parts would begin, or None if it is not named like a pressure."""
    name = split_unit(label)[0]
    if name and match_label(f"{name} systolic"):
        return name
    match = match_label(label)  # such as SBP/DBP
    return "BP" if match and match.name in (*PLAIN_PRESSURES, *LINE_NAMES, *CUFF_NAMES) else None


def _part(place: int, cells: "pd.Series[Any]") -> "pd.Series[Any]":
    return cells.astype("string").str.extract(_PAIR)[place]


def _systolic(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return each pair's first number. Any other cell stays as it is, so that a note can quote it."""
    return _part(0, cells).fillna(cells.astype("string"))
