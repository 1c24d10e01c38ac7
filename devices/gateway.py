"""The gateway: takes messages from a source and puts each on its bed's partition of the signals topic."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from prometheus_client import Counter

from wardflow.devices.kafka import KafkaSettings, Topic, ensure_topics
from wardflow.devices.messages import Message, encode
from wardflow.devices.sender import Record, Sender, partition_of
from wardflow.devices.tasks import until_first_ends

LAST_FLUSH_S = 5.0

MESSAGES = Counter("wardflow_gateway_messages", "Messages that the gateway has taken from its sources")


def signal_record(message: Message, signals: Topic) -> tuple[int, Record]:
    """The bed's partition, and the record for it."""
    key = message.bed.encode()
    return partition_of(key, signals.partitions), Record(key, encode(message))


class Gateway:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings, self._sender = settings, Sender(settings)

    async def run(self, messages: AsyncIterator[Message]) -> None:
        """Returns when the source has ended and the broker has everything."""
        signals = (await ensure_topics(self._settings, "signals"))["signals"]
        await until_first_ends(self._forward(messages, signals), self._sender.run())

    def problem(self) -> str | None:
        return "Kafka is not taking frames" if self._sender.failing else None

    async def _forward(self, messages: AsyncIterator[Message], signals: Topic) -> None:
        sender = self._sender
        try:
            async for message in messages:
                sender.put(signals.name, *signal_record(message, signals))
                MESSAGES.inc()
                if sender.is_full:
                    await sender.room()
            await sender.flush()
        except asyncio.CancelledError:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(sender.flush(), LAST_FLUSH_S)
            raise
