"""A whole ward in one process, with no servers."""

from collections.abc import AsyncIterator

from wardflow.devices.messages import Frame, Message
from wardflow.devices.playback import now_us
from wardflow.models import MonitorSettings, Output
from wardflow.streams import metrics
from wardflow.streams.board.state import Board
from wardflow.streams.ward import Ward


async def run_ward(messages: AsyncIterator[Message], settings: MonitorSettings, board: Board) -> None:
    ward = Ward(settings)
    metrics.BEDS.set_function(lambda: len(ward.beds))
    async for message in messages:
        sent_us = now_us()
        outcome = ward.apply(message, sent_us)
        board.show(Output(outcome.vitals, outcome.alerts))
        metrics.TALLY.add(outcome, sent_us // 1000)
        metrics.TALLY.frames += isinstance(message, Frame)
