"""Builds HL7 v2.6 messages. `mllp.py` sends them.

Alerts are modelled on transaction PCD-04 of IHE (Integrating the Healthcare Enterprise), and vitals on PCD-01. Codes
come from the IEEE 11073 nomenclature, whose coding system is called MDC.
"""

from base64 import b32encode
from collections.abc import Iterable
from datetime import UTC, datetime
from hashlib import blake2s
from typing import NamedTuple
from uuid import uuid4

from pydantic import Field

from wardflow.models import AlertEvent, Vitals
from wardflow.models.alarms import kinds
from wardflow.models.outputs import URGENCY
from wardflow.streams.delivery.destinations.base import WithVitals
from wardflow.streams.delivery.destinations.hl7_values import (
    LOCAL_SYSTEM,
    Fields,
    alert_source,
    escape,
    timestamp,
    vitals_observations,
)
from wardflow.streams.delivery.outgoing import AlertMessage, Outgoing, VitalsMessage
from wardflow.streams.events import ENGINE

MONITOR = "69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC"
MONITORING_SERVICE = "182777000^monitoring of patient^SCT"
VITALS_PROFILE = "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO"

ALARM = "196616^MDC_EVT_ALARM^MDC"
LOW_EVENT = "196670^MDC_EVT_LO^MDC"
HIGH_EVENT = "196648^MDC_EVT_HI^MDC"
PRIORITY_CODES = {"low": "PL", "medium": "PM", "high": "PH"}
# PCD-04 describes an alert in seven OBX segments, which it calls facets. The first is the event, and the second is its
# source: a measurement, or else the device. These are the codes of the other five.
STATUS_FACETS = (
    "68481^MDC_ATTR_EVENT_PHASE^MDC",
    "68482^MDC_ATTR_ALARM_STATE^MDC",
    "68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC",
    "68484^MDC_ATTR_ALARM_PRIORITY^MDC",
    "68485^MDC_ATTR_ALERT_TYPE^MDC",
)
DEVICE_AS_SOURCE: Fields = {2: "CWE", 3: "68480^MDC_ATTR_ALERT_SOURCE^MDC", 5: MONITOR}


class Hl7Settings(WithVitals):
    """The settings that go into each message's header."""

    facility: str = Field(default="", max_length=100)
    receiving_application: str = Field(default="", max_length=100)
    receiving_facility: str = Field(default="", max_length=100)
    alert_profile: str = Field(default="1.3.6.1.4.1.19376.1.6.1.4.1", pattern=r"^\d+(\.\d+)+$")


class Hl7Message(NamedTuple):
    control_id: str  # MSH-10, which the acknowledgement quotes
    text: str


class _Status(NamedTuple):
    """The values of the STATUS_FACETS, in the same order."""

    phase: str
    state: str
    inactivation: str
    priority: str
    alert_type: str  # SP is physiological, ST technical, and SA an advisory


def control_id(message_id: str) -> str:
    """Return a message's MSH-10. It is the same on every try, and fits the 20 characters of older HL7 versions."""
    return blake2s(message_id.encode(), digest_size=10).hexdigest()


def _segment(name: str, fields: Fields) -> str:
    first = 2 if name == "MSH" else 1  # MSH-1 is the field separator itself
    values = [fields.get(number, "") for number in range(first, max(fields) + 1)]
    return "|".join([name, *values]) + "\r"


def _short_id(message_id: str) -> str:
    """Return an id of 16 characters, for receivers that allow an order's number no more."""
    return b32encode(blake2s(message_id.encode(), digest_size=10).digest()).decode()


def _patient_segments(output: AlertEvent | Vitals, ward: str) -> str:
    """Return PID and PV1. wardflow knows no patient's number or name, so they give the encounter and the bed."""
    if output.bed == ENGINE:
        return ""
    identity = _segment("PID", {3: f"{escape(output.encounter)}^^^{ENGINE}^VN", 5: "^^^^^^U"})
    visit = _segment("PV1", {2: "I", 3: f"{escape(ward)}^^{escape(output.bed)}"})
    return identity + visit


def _request_segment(order_id: str, service: str, time: datetime, parent_id: str = "") -> str:
    fields = {1: "1", 2: ENGINE, 3: f"{escape(order_id)}^{ENGINE}", 4: service, 7: timestamp(time)}
    if parent_id:
        fields[29] = f"^{escape(parent_id)}&{ENGINE}"
    return _segment("OBR", fields)


def _observation_segments(observations: Iterable[Fields]) -> str:
    """Return numbered OBX segments: one for the device, and then one for each observation."""
    device = {3: MONITOR, 4: "1.0.0.0", 11: "X"}
    numbered = enumerate([device, *observations], start=1)
    return "".join(_segment("OBX", {1: str(number), 11: "R"} | fields) for number, fields in numbered)


def _facet_segments(event: Fields, source: Fields, status: _Status) -> str:
    facets = [event, source]
    facets += [{2: "ST", 3: code, 5: value} for code, value in zip(STATUS_FACETS, status, strict=True)]
    return _observation_segments(facet | {4: f"1.0.0.1.{number}"} for number, facet in enumerate(facets, start=1))


