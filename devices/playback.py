"""Cuts waveforms into frames, and plays them back at the pace of a real device."""

import asyncio
import heapq
import math
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from typing import TypeAlias

from wardflow.devices.messages import MAX_CHANNELS, Cuff, Frame, Message, Numbers
from wardflow.models import CuffReading, NumberReading, Waveform
from wardflow.models.inputs import SECOND_US, Reading
from wardflow.models.measurements import CUFF_PRESSURES

Timeline: TypeAlias = Iterator[tuple[int, Message]]  # each message with the time at which it is complete
YIELD_EVERY = 100  # messages; other tasks must run even while playback is behind the clock
MIN_SLEEP_S = 0.002


class Framer:
    """Cuts one device's waveforms into numbered frames.

    The first frame ends one second after `start_us`, and each later frame lasts `frame_s`.
    """

    def __init__(self, bed: str, source: str, start_us: int, frame_s: int = 1) -> None:
        self._bed = bed
        self._source = source
        self._first_end_us = start_us + SECOND_US
        self._frame_us = frame_s * SECOND_US
        self._sequence = 0

    def cut(self, channels: Iterable[Iterable[Waveform]], readings: Iterable[Reading]) -> Timeline:
        """Merge the channels' frames and the readings in order of time.

        A reading comes before the frame that reaches its time. But no reading comes before the first frame, since
        that frame tells the monitor that there are waveforms to wait for.
        """
        earliest_us = self._first_end_us + 1
        messages = ((max(reading.time_us, earliest_us), self._message(reading)) for reading in readings)
        return heapq.merge(messages, self._frames(channels), key=itemgetter(0))

    def _message(self, reading: Reading) -> Message:
        if isinstance(reading, CuffReading):
            return Cuff(self._bed, reading, self._source)
        return Numbers(self._bed, reading, self._source)

    def _frames(self, channels: Iterable[Iterable[Waveform]]) -> Timeline:
        parts_by_channel = (chain.from_iterable(map(self._split, channel)) for channel in channels)
        parts = heapq.merge(*parts_by_channel, key=itemgetter(0))
        for due_us, group in groupby(parts, key=itemgetter(0)):
            together = sorted((part for _, part in group), key=lambda part: part.start_us)
            for first in range(0, len(together), MAX_CHANNELS):
                waveforms = tuple(together[first : first + MAX_CHANNELS])
                yield due_us, Frame(self._bed, self._source, self._sequence, waveforms)
                self._sequence += 1

    def _split(self, waveform: Waveform) -> Iterator[tuple[int, Waveform]]:
        """Split a waveform where frames end. Each part comes with the end of its frame."""
        first = 0
        while first < len(waveform.samples):
            frame_index = max((waveform.time_us(first) - self._first_end_us) // self._frame_us + 1, 0)
            due_us = self._first_end_us + frame_index * self._frame_us
            samples_due = math.ceil((due_us - waveform.start_us) * waveform.rate_hz / SECOND_US)
            stop = max(samples_due, first + 1)
            yield due_us, waveform.part(first, stop)
            first = stop


def in_one_order(cuffs: Iterable[CuffReading], numbers: Iterable[NumberReading]) -> Iterator[Reading]:
    """Merge readings in order of time. A cuff reading joins the numbers of its time, so that they make one row."""
    last: Reading | None = None
    ordered: Iterable[Reading] = heapq.merge(cuffs, numbers, key=attrgetter("time_us"))
    for reading in ordered:
        if isinstance(last, CuffReading) and isinstance(reading, NumberReading) and (both := _join(last, reading)):
            last = both
            continue
        if last is not None:
            yield last
        last = reading
    if last is not None:
        yield last


def _join(cuff: CuffReading, numbers: NumberReading) -> NumberReading | None:
    """Return the numbers with the cuff's pressures among them, or None if the two must stay apart."""
    if cuff.time_us != numbers.time_us or any(each.name in numbers.values for each in CUFF_PRESSURES):
        return None
    pressures = zip(CUFF_PRESSURES, (cuff.systolic_mmhg, cuff.diastolic_mmhg, cuff.mean_mmhg), strict=True)
    values = {each.name: mmhg for each, mmhg in pressures if mmhg is not None}
    try:
        return replace(numbers, values={**numbers.values, **values})
    except ValueError:  # a cuff reading allows lower pressures than numbers do
        return None


async def paced(timeline: Timeline, from_us: int, speed: float) -> AsyncIterator[Message]:
    """Yield each message when it is due, taking the time `from_us` to be now. At speed 0, never wait."""
    began = time.monotonic()
    for count, (due_us, message) in enumerate(timeline):
        wait_s = began + (due_us - from_us) / SECOND_US / speed - time.monotonic() if speed else 0.0
        if wait_s > MIN_SLEEP_S or count % YIELD_EVERY == 0:
            await asyncio.sleep(max(wait_s, 0.0))
        yield message
