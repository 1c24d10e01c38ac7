"""The commands that keep running: each is a job, with its HTTP endpoint beside it, until a signal stops it."""

import asyncio
import gc
import logging
import math
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import closing
from itertools import chain
from typing import Any, TypeAlias

from aiohttp import web

from wardflow.cli.errors import UsageError
from wardflow.cli.settings import Settings
from wardflow.devices import Admit, Message, Recording, decode
from wardflow.devices.gateway import Gateway
from wardflow.devices.kafka import KafkaProblem
from wardflow.devices.playback import Timeline, now_us, paced
from wardflow.devices.simulator.ward import BRISK_BLEED_SHOWS_S, ward_timeline
from wardflow.devices.sources.census import Census
from wardflow.devices.sources.running import run_sources
from wardflow.devices.sources.status import SourceError
from wardflow.devices.spool import Spool, SpoolError
from wardflow.devices.tasks import until_first_ends
from wardflow.models.signals import SECOND_US
from wardflow.streams.board.routes import add_board
from wardflow.streams.board.state import STALE_S, Board
from wardflow.streams.local import LocalWard
from wardflow.streams.ward import compile_kernels
from wardflow.streams.web import Health, ListenError, monitoring_app, serving

Job: TypeAlias = Callable[[], Coroutine[Any, Any, None]]
USUAL_PORTS = {"demo": 8050, "ward": 8050, "gateway": 9461, "worker": 9462, "deliver": 9463}
BOARDS = ("demo", "ward")

log = logging.getLogger("wardflow")


def _start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    # These repeat themselves many times a second in an outage, and may quote a record. We report both ourselves.
    for library in ("aiokafka", "faust", "mode", "urllib3"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def _compile() -> None:
    log.info("Loading the filters; the first start after installing compiles them, which takes half a minute")
    compile_kernels()


def _serve(name: str, settings: Settings, job: Job, app: web.Application) -> None:
    async def run() -> None:
        gc.freeze()  # or every full collection would walk the compiler's million objects, and stall the beds
        gc.set_threshold(20_000)
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with serving(app, settings.http.host, settings.http.port, USUAL_PORTS[name]) as url:
            log.info(f"The board is at {url}/ (Ctrl-C stops it)" if name in BOARDS else f"Metrics are at {url}/metrics")
            await until_first_ends(job(), stop.wait())

    try:
        asyncio.run(run())
    except (ListenError, KafkaProblem, SourceError, SpoolError) as error:
        raise UsageError(str(error)) from error


def _whole_second_now_us() -> int:
    return now_us() // SECOND_US * SECOND_US


def _local_ward(settings: Settings, stale_s: float) -> tuple[LocalWard, web.Application]:
    _start_logging()
    _compile()
    board, app = Board(stale_s), monitoring_app(Health())
    local = LocalWard(settings.monitor, board)
    add_board(app, board, local.act)
    return local, app


def demo(settings: Settings, beds: int, speed: float, seed: int) -> None:
    local, app = _local_ward(settings, STALE_S / min(speed, 1.0))
    start_us = _whole_second_now_us()
    timeline = ward_timeline(beds, seed, start_us, history_s=BRISK_BLEED_SHOWS_S)
    _serve("demo", settings, lambda: local.run(paced(timeline, start_us, speed)), app)


def _open_spool(settings: Settings) -> Spool:
    if not settings.sources:
        raise UsageError("the settings have no [[sources]], so there is nothing to read")
    try:
        return Spool(settings.gateway.spool, round(settings.gateway.spool_mb * 1e6))
    except SpoolError as error:
        raise UsageError(str(error)) from error


def ward(settings: Settings) -> None:
    async def messages() -> AsyncIterator[Message]:
        for admission in Census.load(spool.census).admissions():
            yield admission
        async for batch in spool.batches():
            for record in batch:
                yield decode(record.value or b"")

    def job() -> Coroutine[Any, Any, None]:
        return until_first_ends(run_sources(settings.sources, spool), local.run(messages()), local.watch_for_silence())

    with closing(_open_spool(settings)) as spool:
        local, app = _local_ward(settings, STALE_S)
        _serve("ward", settings, job, app)


def gateway(settings: Settings) -> None:
    def job() -> Coroutine[Any, Any, None]:
        return until_first_ends(run_sources(settings.sources, spool), service.drain(spool))

    _start_logging()
    with closing(_open_spool(settings)) as spool:
        service = Gateway(settings.kafka)
        _serve("gateway", settings, job, monitoring_app(Health(unready=service.problem)))


def _gateway(settings: Settings, timeline: Timeline, start_us: int, speed: float) -> None:
    _start_logging()
    service = Gateway(settings.kafka)
    health = Health(unready=service.problem)
    _serve("gateway", settings, lambda: service.run(paced(timeline, start_us, speed)), monitoring_app(health))


def simulate(settings: Settings, beds: int, speed: float, seed: int) -> None:
    start_us = _whole_second_now_us()
    _gateway(settings, ward_timeline(beds, seed, start_us), start_us, speed)


def replay(settings: Settings, recording: Recording, bed: str, speed: float) -> None:
    """A replay is a new encounter. A fast one is dated back, so that it ends now and not in the future."""
    ahead = 1.0 - 1.0 / speed if speed else 1.0
    start_us = _whole_second_now_us() - math.ceil(max(ahead, 0.0) * recording.duration_us / SECOND_US) * SECOND_US
    try:
        admission = Admit(bed, f"replay-{now_us():x}", start_us)
    except ValueError as error:
        raise UsageError(f"--bed: {error}") from error
    _gateway(settings, chain([(start_us, admission)], recording.timeline(bed, start_us)), start_us, speed)


def worker(settings: Settings) -> None:
    from wardflow.streams.worker import Worker

    _start_logging()
    _compile()
    service = Worker(settings.kafka, settings.monitor, settings.worker.checkpoint_s)
    _serve("worker", settings, service.run, monitoring_app(service.health))


def deliver(settings: Settings) -> None:
    from wardflow.streams.deliver import Delivery

    _start_logging()
    service = Delivery(settings.kafka, settings.influx)
    _serve("deliver", settings, service.run, monitoring_app(service.health))
