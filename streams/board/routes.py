"""The board's page and its JSON."""

from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from wardflow.streams.board.state import Board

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


def add_board(app: web.Application, board: Board) -> None:
    async def summary(_: web.Request) -> web.Response:
        return web.Response(body=msgspec.json.encode(board.summary()), content_type="application/json", headers=HEADERS)

    for path, (name, content_type) in PAGES.items():
        app.router.add_get(path, _file(name, content_type))
    app.router.add_get("/api/ward", summary)
