"""Reads delimited text as people save it: finds its encoding, delimiter, decimal mark and header."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TextIO, cast

import numpy as np
import pandas as pd

from wardflow.devices.files.contents import Column
from wardflow.devices.files.encodings import detect_encoding
from wardflow.models.dsp.numeric import Floats

HEAD_BYTES = 2**18  # the header and the first rows of data must lie within these
HEAD_LINES = 300
BLOCK_CHARACTERS = 2**22
MAX_COLUMNS = 1000
MAX_TIME_LENGTH = 40
DELIMITERS = ("\t", ";", ",", "|", " ")
BLANKS = ("", "-", "--", "---", "?", ".", "nan", "na", "n/a", "#n/a", "null", "none")
MAX_UNREADABLE_SHARE = 0.02  # of a column's cells
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_CLOCK_TIME = re.compile(r"[\d\W]*(\w{3}[\d\W]+)?T?\d+:\d\d[\d\W]*(Z|[AP]M)?\W*", re.IGNORECASE)
_SURE_DECIMAL_COMMA = re.compile(r"-?(0,\d+|\d+,(\d\d?|\d{4,}))")  # unlike 1,234


@contextmanager
def _open_bytes(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    """Open a file for reading, and decompress it if it is gzipped."""
    with path.open("rb") as file:
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip data is cut short or damaged ({error})") from error


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _is_data(cells: list[str]) -> bool:
    """Return whether at least half of a row's filled cells are numbers."""
    filled = [cell for cell in cells if cell.casefold() not in BLANKS]
    numbers = [cell for cell in filled if _NUMBER.fullmatch(cell)]
    return bool(filled) and 2 * len(numbers) >= len(filled)


def _is_entry(cells: list[str], known: list[bool]) -> bool:
    """Return whether a row that is mostly words or empty has a time, or two numbers, under the known labels."""
    wanted = [cell for cell, is_known in zip(cells, known, strict=False) if is_known and len(cell) < MAX_TIME_LENGTH]
    return any(map(_CLOCK_TIME.fullmatch, wanted)) or sum(bool(_NUMBER.fullmatch(cell)) for cell in wanted) >= 2


def _read_head(path: Path) -> tuple[str, list[str]]:
    """Return a text file's encoding and its first lines."""
    with _open_bytes(path) as file:
        head = file.read(HEAD_BYTES)
    encoding = detect_encoding(head)
    text = head.decode(encoding, errors="replace")
    if not text.strip():
        raise ValueError("the file is empty")
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise ValueError(
            "the file is binary, but its name does not end in .hea, .edf, .bdf, .acq or .vital; "
            "rename it if it is in one of those formats, or export it as CSV"
        )
    lines = re.split(r"\r\n|\r|\n", text)
    if len(head) == HEAD_BYTES:
        lines.pop()  # the last line is probably cut short
    lines = lines[:HEAD_LINES]
    too_long = [number for number, line in enumerate(lines, start=1) if len(line) > csv.field_size_limit()]
    if too_long or not lines:
        raise ValueError(
            f"line {min(too_long, default=1)} is longer than {csv.field_size_limit()} characters; "
            "write one row for each sample"
        )
    while not lines[-1].strip() and len(lines) > 1:
        lines.pop()
    return encoding, lines


