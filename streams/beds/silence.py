"""Notices the beds that have gone quiet, and those in which a timed event is due.

A `BedSet` reads no clock. The watch does, and puts what it notices in the bed's input as a `Silence` message, so that a
replay repeats it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from wardflow.devices.infra.clock import now_us
from wardflow.devices.messages import Silence
from wardflow.models.inputs import SECOND_US
from wardflow.streams.beds import mismatch
from wardflow.streams.beds.bed import SILENCE_TIMEOUT_S
from wardflow.streams.beds.bed_set import BedSet

TICK_ONLY = -1  # no bed has this message count, so a `Silence` with it only tells the bed the time


class _Timer(NamedTuple):
    message_count: int
    unchanged_since: float  # in seconds, on the caller's monotonic clock


class SilenceWatch:
    def __init__(self, bed_set: BedSet, clock: Callable[[], int] = now_us) -> None:
        self._bed_set = bed_set
        self._clock = clock
        self._timers: dict[str, _Timer] = {}
        self._backlog_due_at = -math.inf

    def check(self, complete_at: float, now: float) -> Iterator[Silence]:
        """Yield a `Silence` for each bed that has been quiet too long, or that has a timed event due.

        All input that arrived before `complete_at` has been applied. Silence is measured up to then, and not up to
        `now`, so that a backlog is not mistaken for it.
        """
        previous_timers = self._timers
        self._timers = {}  # rebuilt each time, so that forgotten beds drop out
        overdue_us = self._clock() - SECOND_US
        for name, bed in self._bed_set.beds.items():
            # After an outage, a tick would find a bed's numbers overdue while they still wait in a gateway's spool.
            awaits_backlog = complete_at < self._backlog_due_at and bed.number_devices
            if min(bed.due_us, mismatch.due_us(bed)) <= overdue_us and not awaits_backlog:
                yield Silence(name, TICK_ONLY, 0)
            timer = previous_timers.get(name)
            if timer is None or timer.message_count != bed.message_count:
                timer = _Timer(bed.message_count, now)
            elif complete_at - timer.unchanged_since >= bed.silence_timeout_s:
                yield Silence(name, timer.message_count, round(complete_at - timer.unchanged_since))
                timer = _Timer(bed.message_count, now)
            self._timers[name] = timer

    def restart(self, at: float) -> None:
        """Measure every bed's silence from the time `at`, which may be in the future."""
        self._backlog_due_at = at + SILENCE_TIMEOUT_S
        self._timers = {name: _Timer(bed.message_count, at) for name, bed in self._bed_set.beds.items()}
