"""The board's page and its JSON."""

from collections.abc import Callable
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from wardflow.devices.messages import Action
from wardflow.streams.board.state import Board
from wardflow.streams.events import ActionEvent

PAGES = {
    "/": ("index.html", "text/html"),
    "/board.css": ("board.css", "text/css"),
    "/board.js": ("board.js", "text/javascript"),
}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def _file(name: str, content_type: str) -> Handler:
    body = files("wardflow.streams.board").joinpath(name).read_bytes()

    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=HEADERS)

    return answer


def _is_another_sites(request: web.Request) -> bool:
    """Browsers name the page that sends a request. One that is not ours must not act for the nurse who opened it."""
    return request.content_type != "application/json" or "Origin" in request.headers


def add_board(app: web.Application, board: Board, act: Callable[[Action], ActionEvent]) -> None:
    async def take_action(request: web.Request) -> web.Response:
        if _is_another_sites(request):
            raise web.HTTPForbidden(text="an action must be application/json, and not come from a web page\n")
        try:
            event = act(msgspec.json.decode(await request.read(), type=Action))
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise web.HTTPBadRequest(text=f"not an action: {error}\n", headers=HEADERS) from error
        return web.Response(body=msgspec.json.encode(event), content_type="application/json", headers=HEADERS)

    async def summary(_: web.Request) -> web.Response:
        return web.Response(body=msgspec.json.encode(board.summary()), content_type="application/json", headers=HEADERS)

    for path, (name, content_type) in PAGES.items():
        app.router.add_get(path, _file(name, content_type))
    app.router.add_get("/api/ward", summary)
    app.router.add_post("/api/actions", take_action)
