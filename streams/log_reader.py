"""Reads Kafka partitions by offset, outside any consumer group."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from wardflow.devices.kafka import KafkaSettings, Topic, abandon

PATIENCE_S = 8.0  # without an answer; the caller then starts again with a new connection
GATHER_S = 0.05
BATCH = 200  # records; the event loop gets a turn between batches


class LogReader:
    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer

    async def ends(self, topic: str, numbers: Iterable[int]) -> dict[int, int]:
        """The offset that each partition's next record will have."""
        async with asyncio.timeout(PATIENCE_S):
            found = await self._consumer.end_offsets([TopicPartition(topic, number) for number in numbers])
        return {partition.partition: offset for partition, offset in found.items()}

    async def bounds(self, topic: str, number: int) -> tuple[int, int]:
        """The first offset that is still kept, and the end."""
        partition = TopicPartition(topic, number)
        async with asyncio.timeout(PATIENCE_S):
            first = (await self._consumer.beginning_offsets([partition]))[partition]
        return first, (await self.ends(topic, [number]))[number]

    async def offsets_at(self, topic: Topic, time_us: int) -> dict[int, int]:
        """Of each partition's first record since that time."""
        offsets = await self.ends(topic.name, range(topic.partitions))
        times = {TopicPartition(topic.name, number): max(time_us // 1000, 0) for number in offsets}
        async with asyncio.timeout(PATIENCE_S):
            found = await self._consumer.offsets_for_times(times)
        return offsets | {partition.partition: first.offset for partition, first in found.items() if first}

    async def tail(self, topic: str, starts: Mapping[int, int]) -> AsyncIterator[list[ConsumerRecord]]:
        """Without end, and at least once a second. A start that the log does not have gives way to its first record."""
        partitions = {TopicPartition(topic, number): start for number, start in starts.items()}
        ends = await self.ends(topic, starts)
        async with asyncio.timeout(PATIENCE_S):
            firsts = await self._consumer.beginning_offsets(list(partitions))
        self._consumer.assign(list(partitions))
        for partition, start in partitions.items():
            first = firsts[partition]
            self._consumer.seek(partition, start if first <= start <= ends[partition.partition] else first)
        while True:
            batches = await self._consumer.getmany(timeout_ms=1000, max_records=5 * BATCH)
            if not batches:
                await self.ends(topic, starts)  # a fetch from a dead broker looks like one from an idle partition
            yield [record for batch in batches.values() for record in batch]
            await asyncio.sleep(0 if sum(map(len, batches.values())) >= BATCH else GATHER_S)

    async def read(self, topic: str, number: int, start: int, stop: int) -> AsyncIterator[list[ConsumerRecord]]:
        """Every record from `start` to at least `stop`. Compaction and transactions leave offsets unused."""
        partition = TopicPartition(topic, number)
        self._consumer.assign([partition])
        self._consumer.seek(partition, start)
        while start < stop:
            async with asyncio.timeout(PATIENCE_S):
                records: list[ConsumerRecord] = []
                while not records and start < stop:
                    records = (await self._consumer.getmany(timeout_ms=200, max_records=BATCH)).get(partition, [])
                    start = await self._consumer.position(partition)
            yield records
            await asyncio.sleep(0)


@asynccontextmanager
async def log_reader(settings: KafkaSettings, fetch_wait_ms: int = 50) -> AsyncIterator[LogReader]:
    consumer = AIOKafkaConsumer(
        **settings.client_options(), enable_auto_commit=False, auto_offset_reset="none", fetch_max_wait_ms=fetch_wait_ms
    )
    try:
        async with asyncio.timeout(PATIENCE_S):
            await consumer.start()
        yield LogReader(consumer)
    finally:
        await abandon(consumer)
