"""Delivery's logs and notes in Kafka. Notes are a compacted topic, since a group's offsets expire when it is idle."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Coroutine, Mapping
from contextlib import aclosing
from typing import Any

from aiokafka import ConsumerRecord

from wardflow.devices.kafka import KafkaSettings, Topic, ensure_topics
from wardflow.devices.sender import Record, Sender, partition_of
from wardflow.devices.tasks import until_first_ends
from wardflow.models import AlertEvent, Vitals
from wardflow.streams.delivery.post import Entry, Log, Post
from wardflow.streams.events import alert_record
from wardflow.streams.following import between, decoded, follow, offsets_at
from wardflow.streams.heartbeats import Heartbeats


class KafkaPost:
    def __init__(self, kafka: KafkaSettings, topics: Mapping[str, Topic]) -> None:
        self._kafka, self._topics, self._sender = kafka, topics, Sender(kafka)
        self._heartbeats = Heartbeats(kafka, topics["heartbeats"])
        self._notes: dict[str, bytes] = {}
        self._loaded = asyncio.Event()

    @classmethod
    async def serve(cls, kafka: KafkaSettings, job: Callable[[Post], Coroutine[Any, Any, None]]) -> None:
        """Run the job, once the notes are known. It is the first to be cancelled, and can still write as it ends."""
        post = cls(kafka, await ensure_topics(kafka, "alerts", "vitals", "heartbeats", "deliveries"))

        async def work() -> None:
            await post._loaded.wait()
            await job(post)

        await until_first_ends(work(), post._follow_notes(), post._heartbeats.run(), post._sender.run())

    async def offsets_at(self, log: Log, time_us: int) -> dict[int, int]:
        return await offsets_at(self._kafka, self._topics[log], time_us)

    async def follow(self, log: Log, starts: Mapping[int, int]) -> AsyncGenerator[list[Entry], None]:
        kind: type[AlertEvent | Vitals] = AlertEvent if log == "alerts" else Vitals
        async with aclosing(follow(self._kafka, self._topics[log], starts)) as batches:
            async for records in batches:
                yield [Entry(record.partition, record.offset, decoded(record, kind)) for record in records]

    def notes(self, prefix: str) -> dict[str, bytes]:
        return {key: value for key, value in self._notes.items() if key.startswith(prefix)}

    async def note(self, key: str, value: bytes | None) -> None:
        self._sender.put(self._topics["deliveries"].name, 0, Record(key.encode(), value))
        await self._sender.flush()

    async def publish(self, event: AlertEvent) -> None:
        topic, record = self._topics["alerts"], alert_record(event)
        self._sender.put(topic.name, partition_of(record.key, topic.partitions), record)
        await self._sender.flush()

    def is_monitoring(self) -> bool:
        return self._heartbeats.problem() is None

    async def _follow_notes(self) -> None:
        topic = self._topics["deliveries"]
        end = (await offsets_at(self._kafka, topic))[0]
        async for records in between(self._kafka, topic, {0: 0}, {0: end}):
            self._take([record for record in records if record.offset < end])
        self._loaded.set()
        async for records in follow(self._kafka, topic, {0: end}):
            self._take(records)

    def _take(self, records: list[ConsumerRecord]) -> None:
        for record in records:
            key = (record.key or b"").decode(errors="replace")
            self._notes.pop(key, None)
            if record.value is not None:
                self._notes[key] = record.value