def _delimiter(lines: list[str]) -> str:
    """Return the first delimiter that is in most of the later lines, which are past any title."""
    later = [line.strip(" ") for line in lines[len(lines) // 2 :] if line.strip()]
    shares = {mark: sum(mark in line for line in later) / max(len(later), 1) for mark in DELIMITERS}
    for min_share in (0.7, 0.45):  # the second is for a short file with a footer
        for mark in DELIMITERS:
            if shares[mark] > min_share:
                return mark
    return ";"  # there is one column, and a comma in it would be a decimal mark


def _find_header(rows: list[list[str]], is_known: Callable[[str], bool]) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and of the first row of data.

    The header is the row with the most known labels. If no label is known, it is the last text above the data.
    """
    known_counts = [0 if _is_data(row) else sum(map(is_known, row)) for row in rows]
    header = known_counts.index(max(known_counts)) if max(known_counts) else None
    below_header = range(0 if header is None else header + 1, len(rows))
    known = [] if header is None else list(map(is_known, rows[header]))
    first = next((k for k in below_header if _is_data(rows[k]) or _is_entry(rows[k], known)), None)
    if first is None:
        raise ValueError(f"the file has no rows of numbers in its first {HEAD_LINES} lines")
    if header is None:
        header = next((k for k in reversed(range(first)) if any(rows[k])), None)
    return header, first


def _columns(rows: list[list[str]], header: int | None, first: int) -> list[Column]:
    """Label the columns from the header, or else by number. A row of text under the header gives their units."""
    if header is None:
        return [Column(str(k + 1)) for k in range(len(rows[first]))]
    unit_row = next((row for row in rows[header + 1 : first] if any(map(str.isalpha, "".join(row)))), [])
    units = [unit.strip("[]()' ") for unit in unit_row] + [""] * len(rows[header])
    return [Column(label.strip("#' "), unit) for label, unit in zip(rows[header], units, strict=False)]


def _decimal_mark(rows: list[list[str]], delimiter: str) -> str:
    numbers = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    if delimiter == ",":  # a comma inside a cell was quoted, and may separate thousands
        has_decimal_comma = any(_SURE_DECIMAL_COMMA.fullmatch(cell) for cell in numbers)
    else:
        has_decimal_comma = sum("," in cell for cell in numbers) > sum("." in cell for cell in numbers)
    return "," if has_decimal_comma else "."


class Derived(NamedTuple):
    """A column whose cells are worked out from those of the file's column at `source`."""

    source: int
    convert: Callable[["pd.Series[Any]"], "pd.Series[Any]"]


@dataclass(frozen=True)
class Table:
    """The layout of a delimited text file, and ways to read its columns."""

    path: Path
    encoding: str
    delimiter: str
    decimal: str
    first_line: int  # of the data, counted from 1
    columns: list[Column]
    has_header: bool
    # By position, the columns that have their own way to turn cells into numbers.
    readers: Mapping[int, Callable[["pd.Series[Any]"], Floats]] = field(default_factory=dict)
    # By position, the columns that are not read as the file has them. Any that the file lacks come last.
    derived: Mapping[int, Derived] = field(default_factory=dict)

    @classmethod
    def open(cls, path: Path, is_known: Callable[[str], bool]) -> "Table":
        """Work out a file's layout from its first lines.

        `is_known` says whether a label is one that the caller looks for. That tells the header from a title.
        """
        encoding, lines = _read_head(path)
        delimiter = _delimiter(lines)
        rows = [_split(line, delimiter) for line in lines]
        header, first = _find_header(rows, is_known)
        columns = _columns(rows, header, first)
        if len(columns) > MAX_COLUMNS:
            raise ValueError(
                f"the file has {len(columns)} columns, and the limit is {MAX_COLUMNS}; "
                "write one column for each channel, and one row for each sample"
            )
        decimal = _decimal_mark(rows[first:], delimiter)
        return cls(path, encoding, delimiter, decimal, first + 1, columns, has_header=header is not None)

    @contextmanager
    def _text(self) -> Iterator[TextIO]:
        """Open the file as text, at its first line of data."""
        with _open_bytes(self.path) as file:
            text = io.TextIOWrapper(file, self.encoding, errors="replace")
            for _ in range(self.first_line - 1):
                text.readline()
            yield text

    def blocks(self, positions: Iterable[int], size: int = BLOCK_CHARACTERS) -> Iterator[pd.DataFrame]:
        """Yield the chosen columns, indexed by line number, in blocks of about `size` characters."""
        line = self.first_line
        sources = {k: self.derived[k].source if k in self.derived else k for k in sorted(set(positions))}
        width = len(self.columns) - sum(k != each.source for k, each in self.derived.items())
        # pandas counts the columns in the first row, so each block starts with a full row, which is then dropped.
        full_row = self.delimiter.join(["nan"] * width)
        with self._text() as text:
            while block := text.read(size):
                rest_of_line = text.readline(HEAD_BYTES)
                if len(rest_of_line) == HEAD_BYTES:
                    long_line = line + block.count("\n")
                    raise ValueError(
                        f"line {long_line} is longer than {HEAD_BYTES} characters; write one row for each sample"
                    )
                block += rest_of_line
                cells = pd.read_csv(
                    io.BytesIO(f"{full_row}\n{block}".encode()),
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    decimal=self.decimal,
                    header=None,
                    names=range(width),
                    usecols=sorted(set(sources.values())),
                    index_col=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    low_memory=False,
                ).iloc[1:]
                cells.index += line - 1
                line += len(cells)
                yield self._with_derived(cells, sources) if self.derived else cells

    def _with_derived(self, cells: pd.DataFrame, sources: Mapping[int, int]) -> pd.DataFrame:
        """Return the columns at the keys of `sources`, given the file's columns at its values."""
        columns = {k: cells[source] for k, source in sources.items()}
        derived = {k: each.convert(columns[k]) for k, each in self.derived.items() if k in columns}
        return pd.DataFrame(columns | derived)

    def whole(self, positions: Iterable[int], max_rows: int) -> pd.DataFrame:
        """Read the chosen columns of a small table at once, without its empty rows."""
        blocks = []
        for block in self.blocks(positions):
            blocks.append(block.dropna(how="all"))
            if block.index[-1] > max_rows:
                raise ValueError(f"the table has over {max_rows} rows; split it, or keep fewer rows")
        return pd.concat(blocks)

    def numbers(self, cells: "pd.Series[Any]", notes: list[str]) -> Floats:
        """Convert a column to numbers. A few unreadable cells become NaN and are noted; more raise ValueError."""
        if reader := self.readers.get(cast(int, cells.name)):
            return reader(cells)
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(dtype=np.float64)
        text = cells.astype("string").str.strip().str.replace("−", "-").fillna("")
        values = pd.to_numeric(text.str.replace(self.decimal, "."), errors="coerce").astype("Float64")
        unreadable = text[values.isna() & ~text.str.casefold().isin(BLANKS)]
        if len(unreadable):
            label = self.columns[cast(int, cells.name)].label
            where = f"line {unreadable.index[0]} has {unreadable.iloc[0][:30]!r}"
            if len(unreadable) > max(MAX_UNREADABLE_SHARE * len(cells), 1):
                raise ValueError(f"the column {label!r} does not hold numbers: {where}")
            notes.append(f"{len(unreadable)} cells of {label!r} are not numbers and count as missing: {where}.")
        return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan), dtype=np.float64)
