"""`wardflow inspect`: lists a file's channels, and what `analyze` would take each for."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wardflow.cli.reports.findings import format_time
from wardflow.cli.reports.page import printable
from wardflow.devices.files.contents import Contents
from wardflow.devices.files.formats import open_file
from wardflow.devices.files.gathering import read_layout
from wardflow.devices.files.layout import Layout, find_layout
from wardflow.devices.files.number_series import Series
from wardflow.devices.files.recording import Recording, errors_naming
from wardflow.devices.files.roles import unit_of
from wardflow.devices.files.stored_numbers import StoredNumbers
from wardflow.devices.playback import in_one_order
from wardflow.models.inputs import SECOND_US, format_duration
from wardflow.models.outputs import to_datetime

MAX_MEASURED_ROWS = 2000  # the rows' spacing is taken from this many


def print_channels(path: Path, mapping: Mapping[str, str], rate_hz: float | None) -> None:
    """Print the table of channels. Of waveforms only the beginning is read, so `analyze` may yet find a fault."""
    notes: list[str] = []
    mapping = dict(mapping)
    with errors_naming(path):
        contents = open_file(path, mapping.pop("time", None), rate_hz, notes)
        began = contents.began
        layout = find_layout(contents, mapping, notes)
        roles = {k: f"cuff {quantity}" for k, quantity in layout.cuffs.quantities.items()}
        roles |= {choice.position: role for role, choice in layout.waveforms.items()}
        roles |= {column.position: column.name for column in layout.numbers}
        try:
            if layout.numbers and not layout.waveforms:
                recording = read_layout(contents, layout, notes)
                began = to_datetime(recording.start_us) if recording.start_us else None
                roles |= _decided_roles(layout, recording)
                notes.insert(0, _describe_rows(recording))
            elif contents.csv or layout.numbers:
                rate_hz = _read_beginning(contents, layout, roles, notes) if roles else rate_hz
        except ValueError as error:
            notes.append(f"It cannot be read as it is: {error}")
    if not roles:
        notes.append("No channel has a role. Name one with --map ROLE=COLUMN.")
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(f"{path.name}: {contents.format}") + (f", from {began}" if began else ""), style="bold")
    console.print(_table(contents, layout, roles, rate_hz), *map(printable, dict.fromkeys(notes)), sep="\n")


def _table(contents: Contents, layout: Layout, roles: Mapping[int, str], rate_hz: float | None) -> Table:
    table = Table("#", "Channel", "Unit", "Rate, Hz", "Role", box=None, pad_edge=False)
    table.columns[1].overflow = "fold"
    units = {column.position: column.unit for column in layout.numbers}
    for k, column in enumerate(contents.columns):
        column_rate_hz = column.rate_hz or rate_hz
        rate = f"{column_rate_hz:.6g}" if column_rate_hz else "by row" if layout.is_trend_table else "unknown"
        cells = (str(k + 1), column.label, units.get(k) or unit_of(column), rate, roles.get(k, ""))
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _decided_roles(layout: Layout, recording: Recording) -> dict[int, str]:
    """Return what each column of numbers turned out to be, now that its values have been read."""
    labels = recording.numbers.labels if isinstance(recording.numbers, StoredNumbers) else {}
    names = {label: name for name, listed in labels.items() for label in listed}
    return {column.position: names.get(column.label, "") for column in layout.numbers}


def _describe_rows(recording: Recording) -> str:
    rows = islice(in_one_order(recording.readings, recording.numbers), MAX_MEASURED_ROWS)
    steps_s = np.diff([reading.time_us / SECOND_US for reading in rows])
    if not len(steps_s):
        return "It has one row of numbers."
    length = format_time(recording.duration_us / SECOND_US)
    return f"Its numbers span {length}, and usually come {format_duration(float(np.median(steps_s)))} apart."


def _read_beginning(contents: Contents, layout: Layout, roles: dict[int, str], notes: list[str]) -> float | None:
    """Return the first samples' rate, and take the role from any column of numbers that holds a waveform."""
    unsure = {column.position: Series(column) for column in layout.numbers if column.may_be_waveform}
    if contents.csv:
        contents.csv.read_as_numbers({column.position: column.name for column in layout.numbers})
    positions = sorted(roles if contents.csv else unsure)
    rate_hz = None
    for piece in islice(contents.read(positions), len(positions)):
        rate_hz = piece.rate_hz
        if series := unsure.get(piece.position):
            series.add_piece(piece)
            if series.is_waveform:
                roles.pop(piece.position, None)
                notes.append(f"{series.column.label!r} is left out: it holds a waveform, and not a rate.")
    return rate_hz if contents.csv else None
