"""Which ward a bed is on, by the patterns of the `[wards]` settings."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache


class WardNames:
    def __init__(self, patterns: Mapping[str, Sequence[str]]) -> None:
        self._patterns, self.names = patterns, list(patterns)
        self.of = lru_cache(maxsize=2**17)(self._find)

    def _find(self, bed: str) -> str:
        """The first ward that claims it, or an empty name."""
        claims = (
            name for name, beds in self._patterns.items() if bed in beds or any(fnmatchcase(bed, b) for b in beds)
        )
        return next(claims, "")
