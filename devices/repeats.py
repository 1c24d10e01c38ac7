"""Tells a new cuff reading from an old one that a device is sending again.

A monitor *holds* its last reading until it takes the next, and puts it in every message. It may give the time of the
measurement, or no time. Or it may *restamp* the reading, giving it each message's time as if it had just been taken.
docs/hl7.md lists the resulting rules, under "Repeated readings".
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from msgspec import Struct, field

from wardflow.models.inputs import SECOND_US

MAX_NUMERICS_INTERVAL_US = 65 * SECOND_US  # monitors send their numbers at least about once a minute
MIN_REMEMBERED_READINGS = 16  # for each device; more are kept if one message lists more
MAX_DEVICES = 10_000
MAX_ENCOUNTERS = 1000
HABITUAL_RESTAMPS = 3  # a device that restamps a reading this often is expected to restamp its next one too

Pressures: TypeAlias = tuple[float | None, float | None, float | None]  # systolic, diastolic and mean, in mmHg
# Whether a reading states no time, the time of its message, or a different time of its own.
TimeSource: TypeAlias = Literal["none", "as_message", "own"]
_Value = TypeVar("_Value")


class ReportedReading(NamedTuple):
    """A cuff reading as one message gives it. Its pressures have not been checked, and may be impossible."""

    pressures: Pressures
    time_us: int
    time_source: TimeSource
    time_text: str = ""  # the time as it was written, which stays the same when the clocks go back

    def has_pressures_of(self, other: "ReportedReading") -> bool:
        """Whether the two have the same pressures.

        A monitor may leave a value out of some messages. So if both have a mean, or both have a systolic and a
        diastolic pressure, only the values that both have are compared.
        """
        pairs = list(zip(self.pressures, other.pressures, strict=True))
        both_have_systolic, both_have_diastolic, both_have_mean = (None not in pair for pair in pairs)
        if both_have_mean or (both_have_systolic and both_have_diastolic):
            return all(mine == theirs for mine, theirs in pairs if None not in (mine, theirs))
        return self.pressures == other.pressures


class HeldReading(Struct):
    """The reading that a device last sent."""

    reading: ReportedReading = field(name="sighting")
    encounter: str = ""  # the one that it was last sent for
    restamps: int = 0  # how often it has come again with a new time, each within about a minute of the last
    earlier: list[ReportedReading] = []  # the device's readings before this one, the oldest first


class RepeatFilter(Struct):
    """Remembers each device's last readings. It is stored in the spool, as part of the census."""

    by_device: dict[str, HeldReading] = {}
    # A monitor that moves with its patient looks like a new device in the next bed, so readings are also kept here.
    by_encounter: dict[str, ReportedReading] = {}
    version: int = 0  # increases with each change that must be stored

    def new_among(
        self, device: str, readings: Sequence[ReportedReading], sent_us: int, encounter: str = ""
    ) -> list[ReportedReading]:
        """Remember one message's readings, and return the new ones. `sent_us` is its time by the device's clock."""
        new = []
        for reading in sorted(readings, key=lambda each: each.time_us):
            held = self.by_device.get(device)
            if held and _repeats_earlier_reading(held, reading, is_in_list=len(readings) > 1):
                continue
            if held and self._repeats_held_reading(held, reading, sent_us):
                continue
            if not self._came_with_patient(reading, encounter):
                new.append(reading)
            self._hold(device, reading, max(MIN_REMEMBERED_READINGS, len(readings)))
        return new

    def assign_held_reading(self, device: str, encounter: str) -> bool:
        """Note that the device now sends its held reading for this encounter. Return whether it was another's."""
        held = self.by_device[device]
        if encounter in ("", held.encounter):
            return False
        was_anothers = bool(held.encounter)
        held.encounter = encounter
        if not was_anothers:
            remember(self.by_encounter, encounter, held.reading, MAX_ENCOUNTERS)
        self.version += 1
        return was_anothers

    def _repeats_held_reading(self, held: HeldReading, reading: ReportedReading, sent_us: int) -> bool:
        """Whether the reading is the held one again. This also keeps count of the device's restamps."""
        last = held.reading
        if not reading.has_pressures_of(last):
            return False
        if reading.time_source == "none":
            return True
        has_same_time_text = reading.time_text and reading.time_text == last.time_text
        if reading.time_us == last.time_us or has_same_time_text:
            if sent_us - reading.time_us > MAX_NUMERICS_INTERVAL_US:  # this device evidently keeps a reading's time
                self._set_restamps(held, 0)
            return True
        if abs(reading.time_us - last.time_us) <= MAX_NUMERICS_INTERVAL_US:
            self._set_restamps(held, min(held.restamps + 1, HABITUAL_RESTAMPS))
        # A cuff on its fastest cycle may well read the same twice, but hardly three times. The second is believed only
        # if it has a time of its own.
        believable_restamps = 1 if reading.time_source == "own" else 0
        if held.restamps <= believable_restamps:
            return False
        held.reading = reading
        return True

    def _set_restamps(self, held: HeldReading, restamps: int) -> None:
        if restamps != held.restamps:
            held.restamps = restamps
            self.version += 1

    def _came_with_patient(self, reading: ReportedReading, encounter: str) -> bool:
        """Whether this is the patient's last reading again, from a monitor that has moved with them."""
        last = self.by_encounter.get(encounter)
        if last is None or not reading.has_pressures_of(last):
            return False
        return reading.time_source == "none" or reading.time_us == last.time_us

    def _hold(self, device: str, reading: ReportedReading, max_earlier: int) -> None:
        held = HeldReading(reading)
        if before := self.by_device.get(device):
            held.earlier = [*before.earlier, before.reading][-max_earlier:]
            if reading.has_pressures_of(before.reading):
                held.restamps = before.restamps
            elif before.restamps == HABITUAL_RESTAMPS:
                # The habit carries over to this reading, but to the next only if this one is restamped as well.
                held.restamps = HABITUAL_RESTAMPS - 1
        remember(self.by_device, device, held, MAX_DEVICES)
        self.version += 1


def _repeats_earlier_reading(held: HeldReading, reading: ReportedReading, is_in_list: bool) -> bool:
    """Whether this is a dated reading from before the held one. Some monitors list their last few in each message."""
    if reading.time_source == "none":
        return False
    for earlier in held.earlier:
        has_same_time = reading.time_us == earlier.time_us or (is_in_list and reading.time_text == earlier.time_text)
        if has_same_time and reading.has_pressures_of(earlier):
            return True
    return False


def remember(memory: dict[str, _Value], key: str, value: _Value, limit: int) -> None:
    """Store a value. Beyond `limit` keys, drop the one that was stored longest ago."""
    memory.pop(key, None)
    memory[key] = value
    if len(memory) > limit:
        del memory[next(iter(memory))]
