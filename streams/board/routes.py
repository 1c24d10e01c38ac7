"""The board's page and its JSON API."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from secrets import token_hex
from typing import Any, TypeAlias

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from msgspec.structs import replace

from wardflow.devices.infra.kafka import KafkaProblem
from wardflow.devices.messages import Acknowledge, Action, Observe
from wardflow.models.measurements import INPUTS, OBSERVATIONS
from wardflow.streams.access.guard import Guard
from wardflow.streams.access.users import USER
from wardflow.streams.board.state import Board
from wardflow.streams.board.tables import tables_script
from wardflow.streams.events import ActionEvent
from wardflow.streams.web import answer, refusal

# Applies an action and returns its outcome, or None if it is stored and no worker has answered.
Act: TypeAlias = Callable[[Action], Awaitable[ActionEvent | None]]

CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
MAX_HISTORY_HOURS = 168


def _static_handler(body: bytes, content_type: str) -> Handler:
    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return serve


def _with_values_nested(fields: dict[str, Any]) -> dict[str, Any]:
    """Move the measurements of an `observe` into its `values`. Raises ValidationError for a field that is neither."""
    own = {name: value for name, value in fields.items() if name in ("type", *Observe.__struct_fields__)}
    given = {name: value for name, value in fields.items() if name not in own and value is not None}
    for name, value in given.items():
        if name not in INPUTS:
            known = ", ".join((*INPUTS, *OBSERVATIONS))
            raise msgspec.ValidationError(f"{name[:40]!r} cannot be observed; the fields are {known}")
        if type(value) not in (int, float):
            raise msgspec.ValidationError(f"{name} must be a number")
    nested = own.get("values", {})
    return own | {"values": nested | given if isinstance(nested, dict) else nested}


def _for_audit(action: Action) -> dict[str, Any]:
    """Describe an action for the audit trail, which says what was observed but holds no patient's values."""
    fields: dict[str, Any] = msgspec.to_builtins(action)
    if isinstance(action, Observe):
        observations = {name: fields.pop(name) for name in OBSERVATIONS}
        fields["observed"] = [
            name for name, value in (fields.pop("values") | observations).items() if value is not None
        ]
    return fields


class _Api:
    def __init__(self, board: Board, act: Act, guard: Guard) -> None:
        self._board = board
        self._act = act
        self._audit = guard.audit

    async def ward(self, request: web.Request) -> web.Response:
        name = request.query.get("ward") or None
        if name not in (None, *self._board.wards.names):
            return refusal(404, "there is no such ward")
        self._audit.record_view(request, ward=name)
        return answer(self._board.ward(name) | {"user": request.get(USER)})

    def _bed_response(self, request: web.Request, content: dict[str, object] | None) -> web.Response:
        if content is None:
            return refusal(404, "nobody is being monitored in this bed")
        self._audit.record_view(request, bed=content["bed"], encounter=content["encounter"])
        return answer(content)

    async def history(self, request: web.Request) -> web.Response:
        hours = request.query.get("hours", "1")
        is_small_number = hours.isascii() and hours.isdigit() and len(hours) < 4
        if not (is_small_number and 0 < int(hours) <= MAX_HISTORY_HOURS):
            return refusal(400, f"hours must be a whole number from 1 to {MAX_HISTORY_HOURS}")
        return self._bed_response(request, self._board.history(request.query.get("bed", ""), int(hours)))

    async def waveforms(self, request: web.Request) -> web.Response:
        return self._bed_response(request, self._board.waveforms(request.query.get("bed", "")))

    async def action(self, request: web.Request) -> web.Response:
        try:
            fields = msgspec.json.decode(await request.read(), type=dict[str, Any])
            fields = self._with_defaults(fields)
            if user := request.get(USER):
                fields["by"] = user.name
            action: Action = msgspec.convert(fields, Action)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            return refusal(400, str(error))
        self._audit.record(request, "action", action=_for_audit(action))
        is_unseen = isinstance(action, Acknowledge) and self._board.alerts.is_unseen(action.alert_id)
        try:
            event = await self._act(action)
        except KafkaProblem:
            return refusal(503, "Kafka did not confirm the request")
        if event is None:
            return refusal(202, "no worker has answered; the request is kept for the next one")
        # A monitor that has forgotten an ended alert refuses its acknowledgement. But the recorded action still takes
        # the alert off every board, so the user is told that it worked.
        return answer(replace(event, refused=None) if is_unseen else event)

    def _with_defaults(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Fill in the fields that the sender of an action may leave out, and route an acknowledgement to its bed."""
        match fields:
            case {"type": "admit", "from_bed": str(from_bed)} if patient := self._board.patient_in(from_bed):
                same_patient = {"encounter": patient.encounter, "simulated": patient.simulated}
                return {"time_us": self._board.clock(), **same_patient, **fields}
            case {"type": "admit"}:
                return {"encounter": token_hex(8), "time_us": self._board.clock(), **fields}
            case {"type": "set_limits", "limits": dict(limits)} if not fields.get("given"):
                return fields | {"given": list(limits)}
            case {"type": "observe"}:
                return _with_values_nested(fields)
            case {"type": "acknowledge", "bed": str(card), "alert_id": str(alert_id)}:
                return fields | {"bed": self._board.bed_of_alert(card, alert_id)}
        return fields


def add_board(app: web.Application, board: Board, act: Act, guard: Guard) -> None:
    """Add the board's pages and API to `app`, behind `guard`."""
    guard.protect(app)
    for file in files("wardflow.streams.board").joinpath("page").iterdir():
        if content_type := CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            path = f"/{file.name}".removesuffix("index.html").removesuffix(".html")
            app.router.add_get(path, _static_handler(file.read_bytes(), content_type))
            if path != "/":  # a visitor to the main page who is not signed in is sent to the sign-in page
                guard.make_public(path)
    app.router.add_get("/tables.js", _static_handler(tables_script(), CONTENT_TYPES["js"]))
    guard.make_public("/tables.js")
    api = _Api(board, act, guard)
    app.router.add_get("/api/ward", api.ward)
    app.router.add_get("/api/history", api.history)
    app.router.add_get("/api/waveforms", api.waveforms)
    app.router.add_post("/api/actions", api.action)
