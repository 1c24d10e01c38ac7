"""Reads Kafka partitions by offset, outside any consumer group."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from wardflow.devices.kafka import KafkaSettings, abandon

PATIENCE_S = 8.0  # without an answer; the caller then starts again with a new connection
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
async def log_reader(settings: KafkaSettings) -> AsyncIterator[LogReader]:
    consumer = AIOKafkaConsumer(
        **settings.client_options(), enable_auto_commit=False, auto_offset_reset="none", fetch_max_wait_ms=50
    )
    try:
        async with asyncio.timeout(PATIENCE_S):
            await consumer.start()
        yield LogReader(consumer)
    finally:
        await abandon(consumer)
