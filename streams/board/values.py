"""A patient's newest value of each measurement, and whether it is still current.

The board reads only rows of vitals. It learns a value's shelf life from them by the same rule as the monitor does.
"""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from wardflow.models import Vitals
from wardflow.models.inputs import HISTORY_AGE_S, LINE_ROLES, NEVER_US, SECOND_US
from wardflow.models.measurements import (
    CUFF_SYSTOLIC,
    INPUTS,
    LINE_SYSTOLIC,
    MEASUREMENTS,
    NEWS2,
    OBSERVATIONS,
    PULSE_RATE,
    SPO2,
)
from wardflow.models.numbers import news2
from wardflow.models.numbers.current import CUFF_NAMES, LINE_NAMES, max_ttl_s
from wardflow.models.numbers.latest import MAX_GAPS, LatestValue
from wardflow.models.outputs import to_us

Origin: TypeAlias = Literal["waveform", "monitor", "cuff", "hand", "computed"]

RESISTANCE = "resistance_ratio"
NAMES = (*MEASUREMENTS, *OBSERVATIONS, RESISTANCE)


def _origin(row: Vitals, name: str) -> Origin:
    """Return what gave one of the row's values."""
    if name in CUFF_NAMES or (name in LINE_NAMES and row.pressure_source == "cuff"):
        return "hand" if row.numbers_source == "hand" else "cuff"
    if name in LINE_NAMES:
        return "waveform" if row.pressure_source in LINE_ROLES else "monitor"
    if name == RESISTANCE or (name == PULSE_RATE.name and row.pulse_source not in ("monitor", "hand")):
        return "waveform"
    if name in MEASUREMENTS and not MEASUREMENTS[name].is_input:
        return "computed"
    return row.numbers_source or "monitor"


def _values_in(row: Vitals) -> dict[str, Any]:
    values = {name: value for name in NAMES if (value := getattr(row, name)) is not None}
    if row.pressure_source == "cuff":  # an older release's row has no columns for the cuff
        values |= {name: mmhg for name, mmhg in zip(CUFF_NAMES, row.cuff_mmhg, strict=True) if mmhg is not None}
    return values


def _is_history(row: Vitals, name: str) -> bool:
    """Whether this is a cuff's pressure that the monitor stored, but did not take as the patient's."""
    if name not in CUFF_NAMES or not row.has_cuff or row.pressure_source == "cuff":
        return False
    # Beside a line, no cuff reading fills the general pressure columns, so only its age can tell.
    return row.pressure_source is None or (row.cuff_age_s or 0) > HISTORY_AGE_S


@dataclass(slots=True)
class _Value:
    value: Any
    time_us: int  # when it was measured
    origin: Origin
    row: Vitals
    expires_us: int | None = None  # None until someone asks

    def yields_to(self, row: Vitals, name: str, time_us: int) -> bool:
        """Whether a row's value replaces this one. A late copy of a cuff reading must not turn it into history."""
        if time_us != self.time_us:
            return time_us > self.time_us
        return (not _is_history(row, name), row.time) >= (not _is_history(self.row, name), self.row.time)


