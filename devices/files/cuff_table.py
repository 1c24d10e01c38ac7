"""Cuff readings from a CSV file with a time, systolic, diastolic and, if it has one, mean column."""

import math
from pathlib import Path

from wardflow.devices.files import timing
from wardflow.devices.files.roles import MMHG_PER, listing, plain, split_unit
from wardflow.devices.files.table import Table
from wardflow.models import CuffReading
from wardflow.models.signals import SECOND_US

NAMES = {
    "systolic": ("systolic", "sys", "sbp", "syst", "systole", "systolicpressure", "systolicbp"),
    "diastolic": ("diastolic", "dia", "dbp", "diast", "dias", "diastole", "diastolicpressure", "diastolicbp"),
    "mean": ("mean", "map", "mbp", "meanpressure", "meanbp"),
}


def _quantity(label: str) -> str | None:
    if timing.is_time(label):
        return "time"
    name = plain(split_unit(label)[0]).removeprefix("nibp").removeprefix("nbp").removeprefix("cuff")
    return next((quantity for quantity, names in NAMES.items() if name in names), None)


def read_cuff_table(path: Path, notes: list[str]) -> tuple[CuffReading, ...]:
    """Times count from the recording's first sample, in seconds unless the column says otherwise."""
    table = Table.open(path, lambda label: _quantity(label) is not None)
    positions = {name: k for k, column in reversed(list(enumerate(table.columns))) if (name := _quantity(column.label))}
    for needed in ("time", "systolic", "diastolic"):
        if needed not in positions:
            raise ValueError(f"no {needed} column among {listing(table.columns)}")
    cells = table.read(list(positions.values())).dropna(how="all")
    values = {}
    for name, position in positions.items():
        column = table.columns[position]
        unit = column.unit or split_unit(column.label)[1]
        scale = (timing.stated_unit_s(column) or 1.0) if name == "time" else MMHG_PER.get(plain(unit))
        if scale is None:
            raise ValueError(f"{column.label!r} is in {unit}, which is not a pressure")
        values[name] = (table.numbers(cells[position], notes) * scale).tolist()

    readings = []
    for row, line in enumerate(cells.index):
        time_s, systolic, diastolic = (values[name][row] for name in ("time", "systolic", "diastolic"))
        mean = values["mean"][row] if "mean" in values else math.nan
        if math.isnan(systolic) or math.isnan(diastolic):
            notes.append(f"Line {line} of {path.name} has no complete reading, and is left out.")
            continue
        if not 0 <= time_s < math.inf:
            raise ValueError(f"line {line} needs a time in seconds since the recording's first sample")
        try:
            mean = diastolic + (systolic - diastolic) / 3 if math.isnan(mean) else mean
            readings.append(CuffReading(round(time_s * SECOND_US), systolic, diastolic, mean))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from error
    return tuple(sorted(set(readings), key=lambda reading: (reading.time_us, reading.mean_mmhg)))