def _phase(message: AlertMessage) -> str:
    """Return PCD-04's name for the phase. The first event that a destination is sent of an alert is its start."""
    if message.event.phase == "end":
        return "end"
    if message.previous is None:
        return "start"
    rise = URGENCY[message.event.priority] - URGENCY[message.previous.priority]
    if rise == 0:
        return "update"
    return "escalate" if rise > 0 else "deescalate"


def _status(message: AlertMessage) -> _Status:
    event = message.event
    inactivations = []
    if event.paused_until:
        inactivations.append("alarm-paused")
    if event.acknowledged_by:
        inactivations.append("alert-acknowledged")
    return _Status(
        phase=_phase(message),
        state="inactive" if event.phase == "end" else "active",
        inactivation="~".join(inactivations) or "enabled",
        priority=PRIORITY_CODES[event.priority],
        alert_type="SP" if event.category == "physiological" else "ST",
    )


def _event_facet(event: AlertEvent, status: _Status) -> Fields:
    code = f"{escape(event.kind)}^{escape(event.kind)}^{LOCAL_SYSTEM}"
    sentence = escape(event.message)
    flags = f"{status.priority}~{status.alert_type}"
    time = timestamp(event.time)
    if event.category == "technical":
        return {2: "CWE", 3: ALARM, 5: f"{code}^^^^^^{sentence}", 8: flags, 14: time}
    kind = kinds.about(event.kind)
    if not kind.measure or kind.is_forecast:
        return {2: "ST", 3: code, 5: sentence, 8: flags, 14: time}
    if kind.worse_by < 0:
        return {2: "ST", 3: f"{LOW_EVENT}^{code}", 5: sentence, 8: f"L~{flags}", 14: time}
    return {2: "ST", 3: f"{HIGH_EVENT}^{code}", 5: sentence, 8: f"H~{flags}", 14: time}


class Hl7Builder:
    """Builds the messages for one destination."""

    def __init__(self, settings: Hl7Settings) -> None:
        self._settings = settings
        self._alert_profile = f"IHE_PCD_ACM_001^IHE PCD^{settings.alert_profile}^ISO"

    def build(self, message: Outgoing) -> Hl7Message:
        """Return an ORU^R40 for an alert's event, or an ORU^R01 for vitals."""
        text = self._alert(message) if isinstance(message, AlertMessage) else self._vitals(message)
        return Hl7Message(control_id(message.id), text)

    def heartbeat(self) -> Hl7Message:
        """Return a heartbeat, which is an advisory alert that has no priority and no patient."""
        message_id = str(uuid4())
        now = datetime.now(UTC)
        event = {2: "CWE", 3: ALARM, 5: f"heartbeat^heartbeat^{LOCAL_SYSTEM}", 8: "PN~SA", 14: timestamp(now)}
        status = _Status(phase="continue", state="active", inactivation="enabled", priority="PN", alert_type="SA")
        text = (
            self._header("R40", message_id, self._alert_profile, simulated=False)
            + _request_segment(message_id, ALARM, now)
            + _facet_segments(event, DEVICE_AS_SOURCE, status)
        )
        return Hl7Message(control_id(message_id), text)

    def _alert(self, message: AlertMessage) -> str:
        event = message.event
        status = _status(message)
        # An alert's first message is known by the alert's id, and the later ones name that as their parent.
        if message.previous:
            request = _request_segment(event.id, ALARM, datetime.now(UTC), parent_id=event.alert_id)
        else:
            request = _request_segment(event.alert_id, ALARM, datetime.now(UTC))
        return (
            self._header("R40", event.id, self._alert_profile, simulated=event.simulated)
            + _patient_segments(event, message.ward)
            + request
            + _facet_segments(_event_facet(event, status), alert_source(event) or DEVICE_AS_SOURCE, status)
        )

    def _vitals(self, message: VitalsMessage) -> str:
        row = message.vitals
        return (
            self._header("R01", message.id, VITALS_PROFILE, simulated=row.simulated)
            + _patient_segments(row, message.ward)
            + _request_segment(_short_id(message.id), MONITORING_SERVICE, row.time)
            + _observation_segments(vitals_observations(row))
        )

    def _header(self, trigger: str, message_id: str, profile: str, *, simulated: bool) -> str:
        fields = {
            2: "^~\\&",
            3: escape(ENGINE),
            4: escape(self._settings.facility),
            5: escape(self._settings.receiving_application),
            6: escape(self._settings.receiving_facility),
            7: timestamp(datetime.now(UTC)),
            9: f"ORU^{trigger}^ORU_{trigger}",
            10: control_id(message_id),
            11: "D" if simulated else "P",  # debugging or production
            12: "2.6",
            15: "AL",  # always acknowledge receipt
            16: "NE",  # never send an application acknowledgement
            18: "UNICODE UTF-8",
            21: profile,
        }
        return _segment("MSH", fields)
