"""Writes vitals and alerts to InfluxDB. A repeat has the same tags and time, so it only overwrites itself."""

from collections.abc import Sequence

import msgspec
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3 import make_headers
from urllib3.exceptions import HTTPError

from wardflow.models import AlertEvent, Vitals
from wardflow.streams.sink_settings import InfluxSettings

TIMEOUT_MS = 10_000
NEVER_ACCEPTED = (400, 422)  # the points themselves are at fault: a type conflict, or older than the retention
TAGS = ("bed", "encounter", "simulated")
ALERT_TAGS = (*TAGS, "kind", "category", "phase")


class UnavailableError(Exception):
    """InfluxDB may take the points later."""


class RefusedPointsError(Exception):
    """InfluxDB will never take some of the points. It has kept the others."""


def line(output: Vitals | AlertEvent) -> str:
    """One point in line protocol. An unknown value is left out."""
    fields = msgspec.structs.asdict(output)
    point = Point("vitals" if isinstance(output, Vitals) else "alerts").time(fields.pop("time"), WritePrecision.MS)
    for name in TAGS if isinstance(output, Vitals) else ALERT_TAGS:
        value = fields.pop(name)
        point.tag(name, str(value).lower() if isinstance(value, bool) else value)
    if "evidence" in fields:
        fields["evidence"] = msgspec.json.encode(fields["evidence"]).decode()
    for name, value in fields.items():
        point.field(name, float(value) if isinstance(value, int) else value)
    return str(point.to_line_protocol())


class Influx:
    """Synchronous on purpose: the client's own batching can lose points, and we commit only what is written."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        token = settings.token.get_secret_value() if settings.token else None
        self._client = InfluxDBClient(settings.url, token=token, org=settings.org, timeout=TIMEOUT_MS, retries=False)
        if settings.username:
            self._client.api_client.set_default_header(
                "Authorization", make_headers(basic_auth=f"{settings.username}:{token or ''}")["authorization"]
            )

    def write(self, lines: Sequence[str]) -> None:
        try:
            self._write("\n".join(lines))
        except ApiException as error:
            if error.status in NEVER_ACCEPTED:
                raise RefusedPointsError(f"HTTP {error.status}") from error
            raise UnavailableError(f"HTTP {error.status} {error.reason}") from error
        except (HTTPError, OSError) as error:
            raise UnavailableError(type(error).__name__) from error

    def close(self) -> None:
        self._client.close()

    def _write(self, body: str) -> None:
        database = self._settings.database
        if self._settings.api == "v2":
            self._client.write_api(SYNCHRONOUS).write(database, record=body, write_precision=WritePrecision.MS)
            return
        try:
            self._post("/write", body, db=database, precision="ms")
        except ApiException as error:
            if error.status != 404:
                raise
            self._post("/query", "", q=f'CREATE DATABASE "{database}"')
            self._post("/write", body, db=database, precision="ms")

    def _post(self, path: str, body: str, **query: str) -> None:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        self._client.api_client.call_api(
            path, "POST", query_params=list(query.items()), header_params=headers, body=body.encode()
        )