class LatestValues:
    """Keeps the newest of each value in the rows that it is given. Rows may come in any order, and more than once."""

    def __init__(self) -> None:
        self._values: dict[str, _Value] = {}
        self._recent_times_us: dict[tuple[str, Origin], list[int]] = {}  # the oldest first

    def take(self, row: Vitals) -> None:
        row_us = to_us(row.time)
        has_late_values = row.cuff_age_s or row.numbers_age_s
        for name, value in _values_in(row).items():
            time_us = to_us(row.measured_at(name)) if has_late_values else row_us
            origin = _origin(row, name)
            kept = self._values.get(name)
            if kept is None or kept.yields_to(row, name, time_us):
                self._values[name] = _Value(value, time_us, origin, row)
            else:
                kept.expires_us = None  # an older value still shows how often they come
            if origin in ("monitor", "computed"):
                self._note_time(name, origin, time_us)

    def _note_time(self, name: str, origin: Origin, time_us: int) -> None:
        times_us = self._recent_times_us.setdefault((name, origin), [])
        if time_us not in times_us:
            insort(times_us, time_us)
            del times_us[: -(MAX_GAPS + 1)]

    def has_origin(self, *origins: Origin, since_us: int = 0) -> bool:
        """Whether the newest value of any measurement has one of these origins, and was measured since then."""
        return any(value.origin in origins and value.time_us >= since_us for value in self._values.values())

    def describe(
        self, now_us: int, live_row: Vitals | None, scale_changed_us: int, overdue_after_s: float
    ) -> dict[str, dict[str, Any]]:
        """Return a bed's `latest` for the API.

        `live_row` is the row of this second, if any. `scale_changed_us` is when the patient's SpO2 scale last changed.
        Both times are by the clock of the bed's devices. A cuff reading older than `overdue_after_s` is not current.
        """

        def age_s(time_us: int) -> int:
            return round(max(now_us - time_us, 0) / SECOND_US)

        def is_current(name: str) -> bool:
            kept = self._values[name]
            if kept.origin == "waveform":
                return kept.row is live_row
            is_cuffs = name in (*CUFF_NAMES, *LINE_NAMES) and kept.origin in ("cuff", "hand")
            if is_cuffs and (_is_history(kept.row, name) or age_s(kept.time_us) > overdue_after_s):
                return False
            return now_us <= self._expires_us(name)

        latest = {
            name: {
                "value": each.value,
                "age_s": age_s(each.time_us),
                "current": is_current(name),
                "source": each.origin,
            }
            for name in NAMES
            if (each := self._values.get(name)) and not self._is_superseded(name)
        }
        if NEWS2.name in latest:
            score = self._describe_score(now_us, live_row is not None, age_s)
            if self._values[NEWS2.name].time_us < scale_changed_us and SPO2.name not in score["missing"]:
                score["current"] = False  # it was added up on the other scale
            latest[NEWS2.name] |= score
        return latest

    def _is_superseded(self, name: str) -> bool:
        """Whether this is a pressure that a later reading left out, as a cuff does that finds only the mean."""
        for names in (LINE_NAMES, CUFF_NAMES):
            if name in names and (mean := self._values.get(names[-1])):
                value = self._values[name]
                is_one_stream = value.origin == mean.origin == "monitor"  # it may send each in a message of its own
                return value.time_us < mean.time_us and not is_one_stream
        return False

    def _expires_us(self, name: str) -> int:
        """Return when a value stops being current. A waveform's has no shelf life, and the caller must judge it."""
        kept = self._values[name]
        if kept.origin == "waveform":
            return NEVER_US
        if kept.expires_us is None:
            latest = self._cadence(name, kept.origin)
            latest.take(kept.time_us, 0.0, by_hand=kept.origin in ("hand", "cuff"))  # as the monitor takes a cuff
            latest.came_in_stream = latest.lone_from_us != NEVER_US and self._has_streamed_value(kept.row)
            kept.expires_us = latest.expires_us(max_ttl_s(name))
        return kept.expires_us

    def _cadence(self, name: str, origin: Origin) -> LatestValue:
        """Return a `LatestValue` that has learnt how often this origin gives the measurement."""
        latest = LatestValue()
        for time_us in self._recent_times_us.get((name, origin), ()):
            latest.note(time_us)
        return latest

    def _has_streamed_value(self, row: Vitals) -> bool:
        """Whether the row has a measurement that a monitor is streaming without a break."""
        cadences = (self._cadence(name, "monitor") for name in INPUTS if getattr(row, name) is not None)
        return any(each.is_stream and each.missed_s <= each.step_s for each in cadences)

    def _describe_score(self, now_us: int, is_live: bool, age_s: Callable[[int], int]) -> dict[str, Any]:
        """Return what NEWS2 has beyond other values. It is current for just as long as all the values in it are."""
        score = self._values[NEWS2.name]
        missing = (score.row.news2_missing or "").split()
        counted = [name for name in news2.ROWS if name not in missing]
        if LINE_SYSTOLIC.name in counted and self._is_cuff_counted(score):
            counted[counted.index(LINE_SYSTOLIC.name)] = CUFF_SYSTOLIC.name
        known = [name for name in counted if name in self._values]
        expires_us = min([score.time_us + NEWS2.ttl_s * SECOND_US, *map(self._expires_us, known)])
        if not known:
            expires_us = self._expires_us(NEWS2.name)
        needs_waveforms = any(self._values[name].origin == "waveform" for name in known)
        oldest_us = min([score.time_us, *(self._values[name].time_us for name in known)])
        return {
            "current": now_us <= expires_us and (is_live or not needs_waveforms),
            "missing": missing,
            "oldest_age_s": age_s(oldest_us),
        }

    def _is_cuff_counted(self, score: _Value) -> bool:
        """Whether the score's systolic pressure is the cuff's, because no arterial line gave a current one."""
        line = self._values.get(LINE_SYSTOLIC.name)
        if line is None or line.origin in ("cuff", "hand"):
            return True
        if line.origin == "waveform":
            return line.time_us < score.time_us
        return self._expires_us(LINE_SYSTOLIC.name) < score.time_us
