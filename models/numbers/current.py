"""Every measurement's latest value in one patient, and the choice between the sources that give the same one."""

from msgspec import Struct, field

from wardflow.models.inputs import NEVER_US, SECOND_US, CuffReading, NumberReading, cuff_reading_in
from wardflow.models.measurements import (
    CUFF_PRESSURES,
    CUFF_SYSTOLIC,
    HOUR_S,
    LINE_PRESSURES,
    LINE_SYSTOLIC,
    MEASUREMENTS,
)
from wardflow.models.numbers.latest import LatestValue
from wardflow.models.numbers.line import LineFilter
from wardflow.models.numbers.news2 import CONSCIOUSNESS, OXYGEN

OBSERVATION_TTL_S = 13 * HOUR_S  # of oxygen and consciousness, which NEWS2 wants at least every 12 hours
WAVEFORM_TTL_S = 15  # a number yields to a waveform that gave the same measurement this recently
LINE_NAMES = tuple(each.name for each in LINE_PRESSURES)
CUFF_NAMES = tuple(each.name for each in CUFF_PRESSURES)


def max_ttl_s(name: str) -> int:
    return MEASUREMENTS[name].ttl_s if name in MEASUREMENTS else OBSERVATION_TTL_S


class CurrentValues(Struct):
    """The latest numbers by name, and beside them the latest values that came from waveforms."""

    latest: dict[str, LatestValue] = {}
    from_waveforms: dict[str, tuple[int, float]] = {}  # each with its time
    line: LineFilter = field(default_factory=LineFilter)

    def take(self, reading: NumberReading, has_line_waveform: bool) -> dict[str, float]:
        """Record a reading, and return those of its values that are the patient's, even if newer ones are known.

        A whole cuff reading among them is left to `take_cuff`.
        """
        left_out: tuple[str, ...] = LINE_NAMES
        if CUFF_SYSTOLIC.name not in reading.values or cuff_reading_in(reading.time_us, reading.values):
            left_out += CUFF_NAMES
        values = {name: value for name, value in reading.values.items() if name not in left_out}
        line_names = [name for name in LINE_NAMES if name in reading.values]
        for name in line_names:
            self._slot(name).note(reading.time_us)  # an artefact also shows how often the line reports
        if line_names and not has_line_waveform:  # the waveform shows better than its numbers whether they are real
            values |= self.line.real_pressures(reading.time_us, reading.values)
        taken = []
        for name, value in values.items():
            if self._slot(name).take(reading.time_us, value, reading.by_hand):
                taken.append(self.latest[name])
        came_in_stream = any(not each.is_spot_check and each.missed_s <= each.step_s for each in taken)
        for latest in taken:
            latest.came_in_stream = came_in_stream

        if reading.on_oxygen is not None:
            self._slot(OXYGEN).take(reading.time_us, float(reading.on_oxygen), by_hand=True)
        if reading.consciousness is not None:
            self._slot(CONSCIOUSNESS).take(reading.time_us, float(reading.consciousness != "alert"), by_hand=True)
        return values

    def take_cuff(self, reading: CuffReading) -> None:
        if reading.systolic_mmhg is not None:
            # However often a cuff cycles, each reading is judged by itself, as one by hand is.
            self._slot(CUFF_SYSTOLIC.name).take(reading.time_us, float(reading.systolic_mmhg), by_hand=True)

    def from_waveform(self, name: str, now_us: int) -> float | None:
        """Return the measurement's value if a waveform is giving it."""
        time_us, value = self.from_waveforms.get(name, (-NEVER_US, 0.0))
        return value if now_us - time_us <= WAVEFORM_TTL_S * SECOND_US else None

    def number(self, name: str, now_us: int) -> LatestValue | None:
        """Return the measurement's latest number, if that is current.

        Systolic pressure is an arterial line's while that keeps reporting, and otherwise the line's or the cuff's,
        whichever is newer.
        """
        latest = self._unexpired(name, now_us)
        if name == LINE_SYSTOLIC.name and (latest is None or latest.is_spot_check_at(now_us)):
            cuff = self._unexpired(CUFF_SYSTOLIC.name, now_us)
            line_us = max(self.from_waveforms.get(name, (-1, 0.0))[0], self.latest.get(name, LatestValue()).time_us)
            if cuff and cuff.time_us > line_us:
                return cuff
        return latest

    def lone_due_us(self, after_us: int) -> int:
        """Return when a value that has not been followed by others next becomes a spot check."""
        times_us = (latest.lone_from_us for latest in self.latest.values())
        return min((time_us for time_us in times_us if time_us > after_us), default=NEVER_US)

    def _unexpired(self, name: str, now_us: int) -> LatestValue | None:
        latest = self.latest.get(name)
        if latest is None or latest.time_us < 0 or latest.expires_us(max_ttl_s(name)) < now_us:
            return None
        waveform_us, _ = self.from_waveforms.get(name, (-NEVER_US, 0.0))
        is_superseded = latest.is_spot_check and waveform_us > latest.time_us
        return None if is_superseded else latest

    def _slot(self, name: str) -> LatestValue:
        if name not in self.latest:
            self.latest[name] = LatestValue()
        return self.latest[name]
