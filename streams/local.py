"""A whole ward in one process, with no servers."""

from collections.abc import AsyncIterator

from wardflow.devices.messages import Frame, Message
from wardflow.models import MonitorSettings
from wardflow.streams import metrics
from wardflow.streams.board.state import Board
from wardflow.streams.ward import Ward


async def run_ward(messages: AsyncIterator[Message], settings: MonitorSettings, board: Board) -> None:
    ward = Ward(settings)
    metrics.BEDS.set_function(lambda: len(ward.beds))
    async for message in messages:
        output = ward.apply(message)
        board.show(output)
        metrics.count(output)
        if isinstance(message, Frame):
            metrics.FRAMES.inc()
