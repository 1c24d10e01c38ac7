"""The board's page and its JSON API."""

import ipaddress
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from importlib.resources import files
from secrets import token_hex
from typing import Any, TypeAlias

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from yarl import URL

from wardflow.devices.kafka import KafkaProblem
from wardflow.devices.messages import Action
from wardflow.streams.board.state import Board
from wardflow.streams.events import ActionEvent

Act: TypeAlias = Callable[[Action], Awaitable[ActionEvent | None]]

TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
MOST_ACTION_BYTES = 4096
MOST_HOURS = 168


def _json(content: object, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, content_type="application/json", headers=HEADERS
    )


def _error(status: int, text: str) -> web.Response:
    return _json({"error": text}, status)


def _of_bed(content: object | None) -> web.Response:
    return _json(content) if content else _error(404, "nobody is being monitored in this bed")


def _file(body: bytes, content_type: str) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=HEADERS)

    return answer


def _is_our_page(origin: str, host: str, names: Sequence[str]) -> bool:
    """Any site can point a name of its own at this machine, so a name must be listed. An address speaks for itself."""
    with suppress(ValueError):
        page = URL(origin)
        if (page.host or "") in (name.lower() for name in names):
            return True
        return origin.partition("://")[2] == host and (
            page.host == "localhost" or bool(ipaddress.ip_address(page.host or ""))
        )
    return False


class _Api:
    def __init__(self, board: Board, act: Act, names: Sequence[str]) -> None:
        self._board, self._act, self._names = board, act, names

    async def ward(self, request: web.Request) -> web.Response:
        name = request.query.get("ward") or None
        summary = self._board.ward(name)
        return _json(summary) if name in (None, *self._board.wards.names) else _error(404, "there is no such ward")

    async def history(self, request: web.Request) -> web.Response:
        hours = request.query.get("hours", "1")
        if not (hours.isascii() and hours.isdigit() and len(hours) < 4 and 0 < int(hours) <= MOST_HOURS):
            return _error(400, f"hours must be a whole number from 1 to {MOST_HOURS}")
        return _of_bed(self._board.history(request.query.get("bed", ""), int(hours)))

    async def waveforms(self, request: web.Request) -> web.Response:
        return _of_bed(self._board.waveforms(request.query.get("bed", "")))

    async def action(self, request: web.Request) -> web.Response:
        origin = request.headers.get("Origin")
        if request.content_type != "application/json":
            return _error(415, "an action must be application/json")
        if origin is not None and not _is_our_page(origin, request.host, self._names):
            return _error(403, "the request comes from another site, or from a name that is not in http.names")
        if (request.content_length or MOST_ACTION_BYTES + 1) > MOST_ACTION_BYTES:
            return _error(413, f"an action must state its length, and have at most {MOST_ACTION_BYTES} bytes")
        try:
            fields = msgspec.json.decode(await request.read(), type=dict[str, Any])
            if fields.get("type") == "admit":
                fields = {"encounter": token_hex(8), "time_us": self._board.clock(), **fields}
            action: Action = msgspec.convert(fields, Action)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            return _error(400, str(error))
        try:
            event = await self._act(action)
        except KafkaProblem:
            return _error(503, "Kafka did not confirm the request")
        return _json(event) if event else _error(202, "no worker has answered; the request is kept for the next one")


def add_board(app: web.Application, board: Board, act: Act, names: Sequence[str]) -> None:
    for file in files("wardflow.streams.board").joinpath("page").iterdir():
        if content_type := TYPES.get(file.name.rpartition(".")[2]):
            app.router.add_get(f"/{file.name}".removesuffix("index.html"), _file(file.read_bytes(), content_type))
    api = _Api(board, act, names)
    app.router.add_get("/api/ward", api.ward)
    app.router.add_get("/api/history", api.history)
    app.router.add_get("/api/waveforms", api.waveforms)
    app.router.add_post("/api/actions", api.action)
