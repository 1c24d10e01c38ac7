"""The worker: a Faust agent that runs a monitor for every bed on the partitions that it is given.

Faust provides the agent, the group and its rebalancing. It keeps no state: there are no Tables, and it commits no
offsets. `Keeper` and `checkpoints` hold the delivery guarantee.
"""

import asyncio
import contextlib
import logging
import tempfile
import time
from collections.abc import AsyncGenerator, Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import faust
from aiokafka import ConsumerRecord
from aiokafka.errors import KafkaError
from faust.transport.utils import DefaultSchedulingStrategy
from faust.types import TP

from wardflow.devices.kafka import TOPIC_CONFIGS, KafkaProblem, KafkaSettings, Topic, ensure_topics
from wardflow.devices.sender import Sender
from wardflow.devices.tasks import until_first_ends
from wardflow.models import MonitorSettings
from wardflow.streams import metrics
from wardflow.streams.keeper import Keeper
from wardflow.streams.log_reader import log_reader
from wardflow.streams.web import Health

WATCH_EVERY_S = 1.0
LONGEST_BLINK_S = 4.0  # between two looks at the log's end; after a longer one, silence is timed afresh
READY_LAG_S = 10.0
STUCK_S = 60.0
LAST_CHECKPOINT_S = 5.0
WAITING_FETCHES = 16

log = logging.getLogger(__name__)


class WholeFetches(DefaultSchedulingStrategy):
    """Hands the agent all that a fetch brought for a partition as one event, which bears the last record's offset.

    Faust spends about as long on an event as a monitor does on a frame, whatever the event holds.
    """

    def iterate(self, records: Mapping[TP, list[Any]]) -> Iterator[tuple[TP, Any]]:
        return ((partition, replace(batch[-1], value=batch)) for partition, batch in records.items() if batch)


def _credentials(kafka: KafkaSettings) -> faust.SASLCredentials | faust.SSLCredentials | None:
    if kafka.password:
        login = {"username": kafka.username, "password": kafka.password.get_secret_value()}
        return faust.SASLCredentials(**login, ssl_context=kafka.ssl_context, mechanism=kafka.mechanism)
    return faust.SSLCredentials(kafka.ssl_context) if kafka.tls else None


def faust_app(kafka: KafkaSettings, group: str, datadir: str, **options: Any) -> faust.App:
    return faust.App(
        group,
        broker=[f"kafka://{broker}" for broker in kafka.brokers.split(",")],
        broker_credentials=_credentials(kafka),
        datadir=datadir,
        web_enabled=False,
        key_serializer="raw",
        value_serializer="raw",
        topic_allow_declare=False,
        topic_disable_leader=True,
        consumer_auto_offset_reset="latest",  # a direct read is the faster way through a backlog
        broker_session_timeout=6.0,  # the least that Kafka allows
        broker_heartbeat_interval=1.0,
        broker_rebalance_timeout=10.0,
        broker_request_timeout=15.0,
        broker_max_poll_records=500,
        **options,
    )


