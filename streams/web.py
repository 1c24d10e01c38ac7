"""The HTTP side of every process: /metrics, /healthz and /readyz."""

import errno
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Gauge, generate_latest

from wardflow.streams.settings import HttpSettings

OPEN_PATHS = ("/metrics", "/healthz", "/readyz")  # they hold nothing of any patient
READY = Gauge("wardflow_ready", "Whether /readyz succeeds")

log = logging.getLogger(__name__)


class ListenError(Exception):
    """The address cannot be listened on."""


def _no_problem() -> str | None:
    return None


@dataclass
class Health:
    """Each check returns what is wrong, or None. `stuck` calls for a restart; `unready` only for patience."""

    stuck: Callable[[], str | None] = _no_problem
    unready: Callable[[], str | None] = _no_problem

    def problem(self) -> str | None:
        return self.stuck() or self.unready()


def answer(content: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")


def refusal(status: int, why: str) -> web.Response:
    return answer({"error": why}, status)


def _probe(check: Callable[[], str | None]) -> Handler:
    async def serve(_: web.Request) -> web.Response:
        problem = check()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    return serve


async def _metrics(_: web.Request) -> web.Response:
    return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


def monitoring_app(health: Health) -> web.Application:
    app = web.Application()
    READY.set_function(lambda: not health.problem())
    app.router.add_get("/metrics", _metrics)
    app.router.add_get("/healthz", _probe(health.stuck))
    app.router.add_get("/readyz", _probe(health.problem))
    return app


@asynccontextmanager
async def serving(app: web.Application, settings: HttpSettings, usual_port: int) -> AsyncIterator[str]:
    """Listen, and give the URL. With no port asked for, a busy usual one gives way to any that is free."""
    host, port, tls = settings.host, settings.port, settings.server_context()
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        for attempt in (usual_port, 0) if port is None else (port,):
            try:
                await web.TCPSite(runner, host, attempt, ssl_context=tls).start()
                break
            except OSError as error:
                if port is not None or error.errno != errno.EADDRINUSE:
                    raise ListenError(f"cannot listen on {host}:{attempt}: {error.strerror}") from error
                log.warning("Port %d is in use, so another is taken; --port chooses one", usual_port)
        yield f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
