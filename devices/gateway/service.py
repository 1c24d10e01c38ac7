"""Sends the gateway's messages to the signals topic, each to its bed's partition."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from prometheus_client import Counter

from wardflow.devices.encoding import encode
from wardflow.devices.gateway.spool import Spool
from wardflow.devices.infra.kafka import KafkaSettings, Topic
from wardflow.devices.infra.reconnect import SPOOLING, Reconnector
from wardflow.devices.infra.sender import Record, Sender
from wardflow.devices.infra.tasks import until_first_ends
from wardflow.devices.infra.topic_admin import ensure_topics
from wardflow.devices.messages import Message

LAST_FLUSH_TIMEOUT_S = 5.0

MESSAGES = Counter("wardflow_gateway_messages", "Messages that the gateway has passed on")


def signal_record(message: Message) -> Record:
    """Return the message as a record for the signals topic. Its key is the bed, which keeps a bed's input in order."""
    return Record(message.bed.encode(), encode(message))


class Gateway:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._sender = Sender(settings)
        self._reconnector = Reconnector("empty the spool", SPOOLING)
        self._is_starting = False

    async def run(self, messages: AsyncIterator[Message]) -> None:
        """Send these messages with no spool, as a simulation or a replay does. Return when Kafka has them all."""
        signals = (await ensure_topics(self._settings, "signals"))["signals"]
        await until_first_ends(self._forward(messages, signals), self._sender.run())

    async def drain(self, spool: Spool) -> None:
        """Send what the spool holds until cancelled. No fault in Kafka ends this, so the sources keep running."""
        self._is_starting = True
        await self._reconnector.run(lambda: self._connect_and_drain(spool))

    def problem(self) -> str | None:
        """Return why the gateway is not ready, or None if it is."""
        if self._reconnector.failure:
            return self._reconnector.failure
        if self._is_starting:
            return "the gateway has not yet reached Kafka"
        return "Kafka is not taking frames" if self._sender.failing else None

    async def _connect_and_drain(self, spool: Spool) -> None:
        signals = (await ensure_topics(self._settings, "signals"))["signals"]
        self._is_starting = False
        self._sender = Sender(self._settings)  # the previous sender's unsent records are still in the spool
        if spool.is_empty:  # otherwise the outage is over only when Kafka has taken a batch
            self._reconnector.note_success()
        await until_first_ends(self._forward_batches(spool, signals), self._sender.run())

    async def _forward_batches(self, spool: Spool, signals: Topic) -> None:
        async for batch in spool.batches():
            for record in batch:
                self._sender.put(signals.name, None, record)
            await self._sender.flush()
            self._reconnector.note_success()
            MESSAGES.inc(len(batch))

    async def _forward(self, messages: AsyncIterator[Message], signals: Topic) -> None:
        sender = self._sender
        try:
            async for message in messages:
                sender.put(signals.name, None, signal_record(message))
                MESSAGES.inc()
                if sender.is_full:
                    await sender.wait_for_room()
            await sender.flush()
        except asyncio.CancelledError:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(sender.flush(), LAST_FLUSH_TIMEOUT_S)
            raise
