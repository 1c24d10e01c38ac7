"""Divides the real patients into those that may be used to design and fit, and those that are kept for testing."""

import zlib
from pathlib import Path


def group_of(path: Path) -> str:
    """Return what must stay on one side of any split: a stay's hospital if its name gives one, or else its patient."""
    name = path.name.partition(".")[0]
    return name.partition("-")[0] if path.parent.name == "icu-cuffs" else name


def is_held_out(path: Path) -> bool:
    """Whether a recording is among the third that plays no part in fitting or in choosing a design."""
    return zlib.crc32(group_of(path).encode()) % 3 == 0
