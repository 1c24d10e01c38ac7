"""A whole ward in one process, with no servers. With a journal, a crash changes none of its results."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Iterable
from uuid import uuid4

from wardflow.devices.messages import Action, Frame, Message
from wardflow.models import MonitorSettings
from wardflow.streams import metrics
from wardflow.streams.board.state import Board
from wardflow.streams.events import ActionEvent, action_event
from wardflow.streams.silence import SilenceWatch
from wardflow.streams.store.journal import Journal
from wardflow.streams.ward import Ward


class LocalWard:
    def __init__(
        self, settings: MonitorSettings, board: Board, db: sqlite3.Connection, clock: Callable[[], int], lasting: bool
    ) -> None:
        """`clock` gives the ward's time, which in a demo runs fast."""
        self._board, self._db, self._clock = board, db, clock
        self._journal = Journal(db) if lasting else None
        self._ward = self._journal.recover(settings) if self._journal else Ward(settings)
        self.is_new = not self._ward.beds
        metrics.BEDS.set_function(lambda: self._ward.occupied)

    def take(self, messages: Iterable[Message]) -> list[ActionEvent]:
        """The messages and all that comes of them are stored together, before anyone else can see any of it."""
        with self._db:
            return [event for message in messages for event in self._apply(message)]

    async def act(self, action: Action) -> ActionEvent:
        return self.take([action])[0]

    async def watch_for_silence(self) -> None:
        watch = SilenceWatch(self._ward)
        while True:
            then = time.monotonic()
            await asyncio.sleep(1.0)
            self.take(list(watch.marks(then, time.monotonic())))

    async def checkpoint_every(self, every_s: float) -> None:
        while True:
            await asyncio.sleep(every_s)
            if self._journal:
                with self._db:
                    self._journal.checkpoint(self._ward)

    def _apply(self, message: Message) -> list[ActionEvent]:
        sent_us, before = self._clock(), self._ward.beds.get(message.bed)
        if self._journal:
            self._journal.append(message, sent_us)
        outcome = self._ward.apply(message, sent_us)
        event = action_event(uuid4().hex, message, before, self._ward.beds.get(message.bed), sent_us, outcome)
        done = [event] if event else []
        self._board.take_actions(done)
        self._board.take_vitals(outcome.vitals)
        self._board.take_alerts(outcome.alerts)
        if isinstance(message, Frame) and not outcome.refusal:
            self._board.take_frame(message)
            metrics.TALLY.frames += 1
        metrics.TALLY.add(outcome, time.time_ns() // 10**6)
        return done + [event for post in outcome.posts for event in self._apply(post)]
