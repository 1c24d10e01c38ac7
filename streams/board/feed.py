"""Fills a board from Kafka. The board stores no offsets, so each start reads what it needs again."""

import asyncio
import contextlib
import sqlite3
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeAlias

from aiokafka import ConsumerRecord

from wardflow.devices.encoding import MessageError, decode
from wardflow.devices.infra.clock import now_us
from wardflow.devices.infra.kafka import KafkaSettings, Topic
from wardflow.devices.infra.sender import partition_of
from wardflow.devices.infra.tasks import until_first_ends
from wardflow.devices.infra.topic_admin import ensure_topics, watch_topics
from wardflow.devices.messages import Frame
from wardflow.models import AlertEvent, Vitals
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import MEASUREMENTS, OBSERVATIONS
from wardflow.models.numbers.current import max_ttl_s
from wardflow.streams.board.state import Board
from wardflow.streams.events import ActionEvent, channel_owners_in
from wardflow.streams.kafka.follower import Follower, decoded, offsets_at
from wardflow.streams.kafka.heartbeats import Heartbeats

TREND_HISTORY_US = max(map(max_ttl_s, (*MEASUREMENTS, *OBSERVATIONS))) * SECOND_US  # as long as a value is current
MAX_HISTORY_ROWS = 2_000_000  # these take about a minute to read
WATCHED_BEDS_POLL_S = 0.2

_Take: TypeAlias = Callable[[Any], None]  # gives the board a list of decoded records


class KafkaFeed:
    def __init__(self, kafka: KafkaSettings, board: Board, db: sqlite3.Connection) -> None:
        self._kafka = kafka
        self._board = board
        self._db = db
        self._heartbeats: Heartbeats | None = None
        self._is_loaded = False
        self._followers: list[Follower] = []
        self._signal_partitions = kafka.partitions
        board.problem = self._problem

    def unready(self) -> str | None:
        """Return a warning for staff until the stored actions and alerts have been read, and then None."""
        return None if self._is_loaded else "The board is still reading from Kafka: beds and alerts may be missing."

    def _problem(self) -> str | None:
        if problem := self.unready():
            return problem
        if self._heartbeats and (problem := self._heartbeats.problem()):
            return problem
        if any(follower.is_cut_off for follower in self._followers):
            return "The board cannot read from Kafka: beds and alerts may be missing or out of date."
        return None

    async def run(self) -> None:
        """Feed the board until cancelled."""
        topics = await ensure_topics(self._kafka, "signals", "vitals", "alerts", "actions", "heartbeats")
        self._heartbeats = Heartbeats(self._kafka, topics["heartbeats"])
        self._signal_partitions = topics["signals"].partitions
        await until_first_ends(
            self._heartbeats.run(),
            self._follow_outputs(topics),
            self._follow_watched_beds(topics["signals"]),
            self._track_partition_count(),
        )

    async def _track_partition_count(self) -> None:
        async with contextlib.aclosing(watch_topics(self._kafka)) as listings:
            async for topics in listings:
                if "signals" in topics:
                    self._signal_partitions = topics["signals"].partitions

    async def _follow_outputs(self, topics: dict[str, Topic]) -> None:
        """Load every stored action and alert, and then follow those topics and the vitals."""
        board = self._board
        actions = await self._load_topic(topics["actions"], ActionEvent, board.take_actions)
        alerts = await self._load_topic(topics["alerts"], AlertEvent, board.take_alerts)
        vitals_ends = await offsets_at(self._kafka, topics["vitals"])
        vitals = Follower(self._kafka, topics["vitals"], vitals_ends)
        self._followers = [actions, alerts, vitals]
        self._is_loaded = True
        await until_first_ends(
            self._load_trend_history(topics["vitals"], vitals_ends),
            self._feed(actions.batches(), ActionEvent, board.take_actions),
            self._feed(alerts.batches(), AlertEvent, board.take_alerts),
            self._feed(self._noting_channel_owners(vitals.batches()), Vitals, board.take_vitals),
        )

    async def _noting_channel_owners(
        self, batches: AsyncIterator[list[ConsumerRecord]]
    ) -> AsyncIterator[list[ConsumerRecord]]:
        """Pass batches of live vitals through, telling the board from their headers which devices to draw."""
        async for records in batches:
            for record in records:
                if record.key and (owners := channel_owners_in(record.headers)):
                    self._board.waves.set_owners(record.key.decode(errors="replace"), owners)
            yield records

    async def _load_topic(self, topic: Topic, kind: type, take: _Take) -> Follower:
        """Give the board all that the topic holds, and return a follower that continues from there."""
        ends = await offsets_at(self._kafka, topic)
        starts = await offsets_at(self._kafka, topic, 0)
        follower = Follower(self._kafka, topic, starts)
        await self._feed(follower.until(ends), kind, take)
        return follower

    async def _load_trend_history(self, topic: Topic, ends: dict[int, int]) -> None:
        """Give the board the last hours of vitals before `ends`, where the live follower starts."""
        recent = await offsets_at(self._kafka, topic, now_us() - TREND_HISTORY_US)
        rows_per_partition = MAX_HISTORY_ROWS // len(ends)
        starts = {number: max(recent.get(number, 0), end - rows_per_partition) for number, end in ends.items()}

        async def older_batches() -> AsyncIterator[list[ConsumerRecord]]:
            async for records in Follower(self._kafka, topic, starts).until(ends):
                yield [record for record in records if record.offset < ends.get(record.partition, 0)]

        await self._feed(older_batches(), Vitals, lambda rows: self._board.take_vitals(rows, live=False))
        await asyncio.Event().wait()  # returning would make `until_first_ends` stop the live followers

    async def _feed(self, batches: AsyncIterator[list[ConsumerRecord]], kind: type, take: _Take) -> None:
        """Decode each batch as `kind`, and pass it to `take` in one database transaction."""
        async for records in batches:
            with self._db:
                take([value for record in records if (value := decoded(record, kind))])

    async def _follow_watched_beds(self, topic: Topic) -> None:
        """Read those partitions of the signals topic that hold a bed whose waveforms someone is viewing."""
        readers: dict[int, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                wanted = {partition_of(bed.encode(), self._signal_partitions) for bed in self._board.waves.watched()}
                for number in readers.keys() - wanted:
                    readers.pop(number).cancel()
                for number in wanted - readers.keys():
                    readers[number] = group.create_task(self._follow_frames(topic, number))
                await asyncio.sleep(WATCHED_BEDS_POLL_S)

    async def _follow_frames(self, topic: Topic, number: int) -> None:
        ends = await offsets_at(self._kafka, topic)
        follower = Follower(self._kafka, topic, {number: ends.get(number, 0)}, overlap_ms=0)
        async with contextlib.aclosing(follower.batches()) as batches:
            async for records in batches:
                watched_keys = {bed.encode() for bed in self._board.waves.watched()}
                for record in records:
                    if record.key in watched_keys:
                        self._show_if_frame(record)

    def _show_if_frame(self, record: ConsumerRecord) -> None:
        with contextlib.suppress(MessageError):  # the worker reports malformed input
            message = decode(record.value or b"")
            if isinstance(message, Frame):
                self._board.take_frame(message)
