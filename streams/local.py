"""A whole ward in one process, with no servers."""

import asyncio
import time
from collections.abc import AsyncIterator
from uuid import uuid4

from wardflow.devices.messages import Action, Frame, Message
from wardflow.devices.playback import now_us
from wardflow.models import MonitorSettings, Output
from wardflow.streams import metrics
from wardflow.streams.board.state import Board
from wardflow.streams.events import ActionEvent, action_event
from wardflow.streams.silence import SilenceWatch
from wardflow.streams.ward import Outcome, Ward


class LocalWard:
    def __init__(self, settings: MonitorSettings, board: Board) -> None:
        self._ward, self._board = Ward(settings), board
        metrics.BEDS.set_function(lambda: self._ward.occupied)

    async def run(self, messages: AsyncIterator[Message]) -> None:
        async for message in messages:
            self.apply(message)

    async def watch_for_silence(self) -> None:
        watch = SilenceWatch(self._ward)
        while True:
            then = time.monotonic()
            await asyncio.sleep(1.0)
            for mark in list(watch.marks(then, time.monotonic())):
                self.apply(mark)

    def act(self, action: Action) -> ActionEvent:
        outcome = self.apply(action)
        return action_event(uuid4().hex, action, self._ward.beds.get(action.bed), now_us(), outcome)

    def apply(self, message: Message) -> Outcome:
        sent_us = now_us()
        outcome = self._ward.apply(message, sent_us)
        bed = self._ward.beds.get(message.bed)
        self._board.occupy(message.bed, bed.admission if bed and not bed.left_us else None)
        self._board.show(Output(outcome.vitals, outcome.alerts))
        metrics.TALLY.add(outcome, sent_us // 1000)
        metrics.TALLY.frames += isinstance(message, Frame) and not outcome.refusal
        for post in outcome.posts:
            self.apply(post)
        return outcome
