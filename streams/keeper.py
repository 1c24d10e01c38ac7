"""Looks after one assigned partition: recovers it, fills what Faust skips, and checkpoints it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Mapping

from aiokafka import ConsumerRecord
from aiokafka.errors import KafkaError

from wardflow.devices.kafka import KafkaSettings, Topic
from wardflow.devices.sender import Record, Sender, partition_of
from wardflow.devices.tasks import until_first_ends
from wardflow.models import MonitorSettings
from wardflow.streams import checkpoints, heartbeats, metrics
from wardflow.streams.log_reader import LogReader, log_reader
from wardflow.streams.partition import Partition

RETRY_S = 1.0
STALLED_S = 2.0

log = logging.getLogger(__name__)


class Keeper:
    def __init__(
        self,
        number: int,
        kafka: KafkaSettings,
        topics: Mapping[str, Topic],
        senders: tuple[Sender, Sender],
        settings: MonitorSettings,
    ) -> None:
        """`senders` are those for outputs and for checkpoints."""
        self.number, self._kafka, self._topics, self._settings = number, kafka, topics, settings
        self._sender, self._saver = senders
        self.partition: Partition | None = None
        self._wanted = 0  # an offset that is known to be in the log, plus one
        self._behind, self._caught_up = asyncio.Event(), asyncio.Event()
        self._saved_offset = 0
        self.saved_at = self._offered_at = time.monotonic()
        self._beat_at = -float("inf")

    def offer(self, records: list[ConsumerRecord]) -> None:
        """Apply each record that is the next. A lower one is a repeat; a higher one shows a hole to be read."""
        if partition := self.partition:
            for record in records:
                if record.offset == partition.next_offset:
                    partition.apply(record.key, record.value, record.timestamp)
        self._offered_at = time.monotonic()
        self._reach(records[-1].offset + 1)

    def expect(self, offset: int) -> None:
        """The log has reached `offset`. While Faust is delivering, a second reader would only add to the load."""
        if time.monotonic() - self._offered_at > STALLED_S:
            self._reach(offset)

    def beat(self, now: float) -> None:
        """Say that the partition is up to date, unless that has just been said."""
        if now - self._beat_at >= heartbeats.EVERY_S:
            self._beat_at = now
            self._emit("heartbeats", heartbeats.record(self.number))

    def _reach(self, offset: int) -> None:
        """Read the log directly, if the input before `offset` has not all been applied."""
        if self.partition is None or offset > self.partition.next_offset:
            self._wanted = max(self._wanted, offset)
            self._behind.set()

    async def run(self, checkpoint_every_s: float) -> None:
        await until_first_ends(self._read_when_behind(), self._checkpoint_every(checkpoint_every_s))

    async def checkpoint(self) -> None:
        partition, began = self.partition, time.monotonic()
        if partition is None or partition.is_replaying:
            return
        offset = partition.next_offset
        if offset != self._saved_offset:
            # 1. Take the snapshots. 2. Wait for the outputs that they account for, which will never be made again.
            beds, mark, deletions = partition.checkpoint()
            await self._sender.flush()
            # 3. Write the beds, then the mark. One partition keeps their order.
            for record in (*beds, mark, *deletions):
                self._emit("checkpoints", record)
            await self._saver.flush()
        self._saved_offset, self.saved_at = offset, began

    def _emit(self, name: str, record: Record) -> None:
        topic = self._topics["signals" if name == "posts" else name]
        number = partition_of(record.key, topic.partitions) if name == "posts" else self.number % topic.partitions
        sender = self._saver if name == "checkpoints" else self._sender
        sender.put(topic.name, number, record)

    async def _checkpoint_every(self, every_s: float) -> None:
        # The first round follows the replay at once, or owners that each die young would replay more and more.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(every_s):
                await self._caught_up.wait()
        await self.checkpoint()
        # Then partitions take turns, so that their snapshots do not all hold up the loop together.
        await asyncio.sleep(every_s * (self.number + 1) / self._topics["signals"].partitions)
        while True:
            await self.checkpoint()
            await asyncio.sleep(every_s)

    async def _read_when_behind(self) -> None:
        while True:
            try:
                async with log_reader(self._kafka) as reader:
                    self.partition = self.partition or await self._recover(reader)
                    await self._catch_up(reader, self.partition)
            except (KafkaError, TimeoutError) as error:
                log.warning("Cannot read partition %d (%r); trying again", self.number, error)
                await asyncio.sleep(RETRY_S)
            else:
                self._caught_up.set()
                while self.partition.next_offset >= self._wanted:
                    self._behind.clear()
                    await self._behind.wait()

    async def _recover(self, reader: LogReader) -> Partition:
        latest = await checkpoints.read_latest(reader, self._topics["checkpoints"].name, self.number)
        recovered = checkpoints.conclude(latest)
        _, end = await reader.bounds(self._topics["signals"].name, self.number)
        if max([recovered.floor, *recovered.resume_at.values()]) > end:
            log.error("Partition %d is shorter than its checkpoints, so it was replaced: starting afresh", self.number)
            for name in recovered.saved:
                self._emit("checkpoints", Record(name.encode(), None))
            recovered = checkpoints.Recovered()
        self._saved_offset = recovered.start
        if recovered.saved:
            log.info(
                "Partition %d: %d beds, %d messages to replay", self.number, len(recovered.saved), end - recovered.start
            )
        return Partition(self.number, recovered, self._settings, self._emit)

    async def _catch_up(self, reader: LogReader, partition: Partition) -> None:
        topic = self._topics["signals"].name
        first, end = await reader.bounds(topic, self.number)
        while partition.next_offset < end:
            if partition.next_offset < first:
                log.error(
                    "Retention deleted %d unread messages of partition %d", first - partition.next_offset, self.number
                )
                metrics.EXPIRED.inc(first - partition.next_offset)
                partition.next_offset = first
            async for records in reader.read(topic, self.number, partition.next_offset, end):
                for record in records:
                    if record.offset >= partition.next_offset:
                        partition.next_offset = record.offset  # this read saw no record in between
                        partition.apply(record.key, record.value, record.timestamp)
                await self._sender.room()
            partition.next_offset, end = max(partition.next_offset, end), self._wanted
