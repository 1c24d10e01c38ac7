"""Finds the recordings in a folder, and gives each a name of its own."""

from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from wardflow.devices.files.recording import errors_naming

TABLE_SUFFIXES = (".csv", ".tsv", ".psv", ".tab", ".txt", ".dat")
SUFFIXES = (*TABLE_SUFFIXES, ".gz", ".hea", ".edf", ".bdf", ".rec", ".acq", ".vital")
PAPERS = ("readme", "license", "licence", "records", "sha256sums")  # text files that come with a data set
MAX_HEADER_BYTES = 2**22


class Listing(NamedTuple):
    """What a folder holds, in order of name."""

    recordings: dict[str, Path]  # by a name that can be a folder's
    others: list[Path]  # files of other kinds, and subfolders


def list_recordings(folder: Path) -> Listing:
    """List a folder without its hidden files. A WFDB record is listed once, by its header. Raises RecordingError."""
    with errors_naming(folder):
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    headers = [path for path in paths if path.suffix.lower() == ".hea" and path.is_file()]
    parts = {name for header in headers for name in _parts_of(header) if name != header.name}
    paths = [path for path in paths if path.name not in parts]
    is_recording = {path: _is_recording(path) for path in paths}
    recordings = [path for path in paths if is_recording[path]]
    return Listing(_named(recordings), [path for path in paths if not is_recording[path]])


def _short_name(path: Path) -> str:
    return path.name.partition(".")[0]


def _is_recording(path: Path) -> bool:
    # A link to nothing counts, so that it is reported as a recording that could not be read.
    is_file = path.is_file() or not path.exists()
    return is_file and path.suffix.lower() in SUFFIXES and _short_name(path).casefold() not in PAPERS


def _parts_of(header: Path) -> list[str]:
    """Return the names of the files that belong to a WFDB header: its signal files, or its segments' headers."""
    names = [f"{header.stem}.dat", f"{header.stem}.mat"]
    with suppress(OSError), header.open("rb") as file:  # reading the record will report the error
        lines = file.read(MAX_HEADER_BYTES).decode(errors="replace").splitlines()
        firsts = [line.split()[0] for line in lines if line.strip() and not line.lstrip().startswith("#")]
        has_segments = bool(firsts) and "/" in firsts[0]
        names += [f"{name}.hea" if has_segments else name for name in firsts[1:]]
    return names


def _named(paths: list[Path]) -> dict[str, Path]:
    """Name each file up to its first dot. Files that would share a name, in any case, keep their whole names."""
    uses = Counter(_short_name(path).casefold() for path in paths)
    named: dict[str, Path] = {}
    taken = set()
    for path in paths:
        wanted = _short_name(path) if uses[_short_name(path).casefold()] == 1 else path.name
        candidates = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
        name = next(name for name in candidates if name.casefold() not in taken)
        taken.add(name.casefold())
        named[name] = path
    return named