class Worker:
    def __init__(self, kafka: KafkaSettings, settings: MonitorSettings, checkpoint_every_s: float) -> None:
        self._kafka, self._settings, self._checkpoint_every_s = kafka, settings, checkpoint_every_s
        self._sender, self._saver = Sender(kafka), Sender(kafka)  # no alert queues behind megabytes of checkpoints
        self._topics: dict[str, Topic] = {}
        self._keepers: dict[int, tuple[Keeper, asyncio.Task[None]]] = {}
        self._failure: BaseException | None = None
        self._joined = False
        self._complete_at = -float("inf")  # all input that had arrived by then has been applied
        self._advanced_at = time.monotonic()
        self.health = Health(self._stuck, self._unready)

    async def run(self) -> None:
        """Work until cancelled. Anything that would lose data ends it with an exception instead."""
        self._topics = await ensure_topics(self._kafka, *TOPIC_CONFIGS)
        signals, saved = self._topics["signals"], self._topics["checkpoints"]
        if signals.partitions != saved.partitions:
            raise KafkaProblem(
                f"{signals.name} has {signals.partitions} partitions and {saved.name} has {saved.partitions}, "
                "so beds would be parted from their checkpoints. To change the number, use a new prefix."
            )
        await until_first_ends(self._watch(), self._consume(), self._sender.run(), self._saver.run())

    async def _consume(self) -> None:
        with tempfile.TemporaryDirectory(prefix="wardflow-") as datadir:
            app = faust_app(
                self._kafka,
                self._kafka.topic("workers"),
                datadir,
                ConsumerScheduler=WholeFetches,
                stream_buffer_maxsize=WAITING_FETCHES,
                stream_wait_empty=False,
            )
            app.agent(app.topic(self._topics["signals"].name, acks=False), name="monitor")(self._agent)
            app.on_partitions_assigned.connect(self._assigned)
            try:
                await self._run_faust(app)
            finally:
                await self._hand_over(app)

    async def _run_faust(self, app: faust.App) -> None:
        await app.start()
        while not (app.crashed or app.should_stop or self._failure):  # noqa: ASYNC110 - no one event covers these
            await asyncio.sleep(0.2)
        raise self._failure or KafkaProblem(f"Faust has stopped: {app.crash_reason!r}")

    async def _hand_over(self, app: faust.App) -> None:
        """A last checkpoint shortens the next owner's replay. Nothing depends on it."""
        keepers = [keeper for keeper, _ in self._keepers.values()]
        self._assign(set())
        with contextlib.suppress(TimeoutError):
            if not self._failure:
                await asyncio.wait_for(asyncio.gather(*(keeper.checkpoint() for keeper in keepers)), LAST_CHECKPOINT_S)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(app.stop(), LAST_CHECKPOINT_S)

    async def _agent(self, stream: faust.StreamT[Any]) -> None:
        async for event in stream.events():
            if owned := self._keepers.get(event.message.partition):
                try:
                    owned[0].offer(cast(list[ConsumerRecord], event.message.value))
                except Exception as error:  # Faust would acknowledge the message and carry on
                    self._fail(error)
            if self._sender.is_full:
                await self._sender.room()

    async def _assigned(self, _: faust.App, /, *details: Any, **__: Any) -> None:
        assigned: set[TP] = details[0]
        self._joined = True
        self._assign({partition.partition for partition in assigned})
        log.info("Monitoring %d of %d partitions", len(assigned), self._topics["signals"].partitions)

    def _assign(self, numbers: set[int]) -> None:
        """A partition that stays keeps its state, which is as true as ever, whoever had it meanwhile."""
        for number in self._keepers.keys() - numbers:
            self._keepers.pop(number)[1].cancel()
            metrics.LAG.remove(str(number))
            metrics.CHECKPOINT_AGE.remove(str(number))
        for number in numbers - self._keepers.keys():
            keeper = Keeper(number, self._kafka, self._topics, (self._sender, self._saver), self._settings)
            task = asyncio.create_task(keeper.run(self._checkpoint_every_s))
            task.add_done_callback(lambda done: None if done.cancelled() else self._fail(done.exception()))
            self._keepers[number] = (keeper, task)
            self._complete_at = -float("inf")

    def _fail(self, error: BaseException | None) -> None:
        self._assign(set())
        self._failure = self._failure or error

    async def _log_ends(self) -> AsyncGenerator[tuple[float, dict[int, int]], None]:
        """Once a second, while Kafka answers: the time, and where the assigned partitions ended at it."""
        while True:
            with contextlib.suppress(KafkaError, TimeoutError):
                async with log_reader(self._kafka) as reader:
                    while True:
                        asked_at = time.monotonic()
                        yield asked_at, await reader.ends(self._topics["signals"].name, list(self._keepers))
                        await asyncio.sleep(WATCH_EVERY_S)
            self._advanced_at = time.monotonic()  # a restart would not bring Kafka back
            await asyncio.sleep(WATCH_EVERY_S)

    async def _watch(self) -> None:
        """Hold each partition to where its log ended a second ago, whatever Faust has or has not delivered."""
        then, earlier, applied = time.monotonic(), dict[int, int](), 0
        async with contextlib.aclosing(self._log_ends()) as looks:
            async for asked_at, ends in looks:
                now = time.monotonic()
                keepers = [keeper for keeper, _ in self._keepers.values()]
                complete = [self._look_after(keeper, earlier, ends, then, now) for keeper in keepers]
                if all(complete):
                    self._complete_at = then
                partitions = [keeper.partition for keeper in keepers if keeper.partition]
                total = sum(partition.next_offset for partition in partitions)
                if all(complete) or total != applied or self._sender.failing:
                    self._advanced_at = now
                metrics.BEDS.set(sum(partition.ward.occupied for partition in partitions))
                then, earlier, applied = asked_at, ends, total

    def _look_after(
        self, keeper: Keeper, earlier: dict[int, int], ends: dict[int, int], then: float, now: float
    ) -> bool:
        """Whether the partition has applied all that its log held `then`."""
        partition, label = keeper.partition, str(keeper.number)
        if partition is None or keeper.number not in earlier or keeper.number not in ends:
            return False
        metrics.LAG.labels(label).set(max(ends[keeper.number] - partition.next_offset, 0))
        metrics.CHECKPOINT_AGE.labels(label).set(now - keeper.saved_at)
        keeper.expect(ends[keeper.number])
        complete = partition.next_offset >= earlier[keeper.number]
        if now - then > LONGEST_BLINK_S or self._sender.failing:
            partition.forget_silences(now)
        elif complete:
            partition.mark_silences(then, now)
            keeper.beat(now)
        return complete

    def _stuck(self) -> str | None:
        idle_s = time.monotonic() - self._advanced_at
        return f"input is waiting, and none has been applied for {idle_s:.0f} s" if idle_s > STUCK_S else None

    def _unready(self) -> str | None:
        if not self._joined:
            return "has not joined the group of workers"
        if self._sender.failing:
            return "Kafka is not taking output"
        if time.monotonic() - self._complete_at > READY_LAG_S:
            return "is behind its input, or cannot see it"
        return None
