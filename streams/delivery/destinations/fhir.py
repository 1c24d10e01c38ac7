"""Sends alerts and vitals to a FHIR R4 server.

R4 has no resource for an alarm. So each alert is a Flag, and each of its events is an Observation of the evidence.
Every resource is PUT under an id that wardflow chooses, so sending it again changes nothing.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from hashlib import blake2s
from typing import Any, Literal, TypeAlias

import msgspec

from wardflow.models import AlertEvent, Vitals
from wardflow.models.alarms.kinds import about
from wardflow.models.measurements import CUFF_PRESSURES, LINE_PRESSURES, MEASUREMENTS, PULSE_RATE, Measurement
from wardflow.streams.delivery import values
from wardflow.streams.delivery.destinations.base import WithVitals
from wardflow.streams.delivery.destinations.http import HttpTransport, WebSettings, authorization
from wardflow.streams.delivery.outgoing import AlertMessage, Outgoing, VitalsMessage
from wardflow.streams.delivery.values import NUMBER_SOURCES, PARTIAL_NEWS2, Value
from wardflow.streams.events import ENGINE

Json: TypeAlias = dict[str, Any]

LOINC = "http://loinc.org"
MDC = "urn:iso:std:iso:11073:10101"
UCUM = "http://unitsofmeasure.org"
HL7_SYSTEMS = "http://terminology.hl7.org/CodeSystem"
HL7_EXTENSIONS = "http://hl7.org/fhir/StructureDefinition"
PRIORITY_CODES = {"low": "PL", "medium": "PM", "high": "PH"}
UCUM_UNITS = {"mmhg": "mm[Hg]", "bpm": "/min", "percent": "%", "s": "s"}  # by the last word of a value's name
SOURCE_TEXTS = {"monitor": "Reported by a bedside monitor", "hand": "Entered by hand"}
MAX_ID_SUFFIX_LENGTH = 27  # an id has at most 64 characters, and the message's UUID and a hyphen take 37


class FhirSettings(WebSettings, WithVitals):
    type: Literal["fhir"]

    def make_transport(self) -> "FhirTransport":
        return FhirTransport(self)


def _concept(system: str, code: str, text: str = "") -> Json:
    """Return a CodeableConcept."""
    concept: Json = {"coding": [{"system": system, "code": code}]}
    if text:
        concept["text"] = text
    return concept


def _local_concept(system: str, code: str, text: str = "") -> Json:
    """Return a CodeableConcept in one of wardflow's own code systems."""
    return _concept(f"urn:wardflow:{system}", code, text)


def _coding(system: str, code_and_name: str) -> Json:
    return {"system": system, "code": code_and_name.partition("^")[0]}


def _loinc_concept(measurement: Measurement) -> Json:
    code, _, name = measurement.loinc[0].partition("^")
    return _concept(LOINC, code, name)


def _measurement_concept(measurement: Measurement) -> Json:
    """Return a measurement's first LOINC code and first MDC code, or a local code if it has neither."""
    systems = {LOINC: measurement.loinc, MDC: measurement.mdc}
    codings = [_coding(system, codes[0]) for system, codes in systems.items() if codes]
    if not codings:
        return _local_concept("vitals", measurement.name, values.title(measurement))
    return {"coding": codings, "text": values.title(measurement)}


def _quantity(value: float, unit: str) -> Json:
    return {"valueQuantity": {"value": value, "unit": unit, "system": UCUM, "code": unit}}


def _subject(output: AlertEvent | Vitals) -> Json:
    """Return a reference to the patient. wardflow knows no patient's number, so it gives the encounter."""
    if output.bed == ENGINE:
        return {"display": ENGINE}
    identifier = {"system": "urn:wardflow:encounter", "value": output.encounter}
    return {"type": "Patient", "identifier": identifier, "display": f"The patient in {output.bed}"}


