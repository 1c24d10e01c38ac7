"""Reads the columns that a file's layout chooses, and gathers them into a `Recording`."""

import math
from collections.abc import Mapping

import numpy as np

from wardflow.devices.files.contents import Contents, Piece
from wardflow.devices.files.layout import Layout, find_layout
from wardflow.devices.files.number_names import CUFF_NAMES, LINE_NAMES
from wardflow.devices.files.number_series import Series
from wardflow.devices.files.numbers import gather_numbers
from wardflow.devices.files.recording import Recording
from wardflow.devices.files.roles import list_labels
from wardflow.devices.files.spill import Spill
from wardflow.models import Role, Waveform
from wardflow.models.inputs import MAX_RATE_HZ, RATE_TOLERANCE, SECOND_US

MIN_DURATION_S = 1
MAX_DURATION_S = 366 * 86_400
MAX_FILE_RATE_HZ = 50_000  # up to this rate, a channel is averaged down to one that a monitor takes


def gather(contents: Contents, mapping: Mapping[str, str], notes: list[str]) -> Recording:
    """Read a file's waveforms, cuff readings and numbers. Raises ValueError if it has none."""
    return read_layout(contents, find_layout(contents, mapping, notes), notes)


def read_layout(contents: Contents, layout: Layout, notes: list[str]) -> Recording:
    """Read the columns that have a use in `layout`. Raises ValueError if they hold nothing to monitor."""
    if not (layout.has_signal or layout.cuffs.quantities or layout.numbers):
        raise _nothing_to_monitor(contents, notes)
    series = {column.position: Series(column) for column in layout.numbers}
    spill = Spill()
    if contents.csv:
        contents.csv.read_as_numbers({column.position: column.name for column in layout.numbers})
    if layout.is_trend_table:
        start_us = _read_rows(contents, series)
    else:
        start_us = contents.start_us
        _read_pieces(contents, layout, spill, series, notes)
    if contents.csv:
        notes += contents.csv.notes_on_cells()
    numbers, readings = gather_numbers(list(series.values()), bool(layout.cuffs.quantities), notes)
    readings = readings or layout.cuffs.readings(notes)
    if not (layout.has_signal or readings or numbers):
        if layout.cuffs.quantities or not all(each.is_waveform for each in series.values()):
            labels = list_labels(contents.columns)
            causes = " ".join(["", *notes]) if notes else ""
            raise ValueError(
                f"the file has no usable waveform, cuff reading or number; its channels are {labels}.{causes}"
            )
        raise _nothing_to_monitor(contents, notes)
    if numbers or not layout.waveforms:
        _note_unused(contents, layout, notes)
    labels_by_role = {role: choice.label for role, choice in layout.waveforms.items()}
    recording = Recording(spill, labels_by_role, readings, start_us, numbers=numbers if numbers.labels else ())
    if recording.duration_us < MIN_DURATION_S * SECOND_US and not readings and (layout.waveforms or not numbers):
        raise ValueError(
            f"the file holds only {recording.duration_us / SECOND_US:.2f} s of signal, and {MIN_DURATION_S} s is needed"
        )
    return recording


def _nothing_to_monitor(contents: Contents, notes: list[str]) -> ValueError:
    advice = "Name a waveform or a vital sign with --map ROLE=COLUMN, such as --map ppg=2 or --map pulse_rate_bpm=2."
    return ValueError(
        f"no PPG, PVDF, arterial pressure or cuff channel among {list_labels(contents.columns)}, and no vital sign. "
        + " ".join([*notes, advice])
    )


def _read_pieces(
    contents: Contents, layout: Layout, spill: Spill, series: Mapping[int, Series], notes: list[str]
) -> None:
    """Read evenly spaced samples into `spill`, the layout's cuff channels and `series`."""
    roles = {choice.position: role for role, choice in layout.waveforms.items()}
    for piece in contents.read(sorted({*roles, *layout.cuffs.quantities, *series})):
        if not (piece.rate_hz > 0 and 0 <= piece.start_s + len(piece.samples) / piece.rate_hz <= MAX_DURATION_S):
            label = contents.columns[piece.position].label
            raise ValueError(f"the times of {label!r} go backwards or span over a year; check the file's clock")
        if role := roles.get(piece.position):
            spill.add(_waveform(role, piece, layout.waveforms[role].scale, notes))
        elif piece.position in series:
            series[piece.position].add_piece(piece)
        elif len(piece.samples):
            layout.cuffs.add(piece)


def _read_rows(contents: Contents, series: Mapping[int, Series]) -> int:
    """Read a table of trends into `series`. Return the time of its first row, or 0 if it has no clock."""
    assert contents.csv is not None
    table = contents.csv.trend_rows(list(series))
    names = [each.column.name for each in series.values()]
    is_own_output = "pressure_source" in [column.label for column in contents.columns]
    for rows, rate_hz in table:
        if rows[-1, 0] > MAX_DURATION_S:
            raise ValueError("the times span over a year; check the file's clock, and the unit of its time column")
        if is_own_output and LINE_NAMES[-1] in names and CUFF_NAMES[-1] in names:
            # In vitals.csv, the general pressure columns repeat a cuff reading unless there is a line.
            is_copy = rows[:, 1 + names.index(LINE_NAMES[-1])] == rows[:, 1 + names.index(CUFF_NAMES[-1])]
            rows[np.ix_(is_copy, [k for k, name in enumerate(names, start=1) if name in LINE_NAMES])] = np.nan
        for k, each in enumerate(series.values(), start=1):
            each.add(rows[:, 0], rows[:, k], rate_hz)
    return table.start_us


def _note_unused(contents: Contents, layout: Layout, notes: list[str]) -> None:
    """Name the columns that are not read, unless a note has already said why."""
    used = {choice.position for choice in layout.waveforms.values()} | {each.position for each in layout.numbers}
    used |= {*layout.cuffs.quantities, *(contents.csv.time_positions if contents.csv else ())}
    explained = " ".join(notes)
    others = [column for k, column in enumerate(contents.columns) if k not in used and column.label]
    if unused := [column for column in others if f"{column.label!r} is left out" not in explained]:
        notes.append(f"Not used: {list_labels(unused)}.")


def _waveform(role: Role, piece: Piece, scale: float, notes: list[str]) -> Waveform:
    """Scale a piece to its role's unit, and average it down if it is sampled too fast for a monitor."""
    _, start_s, rate_hz, samples = piece
    with np.errstate(all="ignore"):
        if MAX_RATE_HZ * (1 + RATE_TOLERANCE) < rate_hz <= MAX_FILE_RATE_HZ:
            factor = math.ceil(rate_hz / MAX_RATE_HZ)
            whole_groups = samples[: len(samples) // factor * factor]
            samples = whole_groups.reshape(-1, factor).mean(axis=1)
            rate_hz = rate_hz / factor
            notes.append(f"Samples at {piece.rate_hz:.0f} Hz are averaged down to {rate_hz:.0f} Hz.")
        return Waveform(role, round(start_s * SECOND_US), float(rate_hz), (samples * scale).astype(np.float32))
