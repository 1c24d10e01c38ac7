"""Writes every row of vitals and every alert event to InfluxDB.

A point that is written again has the same tags and time, so it only overwrites itself. InfluxDB is set up in
`[influx]` and not in `[[destinations]]`, so it has no row in `registry.py`.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any, ClassVar

import msgspec
from influxdb_client import BucketRetentionRules, InfluxDBClient, Point, WritePrecision
from influxdb_client.client.exceptions import InfluxDBError
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3 import make_headers
from urllib3.exceptions import HTTPError

from wardflow.models import AlertEvent, Vitals
from wardflow.models.measurements import CUFF_PRESSURES
from wardflow.streams.delivery import values
from wardflow.streams.delivery.destinations.base import Destination, Transport
from wardflow.streams.delivery.errors import DeliveryError, PartlyRefusedError
from wardflow.streams.delivery.outgoing import AlertMessage, Outgoing
from wardflow.streams.events import rfc3339
from wardflow.streams.settings import InfluxSettings

REQUEST_TIMEOUT_MS = 10_000
SECONDS_PER_DAY = 86_400
# These statuses blame some of the points: a field has another type in the database, or a point is older than the
# retention. InfluxDB keeps the other points of the same request.
REFUSED_STATUSES = (400, 422)
VITALS_TAGS = ("bed", "encounter", "simulated")
ALERT_TAGS = (*VITALS_TAGS, "kind", "category", "phase")
MAX_AGE_IN_ROW_S = 5  # numbers that are older than their row by more than this get a point at their own time
LATE_POINT_OFFSET = timedelta(milliseconds=1)  # so that such a point never overwrites the row of that second


class InfluxDestination(Destination):
    """The `[influx]` settings, as a destination."""

    is_archive: ClassVar[bool] = True

    name: str = "influxdb"
    settings: InfluxSettings

    def make_transport(self) -> "InfluxTransport":
        return InfluxTransport(self.settings)


class InfluxTransport(Transport):
    max_batch_size = 2000

    def __init__(self, settings: InfluxSettings) -> None:
        self._influx = Influx(settings)

    async def send(self, message: Outgoing) -> None:
        await self.send_batch([message])

    async def send_batch(self, messages: Sequence[Outgoing]) -> None:
        # Formatting a full batch takes a tenth of a second or more, so it too is kept off the loop that sends alerts.
        await asyncio.to_thread(self._format_and_write, messages)

    async def aclose(self) -> None:
        self._influx.close()

    def _format_and_write(self, messages: Sequence[Outgoing]) -> None:
        lines = [line(each.event if isinstance(each, AlertMessage) else each.vitals, each.ward) for each in messages]
        self._influx.write(lines)


def _tag_text(value: str | bool) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if value.endswith("\\"):  # line protocol has no way to end a tag with a backslash
        return value[:-1] + "\N{FULLWIDTH REVERSE SOLIDUS}"
    return value


def line(output: Vitals | AlertEvent, ward: str = "") -> str:
    """Return a point in InfluxDB's line protocol, and a second for a row's late numbers. None is left out."""
    fields = msgspec.structs.asdict(output)
    if isinstance(output, AlertEvent):
        fields["evidence"] = msgspec.json.encode(output.evidence).decode()
        fields["paused_until"] = output.paused_until and rfc3339(output.paused_until)
        return _point("alerts", ALERT_TAGS, fields, ward)
    if output.news2 is not None:
        fields["news2_missing"] = output.news2_missing or ""  # a query can test for "", but not for a missing field
    is_late = (output.numbers_age_s or 0) > MAX_AGE_IN_ROW_S
    late_fields = _take_numbers(output, fields) if is_late else None
    return "\n".join(_point("vitals", VITALS_TAGS, each, ward) for each in (fields, late_fields) if each)


def _take_numbers(row: Vitals, fields: dict[str, Any]) -> dict[str, Any] | None:
    """Move a row's numbers from its fields into those of a new point. A cuff's reading stays, with `cuff_age_s`."""
    names = [
        name
        for name, value in values.known_values(row).items()
        if value.source in values.NUMBER_SOURCES and value.measurement not in CUFF_PRESSURES
    ]
    names += values.known_observations(row)
    if not names:
        return None
    time = row.measured_at(names[0]) + LATE_POINT_OFFSET
    names += [name for name in ("pulse_source", "pressure_source") if fields[name] in values.NUMBER_SOURCES]
    shared = {name: fields[name] for name in (*VITALS_TAGS, "numbers_source")}
    return {"time": time, **shared, **{name: fields.pop(name) for name in names}}


def _point(measurement: str, tag_names: Sequence[str], fields: dict[str, Any], ward: str) -> str:
    point = Point(measurement)
    point.time(fields.pop("time"), WritePrecision.MS)
    for name in tag_names:
        point.tag(name, _tag_text(fields.pop(name)))
    point.tag("ward", ward or None)
    for name, value in fields.items():
        if value is not None:
            # A field's type is fixed by its first value, so every number is written as a float.
            point.field(name, float(value) if isinstance(value, int) else value)
    return str(point.to_line_protocol())


class Influx:
    """A blocking client for the v1 and v2 write APIs.

    The library's own background batching is not used. It can drop points, and progress may be stored only for points
    that are known to be written.
    """

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        token = settings.token.get_secret_value() if settings.token else None
        self._client = InfluxDBClient(
            settings.url,
            token=token,
            org=settings.org,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
            timeout=REQUEST_TIMEOUT_MS,
            retries=False,
        )
        if settings.username:
            login = make_headers(basic_auth=f"{settings.username}:{token or ''}")
            self._client.api_client.set_default_header("Authorization", login["authorization"])

    def write(self, lines: Sequence[str]) -> None:
        """Write points, and create the database if it is missing.

        Raise PartlyRefusedError if InfluxDB will never take some of them, and DeliveryError if it may take them later.
        """
        try:
            self._write_or_create("\n".join(lines))
        except ApiException as error:
            if error.status in REFUSED_STATUSES:
                raise PartlyRefusedError(f"HTTP {error.status}") from error
            raise DeliveryError(f"HTTP {error.status} {error.reason}") from error
        except (HTTPError, OSError) as error:
            raise DeliveryError(f"the connection failed with {type(error).__name__}") from error

    def probe(self) -> str | None:
        """Make an empty write, which raises DeliveryError if a real one would fail. Return the server's Date header."""
        with suppress(PartlyRefusedError):  # some versions answer an empty write with HTTP 400
            self.write([])
        try:
            _, _, headers = self._client.api_client.call_api("/ping", "GET")
        except (ApiException, HTTPError, OSError):
            return None
        date: str | None = headers.get("Date")
        return date

    def close(self) -> None:
        self._client.close()

    def _write_or_create(self, body: str) -> None:
        try:
            self._write(body)
        except ApiException as error:
            if error.status != 404:
                raise
            self._create_database()
            self._write(body)

    def _write(self, body: str) -> None:
        database = self._settings.database
        if self._settings.api == "v2":
            self._client.write_api(SYNCHRONOUS).write(database, record=body, write_precision=WritePrecision.MS)
        else:
            self._post("/write", body, db=database, precision="ms")

    def _create_database(self) -> None:
        # Retention is set only here, because shortening it on a database that exists would delete someone's data.
        database = self._settings.database
        days = self._settings.retention_days
        try:
            if self._settings.api == "v2":
                rule = BucketRetentionRules(type="expire", every_seconds=days * SECONDS_PER_DAY)
                self._client.buckets_api().create_bucket(bucket_name=database, retention_rules=rule)
            else:
                duration = f"{days}d" if days else "INF"
                self._post("/query", "", q=f'CREATE DATABASE "{database}" WITH DURATION {duration}')
        except (ApiException, InfluxDBError, ValueError) as error:
            raise DeliveryError(f"the database {database} does not exist, and cannot be created") from error

    def _post(self, path: str, body: str, **query: str) -> None:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        self._client.api_client.call_api(
            path, "POST", query_params=list(query.items()), header_params=headers, body=body.encode()
        )