def _resource(resource_type: str, resource_id: str, output: AlertEvent | Vitals, ward: str) -> Json:
    """Return the elements that every resource about a bed has."""
    location = {"bed": output.bed, "ward": ward}
    tags = [
        {"system": f"urn:wardflow:{name}", "code": " ".join(text.split())}  # a code may not have runs of spaces
        for name, text in location.items()
        if text
    ]
    meta = {"tag": tags}
    if output.simulated:
        meta["security"] = [{"system": f"{HL7_SYSTEMS}/v3-ActReason", "code": "HTEST"}]
    return {"resourceType": resource_type, "id": resource_id, "meta": meta, "subject": _subject(output)}


def _observation(resource_id: str, output: AlertEvent | Vitals, ward: str, code: Json) -> Json:
    elements = {"status": "preliminary", "code": code, "effectiveDateTime": output.time}
    return _resource("Observation", resource_id, output, ward) | elements


def _evidence_component(event: AlertEvent, name: str, value: float | str) -> Json:
    """Return one item of evidence. Its unit is in the table of measurements, or else at the end of its name."""
    watched = values.alert_measurement(event)
    is_about_watched = name == about(event.kind).measure or name.startswith("limit")
    measurement = watched if watched and is_about_watched else MEASUREMENTS.get(name)
    is_partial_score = measurement is PARTIAL_NEWS2 and name == about(event.kind).measure
    component = {"code": _local_concept("evidence", PARTIAL_NEWS2.name if is_partial_score else name)}
    if isinstance(value, str):
        return component | {"valueString": value}
    return component | _quantity(
        value, measurement.unit.ucum if measurement else UCUM_UNITS.get(name.rpartition("_")[2], "1")
    )


def _evidence_observation(message: AlertMessage) -> Json:
    event = message.event
    evidence = {name: value for name, value in event.evidence.items() if value != ""}  # FHIR has no empty strings
    if event.acknowledged_by:
        evidence["acknowledged_by"] = event.acknowledged_by
    if event.paused_until:
        evidence["paused_until"] = event.paused_until.isoformat()
    components = [{"code": _local_concept("evidence", "phase"), "valueString": event.phase}]
    components += [_evidence_component(event, name, value) for name, value in evidence.items()]
    observation = _observation(event.id, event, message.ward, _local_concept("alert", event.kind))
    return observation | {"valueString": event.message, "component": components}


def _flag(message: AlertMessage) -> Json:
    event = message.event
    has_ended = event.phase == "end"
    priority = _concept("http://hl7.org/fhir/flag-priority-code", PRIORITY_CODES[event.priority])
    category = "clinical" if event.category == "physiological" else "safety"
    period = {"start": message.first.time}
    if has_ended:
        period["end"] = event.time
    return _resource("Flag", event.alert_id, event, message.ward) | {
        "extension": [
            {"url": f"{HL7_EXTENSIONS}/flag-priority", "valueCodeableConcept": priority},
            {"url": f"{HL7_EXTENSIONS}/flag-detail", "valueReference": {"reference": f"Observation/{event.id}"}},
        ],
        "status": "inactive" if has_ended else "active",
        "category": [_concept(f"{HL7_SYSTEMS}/flag-category", category)],
        "code": _local_concept("alert", event.kind, event.message),
        "period": period,
    }


def _id_suffix(name: str) -> str:
    if len(name) > MAX_ID_SUFFIX_LENGTH:
        return blake2s(name.encode(), digest_size=8).hexdigest()
    return name.replace("_", "-")


def _finding(message: VitalsMessage, name: str, code: Json, category: str, time: datetime, source: str | None) -> Json:
    """Return an Observation of something in a row of vitals, as yet without its value."""
    observation = _observation(f"{message.id}-{_id_suffix(name)}", message.vitals, message.ward, code)
    observation["category"] = [_concept(f"{HL7_SYSTEMS}/observation-category", category)]
    observation["effectiveDateTime"] = time
    if source:
        observation["method"] = _local_concept("source", source, SOURCE_TEXTS.get(source, ""))
    return observation


def _pulse(message: VitalsMessage, value: Value) -> Json:
    source = value.source if value.source in NUMBER_SOURCES else None
    observation = _finding(message, "pulse", _loinc_concept(PULSE_RATE), "vital-signs", value.time, source)
    return observation | _quantity(value.number, PULSE_RATE.unit.ucum)


