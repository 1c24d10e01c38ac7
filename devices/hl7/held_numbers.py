"""Tells a new number from an old one that a monitor is sending again.

A periodic value, such as a pulse rate, is new in every message, however steady it is. An episodic one, such as an oral
temperature, is *held* until the next is taken. docs/hl7.md lists the rules, under "Repeated numbers".
"""

from collections import defaultdict
from typing import NamedTuple, TypeAlias

from msgspec import Struct, structs

from wardflow.devices.hl7.codes import Meaning
from wardflow.devices.hl7.rows import RowTime
from wardflow.devices.hl7.text import Segment
from wardflow.devices.repeats import MAX_DEVICES, MAX_NUMERICS_INTERVAL_US, remember
from wardflow.models.inputs import SECOND_US
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S, MIN_STREAM_GAPS

MAX_CODES = 64  # for each device
# Equal undated values that are further apart than this may come from two rounds of observations.
MAX_HOLDING_GAP_US = 1200 * SECOND_US
MAX_PROBE_GAP_US = 7200 * SECOND_US  # after a longer silence, a probe must show again that it is one

Value: TypeAlias = bool | float | str  # oxygen, a number, or a level of consciousness


class ReportedNumber(NamedTuple):
    """A value as one row gives it. A number has not been checked, and may be impossible."""

    meaning: Meaning
    value: Value
    time: RowTime
    row: Segment


class HeldNumber(Struct):
    """What a device last sent under one code."""

    value: Value
    taken_us: int  # when it was measured
    stated_us: int  # the time that it had in the last message
    time_text: str = ""
    encounter: str = ""  # the one that it was last sent for
    is_repeated: bool = False
    restamps: bool = False  # whether the device has sent an episodic value again under a later time
    quick_changes: int = 0  # how often in a row the value has changed within minutes, as a probe's does
    listed_us: list[int] = []  # the times in the last message, if that listed several values


class Sorted(NamedTuple):
    new: list[ReportedNumber]
    repeated: list[ReportedNumber]  # each with the time at which it was measured


class HeldNumbers(Struct):
    """Remembers each device's last numbers. It is stored in the spool, as part of the census."""

    by_device: dict[str, dict[str, HeldNumber]] = {}
    version: int = 0  # increases with each change that must be stored; a stream's next value is no such change

    def sort(self, device: str, numbers: list[ReportedNumber], encounter: str) -> Sorted:
        """Remember one message's numbers, and say which are new."""
        held_by_code = self.by_device.get(device) or self._brought_along(encounter)
        remember(self.by_device, device, held_by_code, MAX_DEVICES)
        by_code = defaultdict(list)
        for number in sorted(numbers, key=lambda each: each.time.time_us):
            by_code[number.meaning.code].append(number)
        result = Sorted([], [])
        for code, listed in by_code.items():
            listed_before_us = set(held_by_code[code].listed_us) if code in held_by_code else set()
            for number in listed:
                held = held_by_code.get(code)
                if held and number.time.time_us in listed_before_us:
                    result.repeated.append(number)
                elif held and self._is_repeat(held, number):
                    result.repeated.append(number._replace(time=number.time._replace(time_us=held.taken_us)))
                else:
                    remember(held_by_code, code, self._next_held(held, number), MAX_CODES)
                    result.new.append(number)
            if len(listed) > 1:
                held_by_code[code].listed_us = [number.time.time_us for number in listed]
        return result

    def assign(self, device: str, numbers: Sorted, encounter: str) -> ReportedNumber | None:
        """Note that the device sent these for this encounter. Return one that it last sent for another, if any."""
        inherited = None
        for number in (*numbers.new, *numbers.repeated):
            held = self.by_device[device].get(number.meaning.code)
            if held is None or encounter in ("", held.encounter):
                continue
            if held.encounter and held.is_repeated:
                inherited = number
            held.encounter = encounter
            self.version += held.is_repeated
        return inherited

    def _brought_along(self, encounter: str) -> dict[str, HeldNumber]:
        """Return what is held for this patient elsewhere. A monitor that moves with them looks like a new device."""
        return {
            code: structs.replace(held)
            for held_by_code in self.by_device.values()
            for code, held in held_by_code.items()
            if encounter and held.encounter == encounter and held.is_repeated
        }

    def _is_repeat(self, held: HeldNumber, number: ReportedNumber) -> bool:
        """Whether the number is the held one again. This also learns whether the device restamps its values."""
        if number.value != held.value:
            return False
        time = number.time
        has_same_time = time.time_us == held.stated_us or bool(time.text and time.text == held.time_text)
        if not has_same_time and not _is_restamped(held, number):
            return False
        restamps = not has_same_time or (held.restamps and time.source != "own")
        if not held.is_repeated or restamps != held.restamps:
            self.version += 1
        held.is_repeated = True
        held.restamps = restamps
        held.stated_us = time.time_us
        held.time_text = time.text
        return True

    def _next_held(self, before: HeldNumber | None, number: ReportedNumber) -> HeldNumber:
        time = number.time
        held = HeldNumber(number.value, time.time_us, time.time_us, time.text)
        if before is None:
            self.version += 1
            return held
        held.restamps = before.restamps
        gap_us = abs(time.time_us - before.taken_us)
        has_changed = number.value != before.value
        if gap_us <= MAX_STREAM_INTERVAL_S * SECOND_US:
            held.quick_changes = min(before.quick_changes + has_changed, MIN_STREAM_GAPS)
        elif before.quick_changes == MIN_STREAM_GAPS and gap_us <= MAX_PROBE_GAP_US:
            held.quick_changes = MIN_STREAM_GAPS
        may_be_held = has_changed and number.meaning.timing != "periodic"
        if may_be_held or before.is_repeated or gap_us > MAX_NUMERICS_INTERVAL_US:
            self.version += 1
        return held


def _is_restamped(held: HeldNumber, number: ReportedNumber) -> bool:
    """Whether an equal value with a later time is the held one, and not a new measurement."""
    timing = number.meaning.timing
    gap_us = abs(number.time.time_us - held.stated_us)
    if number.time.source == "none":
        is_from_probe = timing == "either" and held.quick_changes >= MIN_STREAM_GAPS
        if timing == "periodic" or is_from_probe:
            return False
        return held.restamps or gap_us <= MAX_HOLDING_GAP_US
    if timing != "episodic":
        return False
    return gap_us <= MAX_NUMERICS_INTERVAL_US or (held.restamps and number.time.source == "as_message")
