"""`wardflow inspect`: lists a file's channels, and the role that `analyze` would give each."""

from collections.abc import Mapping
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from wardflow.devices.files.formats import open_file
from wardflow.devices.files.layout import find_layout
from wardflow.devices.files.recording import errors_naming
from wardflow.devices.files.roles import unit_of


def print_channels(path: Path, mapping: Mapping[str, str], rate_hz: float | None) -> None:
    """Print the table of channels. Only the file's beginning is read, so `analyze` may yet find a fault further on."""
    notes: list[str] = []
    mapping = dict(mapping)
    with errors_naming(path):
        contents = open_file(path, mapping.pop("time", None), rate_hz, notes)
        layout = find_layout(contents, mapping, notes)
        roles = {k: f"cuff {quantity}" for k, quantity in layout.cuffs.quantities.items()}
        roles |= {choice.position: role for role, choice in layout.waveforms.items()}
        roles |= {column.position: column.name for column in layout.numbers}
        if contents.format == "CSV" and not rate_hz and not layout.is_trend_table:
            try:
                rate_hz = next(contents.read(sorted(roles))).rate_hz
            except ValueError as error:
                notes.append(f"It cannot be read as it is: {error}")
    table = Table("#", "Channel", "Unit", "Rate, Hz", "Role", box=None, pad_edge=False)
    table.columns[1].overflow = "fold"
    for k, column in enumerate(contents.columns):
        column_rate_hz = column.rate_hz or rate_hz
        rate = f"{column_rate_hz:.6g}" if column_rate_hz else "unknown"
        cells = (str(k + 1), column.label, unit_of(column), rate, roles.get(k, ""))
        table.add_row(*(Text(_printable(cell)) for cell in cells))
    if not roles:
        notes.append("No channel has a role. Name one with --map ROLE=COLUMN.")
    console = Console(markup=False, highlight=False, emoji=False)
    began = f", from {contents.began}" if contents.began else ""
    console.print(f"{path.name}: {contents.format}{began}", style="bold")
    console.print(table, *notes, sep="\n")


def _printable(text: str) -> str:
    """Escape control characters, so that a file's labels cannot command the terminal."""
    return text if text.isprintable() else repr(text)
