"""The records that a worker writes: vitals, alerts as CloudEvents, answers to actions, and rejected input."""

from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from wardflow.devices.messages import Action
from wardflow.devices.sender import Record
from wardflow.models import AlertEvent, Vitals
from wardflow.models.outputs import to_datetime
from wardflow.streams.bed import Bed
from wardflow.streams.ward import Outcome

LATE = timedelta(seconds=60)
MOST_REJECTED_BYTES = 512 * 2**10  # in base64 this still fits a record; the rest stays in the signals topic

_encode = msgspec.json.Encoder().encode


class Rejection(msgspec.Struct):
    """A record of the signals topic that was not used. `key` and `value` are base64 in the JSON."""

    id: str
    reason: str
    partition: int
    offset: int
    key: bytes
    value: bytes
    size: int


class ActionEvent(msgspec.Struct):
    """What was done to a bed, by whom and when. `refused` says why, if it was not."""

    id: str
    request: str
    action: str
    bed: str
    encounter: str | None
    by: str
    time: datetime
    details: dict[str, Any]
    refused: str | None


def action_event(event_id: str, action: Action, after: Bed | None, sent_us: int, outcome: Outcome) -> ActionEvent:
    encounter, refused = after.admission.encounter if after else None, outcome.refusal and outcome.refusal.reason
    details = msgspec.to_builtins(action)
    request, name, bed, by, _ = (details.pop(field) for field in ("request", "type", "bed", "by", "encounter"))
    return ActionEvent(event_id, request, name, bed, encounter, by, to_datetime(sent_us), details, refused)


def action_record(event: ActionEvent) -> Record:
    return Record(event.bed.encode(), _encode(event))


def vitals_record(vitals: Vitals) -> Record:
    return Record(vitals.bed.encode(), _encode(vitals))


def alert_record(event: AlertEvent) -> Record:
    """In CloudEvents' binary mode. Lateness depends on the clock, so it stays out of the value."""
    attributes = {
        "content-type": "application/json",
        "ce_specversion": "1.0",
        "ce_id": event.id,
        "ce_source": "urn:wardflow",
        "ce_type": f"wardflow.alert.{event.kind}.{event.phase}",
        "ce_subject": event.bed,
        "ce_time": event.time.isoformat().replace("+00:00", "Z"),
        "ce_late": "true" if datetime.now(UTC) - event.time > LATE else "false",
    }
    return Record(event.bed.encode(), _encode(event), [(name, text.encode()) for name, text in attributes.items()])


def rejected_record(reason: str, partition: int, offset: int, key: bytes | None, value: bytes | None) -> Record:
    key, value = (key or b"")[:256], value or b""
    body = Rejection(f"{partition}-{offset}", reason, partition, offset, key, value[:MOST_REJECTED_BYTES], len(value))
    return Record(key or None, _encode(body), [("reason", reason.encode(errors="replace"))])
