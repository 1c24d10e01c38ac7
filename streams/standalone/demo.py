"""The simulated patients of `wardflow demo`. If the demo keeps its data, they carry on where they were."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import msgspec

from wardflow.devices.infra.clock import now_us
from wardflow.devices.messages import Message
from wardflow.devices.simulator.ward import BRISK_BLEED_SHOWS_S, ward_timeline
from wardflow.models.inputs import SECOND_US
from wardflow.streams.store.database import Notes, StoreError

PROGRESS_KEY = "demo"
USUAL_BEDS = 9
USUAL_NUMBER_BEDS = 3
IDLE_SLEEP_S = 0.05
BUSY_SLEEP_S = 0.005  # when more messages are already due
MAX_BATCH_S = 0.05  # so that the board and delivery get their turn even when the simulation cannot keep up


class DemoProgress(msgspec.Struct):
    """What is needed to simulate the same patients again, and how far they have got."""

    beds: int
    seed: int
    start_us: int
    messages: int = 0  # how many have been applied
    number_beds: int = 0


class Demo:
    """Plays simulated patients' messages at `speed` times real time.

    If neither count of beds is given, the ward has beds of both sorts. Otherwise it has only the number beds asked for.
    """

    def __init__(self, beds: int | None, seed: int, speed: float, notes: Notes, number_beds: int | None = None) -> None:
        usual_number_beds = USUAL_NUMBER_BEDS if beds is None else 0
        beds = beds or USUAL_BEDS
        self._speed = speed
        self._notes = notes
        if stored := notes.read(PROGRESS_KEY).get(PROGRESS_KEY):
            progress = msgspec.json.decode(stored, type=DemoProgress)
        else:
            progress = DemoProgress(beds, seed, start_us=now_us() // SECOND_US * SECOND_US)
            progress.number_beds = usual_number_beds if number_beds is None else number_beds
        if (progress.beds, progress.seed) != (beds, seed) or number_beds not in (None, progress.number_beds):
            flags = f"--beds {progress.beds} --number-beds {progress.number_beds} --seed {progress.seed}"
            raise StoreError(f"--data holds a demo with {flags}; give those again, or use another folder")
        self._progress = progress
        timeline = ward_timeline(beds, seed, progress.start_us, BRISK_BLEED_SHOWS_S, progress.number_beds)
        self._timeline = islice(timeline, progress.messages, None)
        self._next_due_us, self._next_message = next(self._timeline)
        self._now_us = self._next_due_us

    def clock(self) -> int:
        """Return the simulated time, which is that of the latest message."""
        return self._now_us

    async def run(self, take: Callable[[Iterable[Message]], object]) -> None:
        """Pass batches of messages to `take` as they fall due, until cancelled."""
        began = time.monotonic()
        from_us = max(self._progress.start_us, self._now_us)  # the patients' history before the start is due at once
        while True:
            until_us = from_us + round((time.monotonic() - began) * self._speed * SECOND_US)
            take(self._messages_due(until_us))
            await asyncio.sleep(IDLE_SLEEP_S if self._next_due_us > until_us else BUSY_SLEEP_S)

    def _messages_due(self, until_us: int) -> Iterator[Message]:
        """Yield the messages that are due by `until_us`, for at most `MAX_BATCH_S` of real time."""
        deadline = time.monotonic() + MAX_BATCH_S
        while self._next_due_us <= until_us and time.monotonic() < deadline:
            message = self._next_message
            self._now_us = self._next_due_us
            self._next_due_us, self._next_message = next(self._timeline)
            self._progress.messages += 1
            yield message
        # The caller is still iterating, so the progress is stored in the same transaction as the messages.
        self._notes.write(PROGRESS_KEY, msgspec.json.encode(self._progress))
