"""Refuses the numbers that a bed has had before, and corrects the clocks of the devices that send them.

Numbers have no sequence, and may rightly arrive late. So a repeat is known by its time and its values, and a wrong
clock is known by comparing the device's times with `sent_us`, the time at which the broker stored each message.

This comes before the question of whose the numbers are, because the answer depends on when they were measured. So what
is known of a device belongs to the bed, and passes from one patient to the next.
"""

from typing import NamedTuple
from zlib import crc32

from msgspec import Struct

from wardflow.devices.messages import REPLAY_SOURCE, Numbers
from wardflow.models import NumberReading
from wardflow.models.inputs import SECOND_US
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S
from wardflow.streams.beds.intake import (
    CLOCK_SKEWED,
    CLOCK_TOLERANCE_US,
    MAX_BACKLOG_US,
    MAX_DEVICES,
    MAX_REMEMBERED_READINGS,
    MAX_SKEW_US,
    RefusedError,
    describe_error,
    is_implausible,
)

MIN_STEADY_US = 30 * SECOND_US  # a lag that stays the same for this long is a clock's, and not a backlog's
MIN_STEADY_READINGS = 3  # two spot checks may well be equally late by chance
MAX_JITTER_US = 30 * SECOND_US  # the most by which the delay of a device that seldom reports may vary

CLOCK_CORRECTED = "A device's clock is wrong by {error}, so its numbers' times have been corrected. Set its clock."


def names_in(reading: NumberReading) -> list[str]:
    """Return the names of everything that the reading gives."""
    observed = {"on_oxygen": reading.on_oxygen, "consciousness": reading.consciousness}
    return [*reading.values, *(name for name, value in observed.items() if value is not None)]


class SeenReading(NamedTuple):
    """What identifies a reading. The time is by the device's own clock."""

    time_us: int
    checksum: int
    names: str  # separated by spaces

    @classmethod
    def of(cls, numbers: Numbers) -> "SeenReading":
        reading = numbers.reading
        content = repr((sorted(reading.values.items()), reading.on_oxygen, reading.consciousness))
        return cls(reading.time_us, crc32(content.encode()), " ".join(names_in(reading)))


class Dating(NamedTuple):
    """When a reading was measured, and what to tell staff if its device's clock is wrong."""

    time_us: int
    clock_fault: str = ""


class NumberDevice(Struct):
    """What is known of one device's numbers."""

    recent: list[SeenReading] = []  # the oldest first
    # For each measurement, the newest time among the readings that have dropped out of `recent`.
    forgotten_until_us: dict[str, int] = {}
    last_time_us: int = -1  # of the last reading that was accepted, by the device's clock
    last_sent_us: int = 0
    offset_us: int = 0  # added to the device's times, once they have been found to be wrong
    lag_us: int = 0  # how far the device's times are behind the broker's
    lag_since_us: int = 0  # when the lag first had about this value
    steady_count: int = 0  # how many readings have had it

    def take(self, numbers: Numbers, sent_us: int, reported_us: int | None) -> Dating:
        """Date a reading, or raise RefusedError if it is a repeat.

        `reported_us` is the time of the last vitals of the bed's patient, or None if the bed is empty.
        """
        seen = SeenReading.of(numbers)
        if seen in self.recent:
            self.recent.remove(seen)
            self.recent.append(seen)  # a device may go on sending a value that it holds, so it is not forgotten
            raise RefusedError("the numbers are a repeat")
        arrival_gap_us = sent_us - self.last_sent_us
        self.last_sent_us = sent_us
        is_live = self._has_steady_lag(seen.time_us, sent_us, arrival_gap_us) and numbers.source != REPLAY_SOURCE
        if self._may_be_forgotten(seen):
            if not is_live and abs(sent_us - seen.time_us) > CLOCK_TOLERANCE_US:
                raise RefusedError("the numbers are a repeat, or too late: the device has sent many newer ones")
            # Repeats arrive in a burst, and these keep pace with real time. So the device's clock has been set back.
            self.recent = []
            self.forgotten_until_us = {}

        has_clock_stopped = seen.time_us == self.last_time_us and arrival_gap_us > CLOCK_TOLERANCE_US
        self._remember(seen)
        if self.offset_us and has_clock_stopped:
            self.offset_us = sent_us - seen.time_us
        return self._date(seen.time_us, sent_us, reported_us, is_live)

    def _has_steady_lag(self, time_us: int, sent_us: int, arrival_gap_us: int) -> bool:
        """Note a reading's lag, and return whether the readings have kept pace with real time for a while."""
        jitter_us = min(max(arrival_gap_us // 4, CLOCK_TOLERANCE_US), MAX_JITTER_US)
        lag_us = sent_us - time_us
        if arrival_gap_us > MAX_STREAM_INTERVAL_S * SECOND_US or abs(lag_us - self.lag_us) > jitter_us:
            self.lag_us = lag_us
            self.lag_since_us = sent_us
            self.steady_count = 0
        self.steady_count += 1
        return self.steady_count >= MIN_STEADY_READINGS and sent_us - self.lag_since_us >= MIN_STEADY_US

    def _may_be_forgotten(self, seen: SeenReading) -> bool:
        """Whether the reading is so old that it would no longer be in `recent` if the bed had had it before."""
        if seen.time_us == self.last_time_us:
            return False  # the device's clock has stopped, so its times say nothing
        return all(seen.time_us <= self.forgotten_until_us.get(name, -1) for name in seen.names.split())

    def _remember(self, seen: SeenReading) -> None:
        self.last_time_us = seen.time_us
        self.recent.append(seen)
        if len(self.recent) > MAX_REMEMBERED_READINGS:
            oldest = self.recent.pop(0)
            for name in oldest.names.split():
                self.forgotten_until_us[name] = max(self.forgotten_until_us.get(name, -1), oldest.time_us)

    def _date(self, stated_us: int, sent_us: int, reported_us: int | None, is_live: bool) -> Dating:
        """Keep the device's own time if it can be true, so that a late value never looks new."""
        if abs(sent_us - stated_us) <= MAX_SKEW_US:
            self.offset_us = 0
            return Dating(sent_us if stated_us > sent_us + CLOCK_TOLERANCE_US else stated_us)
        if is_implausible(stated_us + self.offset_us, sent_us, reported_us):
            was_impossible = not 0 <= self.offset_us < MAX_BACKLOG_US
            is_right_again = was_impossible and not is_implausible(stated_us, sent_us, reported_us)
            self.offset_us = 0 if is_right_again else sent_us - stated_us

        time_us = stated_us + self.offset_us
        is_slow = is_live and sent_us - time_us > MAX_SKEW_US
        is_behind_bed = reported_us is not None and time_us < reported_us - MAX_SKEW_US
        if is_slow and (is_behind_bed or self.offset_us):
            self.offset_us = sent_us - stated_us  # otherwise every one of its numbers would be out of date on arrival
        if self.offset_us:
            return Dating(stated_us + self.offset_us, CLOCK_CORRECTED.format(error=describe_error(self.offset_us)))
        if is_slow:
            return Dating(time_us, CLOCK_SKEWED.format(error=describe_error(sent_us - time_us), side="behind"))
        return Dating(time_us)


def device_of(devices: dict[str, NumberDevice], source: str) -> NumberDevice:
    """Return the device of that name, adding it if it is new. Beyond the limit, the idlest is forgotten."""
    if source not in devices:
        if len(devices) >= MAX_DEVICES:
            del devices[min(devices, key=lambda name: devices[name].last_sent_us)]
        devices[source] = NumberDevice()
    return devices[source]
