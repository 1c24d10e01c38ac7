"""Wires the monitors, the board and delivery together in one process, for `wardflow demo` and `wardflow ward`."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from wardflow.cli.serving import Job, load_kernels, open_spool, serve, service
from wardflow.cli.settings import Settings
from wardflow.devices import decode
from wardflow.devices.gateway.sources.runner import run_sources
from wardflow.devices.hl7.census import Census
from wardflow.devices.infra.clock import now_us
from wardflow.streams.access.guard import Guard
from wardflow.streams.board.routes import add_board
from wardflow.streams.board.state import Board
from wardflow.streams.board.view import STALE_S
from wardflow.streams.delivery.backends.sqlite import SqliteBackend
from wardflow.streams.delivery.service import Delivery
from wardflow.streams.standalone.demo import Demo
from wardflow.streams.standalone.driver import StandaloneWard
from wardflow.streams.store.database import Notes, database
from wardflow.streams.store.history import History
from wardflow.streams.ward_names import WardNames
from wardflow.streams.web import Health, monitoring_app


class _Process:
    """What both commands run, apart from their input. `persistent` says whether `db` outlasts the process."""

    def __init__(
        self, settings: Settings, db: sqlite3.Connection, persistent: bool, clock: Callable[[], int], stale_s: float
    ) -> None:
        wards = WardNames(settings.wards)
        history = History(db)
        delivery = Delivery(settings.destinations, wards)
        board = Board(history, wards, clock, stale_s)
        guard = Guard(settings.http, settings.access)
        load_kernels()
        self.ward = StandaloneWard(settings.monitor, board, db, clock, persistent)
        self.app = monitoring_app(Health())
        add_board(self.app, board, self.ward.act, guard)
        self.jobs: list[Job] = [
            partial(delivery.run, SqliteBackend(db, board.take_alerts)),
            partial(self.ward.checkpoint_every, settings.worker.checkpoint_s),
            partial(history.keep_pruned, settings.data.trend_days),
        ]


@service()
def run_demo(
    settings: Settings, beds: int | None, speed: float, seed: int, data: Path | None, number_beds: int | None
) -> None:
    with database(data) as db:
        patients = Demo(beds, seed, speed, Notes(db), number_beds)
        stale_s = STALE_S / min(speed, 1.0)  # in slow motion, frames are further apart
        process = _Process(settings, db, persistent=data is not None, clock=patients.clock, stale_s=stale_s)
        serve("demo", settings, process.app, partial(patients.run, process.ward.take), *process.jobs)


@service()
def run_ward(settings: Settings) -> None:
    async def monitor_spool() -> None:
        process.ward.announce_restart()
        if process.ward.is_new:
            process.ward.take(Census.load(spool.census).admissions())
        async for batch in spool.batches():
            process.ward.take(decode(record.value or b"") for record in batch)

    with closing(open_spool(settings)) as spool, database(settings.data.folder) as db:
        process = _Process(settings, db, persistent=True, clock=now_us, stale_s=STALE_S)
        sources = partial(run_sources, settings.sources, spool)
        timers = (process.ward.watch_for_silence, process.ward.end_restart_notice)
        serve("ward", settings, process.app, sources, monitor_spool, *timers, *process.jobs)
