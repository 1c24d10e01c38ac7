"""Follows a topic through any outage, for a reader that keeps its own place."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from typing import TypeVar

import msgspec
from aiokafka import ConsumerRecord
from aiokafka.errors import KafkaError

from wardflow.devices.kafka import KafkaSettings, Topic
from wardflow.streams.log_reader import log_reader

RETRY_S = 1.0
NEVER_US = 2**62

_Value = TypeVar("_Value")
log = logging.getLogger(__name__)


async def offsets_at(kafka: KafkaSettings, topic: Topic, time_us: int = NEVER_US) -> dict[int, int]:
    """Of each partition's first record since then; by default, of its next."""
    while True:
        try:
            async with log_reader(kafka) as reader:
                return await reader.offsets_at(topic, time_us)
        except (KafkaError, TimeoutError):
            await asyncio.sleep(RETRY_S)


async def follow(
    kafka: KafkaSettings, topic: Topic, starts: Mapping[int, int]
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """Batches from those partitions, without end. An empty one means that Kafka answers and has nothing new."""
    positions, failing = dict(starts), False
    while True:
        try:
            async with log_reader(kafka, fetch_wait_ms=500) as reader:
                async for records in reader.tail(topic.name, positions):
                    failing = False
                    positions.update((record.partition, record.offset + 1) for record in records)
                    yield records
        except (KafkaError, TimeoutError) as error:
            if not failing:
                log.warning("Cannot read %s (%r); trying again", topic.name, error)
            failing = True
            await asyncio.sleep(RETRY_S)


async def between(
    kafka: KafkaSettings, topic: Topic, starts: Mapping[int, int], ends: Mapping[int, int]
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """Batches from `starts` until every partition has reached its end, and perhaps a little further."""
    wanted = {number: start for number, start in starts.items() if start < ends[number]}
    if not wanted:
        return
    waiting = set(wanted)
    async with aclosing(follow(kafka, topic, wanted)) as batches:
        async for records in batches:
            yield records
            waiting -= {record.partition for record in records if record.offset + 1 >= ends[record.partition]}
            if not waiting:
                return
            if not records:  # retention may have taken the rest
                firsts = await offsets_at(kafka, topic, 0)
                if all(firsts[number] >= ends[number] for number in waiting):
                    return


def decoded(record: ConsumerRecord, kind: type[_Value]) -> _Value | None:
    try:
        return msgspec.json.decode(record.value or b"", type=kind)
    except (ValueError, RecursionError):
        log.error("Record %d of %s[%d] is malformed, and is passed over", record.offset, record.topic, record.partition)
        return None