def _blood_pressure(message: VitalsMessage, name: str, pressures: Sequence[Value | None]) -> Json:
    """Return a panel of the systolic, diastolic and mean pressure, of which at least one is known.

    FHIR's profile wants a cuff's codes for any blood pressure. A line's numbers carry the invasive codes as well.
    """
    first = next(filter(None, pressures))
    components = []
    for measurement, value in zip(CUFF_PRESSURES, pressures, strict=True):
        code = _loinc_concept(measurement)
        if value:
            if value.source == "monitor":
                code["coding"] += _measurement_concept(value.measurement)["coding"]
            components.append({"code": code, **_quantity(value.number, measurement.unit.ucum)})
        elif first.source in NUMBER_SOURCES:
            reason = _concept(f"{HL7_SYSTEMS}/data-absent-reason", "unknown")
            components.append({"code": code, "dataAbsentReason": reason})
    code = _concept(LOINC, "85354-9", "Blood pressure")
    return _finding(message, name, code, "vital-signs", first.time, first.source) | {"component": components}


def _number(message: VitalsMessage, value: Value) -> Json:
    measurement = value.measurement
    category = "vital-signs" if measurement.is_input else "survey"
    code = _measurement_concept(measurement)
    observation = _finding(message, measurement.name, code, category, value.time, value.source)
    if measurement is PARTIAL_NEWS2:
        missing = _local_concept("vitals", values.MISSING_ROWS, values.MISSING_ROWS_LABEL)
        observation["component"] = [{"code": missing, "valueString": message.vitals.news2_missing}]
    return observation | _quantity(value.number, measurement.unit.ucum)


def _observed(message: VitalsMessage, name: str, observed: bool | str) -> Json:
    row = message.vitals
    code = _local_concept("vitals", name, values.OBSERVATION_LABELS[name])
    observation = _finding(message, name, code, "exam", row.measured_at(name), row.numbers_source)
    if isinstance(observed, bool):
        return observation | {"valueBoolean": observed}
    return observation | {"valueCodeableConcept": _local_concept(name, observed, observed)}


def _vitals_observations(message: VitalsMessage) -> Iterator[Json]:
    row = message.vitals
    known = values.known_values(row)
    if pulse := known.pop(PULSE_RATE.name, None):
        yield _pulse(message, pulse)
    line = [known.pop(each.name, None) for each in LINE_PRESSURES]
    cuff = [known.pop(each.name, None) for each in CUFF_PRESSURES]
    if any(line):
        yield _blood_pressure(message, "pressure", line)
    if any(cuff):
        yield _blood_pressure(message, "pressure" if row.pressure_source == "cuff" else "cuff", cuff)
    if row.resistance_ratio is not None and row.resistance_source:
        code = _local_concept("vitals", "resistance_ratio", "Estimated vascular resistance, as a ratio to baseline")
        resistance = _observation(f"{message.id}-resistance", row, message.ward, code)
        resistance["method"] = _local_concept("source", row.resistance_source)
        yield resistance | _quantity(row.resistance_ratio, "1")
    for value in known.values():
        yield _number(message, value)
    for name, observed in values.known_observations(row).items():
        yield _observed(message, name, observed)


def resources(message: Outgoing) -> list[Json]:
    """Return a message's resources in the order to send them, which puts an Observation before the Flag citing it."""
    if isinstance(message, AlertMessage):
        return [_evidence_observation(message), _flag(message)]
    return list(_vitals_observations(message))


class FhirTransport(HttpTransport):
    def __init__(self, settings: FhirSettings) -> None:
        super().__init__(settings, {"Content-Type": "application/fhir+json", **authorization(settings)})

    async def send(self, message: Outgoing) -> None:
        for resource in resources(message):
            await self._put(resource)

    async def send_heartbeat(self) -> None:
        heartbeat = {
            "resourceType": "Observation",
            "id": "wardflow-heartbeat",
            "status": "final",
            "code": _local_concept("engine", "heartbeat"),
            "effectiveDateTime": datetime.now(UTC),
        }
        await self._put(heartbeat)

    async def _put(self, resource: Json) -> None:
        await self.request("PUT", self.url / resource["resourceType"] / resource["id"], msgspec.json.encode(resource))
