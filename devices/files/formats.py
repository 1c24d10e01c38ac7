"""Tells which format a file is in. A reader's libraries are slow to import, so only the one that is needed is."""

from pathlib import Path

from wardflow.devices.files.contents import Contents

WFDB_PARTS = (".hea", ".dat", ".mat")
EDF_MARKS = (b"0       ", b"\xffBIOSEMI")


def wfdb_header(path: Path) -> Path | None:
    """The header of the record that this names, if it names one."""
    header = path.with_suffix(".hea") if path.suffix.lower() in WFDB_PARTS else Path(f"{path}.hea")
    named = header.is_file() and (path.suffix in WFDB_PARTS or not path.is_file())
    return header if named or path.suffix.lower() == ".hea" else None


def open_binary(path: Path, notes: list[str]) -> Contents | None:
    """None if it is in none of these formats, and so may be text."""
    if header := wfdb_header(path):
        from wardflow.devices.files.physionet import open_wfdb

        return open_wfdb(header)
    with path.open("rb") as file:
        head, suffix = file.read(8), path.suffix.lower()
    if not head:
        raise ValueError("the file is empty")
    if suffix in (".edf", ".bdf") or (suffix == ".rec" and head in EDF_MARKS):
        from wardflow.devices.files.edf import open_edf

        return open_edf(path, notes)
    if suffix == ".acq":
        from wardflow.devices.files.biopac import open_acq

        return open_acq(path)
    if suffix == ".vital":
        from wardflow.devices.files.vital import open_vital

        return open_vital(path)
    return None


def open_file(path: Path, time: str | None, rate_hz: float | None, notes: list[str]) -> Contents:
    """`time` names a CSV file's time column, and `rate_hz` stands in for it."""
    if contents := open_binary(path, notes):
        if rate_hz is not None or time is not None:
            raise ValueError(f"{contents.format} states its own sampling rates, so --rate and --map time do not apply")
        return contents

    from wardflow.devices.files.delimited import open_csv

    return open_csv(path, time, rate_hz, notes)
