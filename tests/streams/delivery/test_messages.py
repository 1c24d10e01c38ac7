"""The messages that destinations are sent, checked with independent HL7, FHIR and JSON Schema libraries."""

import json
from pathlib import Path
from typing import get_args

import hl7
import jsonschema
import msgspec
import pytest
from fhir.resources.R4B import get_fhir_model_class
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message
from hypothesis import example, given
from hypothesis import strategies as st

from evaluation.support.patients import patient
from tests.support.alerts import ODD_NAME, book, destination, life
from wardflow.devices.simulator.courses import Course
from wardflow.devices.simulator.ward import BRISK_BLEED
from wardflow.models import AlertEvent
from wardflow.models.alarms.kinds import KINDS
from wardflow.models.outputs import Phase
from wardflow.streams.delivery.destinations import fhir
from wardflow.streams.delivery.destinations.hl7 import Hl7Builder
from wardflow.streams.delivery.engine_alerts import end_event, start_event
from wardflow.streams.delivery.routing import Router
from wardflow.streams.events import ENGINE, SCHEMA
from wardflow.streams.ward_names import WardNames

MLLP = destination({"name": "x", "type": "hl7", "host": "127.0.0.1", "port": 1, "facility": "St A&E", "vitals_s": 60})
names = st.text(st.sampled_from("|^~\\&\"'<>XFSRE0Dé ,="), min_size=1, max_size=20).map(str.strip).filter(bool)


def alert_messages(events):
    router = Router(MLLP, WardNames({"West": ["*"]}))
    return [router.route_alert(event, 0, 0).message for event in events]


def facets(message):
    return [str(row[5]) for row in message.segments("OBX")[3:]]


@pytest.fixture(scope="module")
def outgoing():
    """Messages for every kind of alert in every phase, for monitors' alerts, and for a cuff's and a line's vitals."""
    ring, line = (patient(240, kit, Course(arrest_s=200)).monitored() for kit in ("ring", "line"))
    paused = book()
    fault = start_event("delivery_failed", "high", ENGINE, "pager", "Nothing is reaching the pager.")
    paused.report("signal_lost", "low", "The PPG is flat.", {})
    paused.pause(paused.origin_us + 10**8, paused.origin_us)
    events = [*(event for kind in KINDS for event in life("|^~\\&é", kind, by=ODD_NAME)), *ring.alerts, *line.alerts]
    events += patient(1200, course=BRISK_BLEED).monitored().alerts
    vitals_messages = [
        message for each in (ring, line) for message in map(Router(MLLP, WardNames({})).route_vitals, each.vitals)
    ]
    return [
        *alert_messages([*events, *paused.collect(), fault, end_event(fault, "Mended.")]),
        *filter(None, vitals_messages),
    ]


def test_the_published_schema_describes_every_event(outgoing):
    schema = json.loads((Path(__file__).parents[3] / "docs/alert.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema, format_checker=jsonschema.FormatChecker())
    assert (schema["$id"], set(schema["properties"])) == (SCHEMA, set(AlertEvent.__struct_fields__))
    assert schema["properties"]["phase"]["enum"] == list(get_args(Phase))
    for event in (json.loads(msgspec.json.encode(each.event)) for each in outgoing if hasattr(each, "event")):
        validator.validate(event)
        assert not validator.is_valid(event | {"priority": "urgent"})


def test_hl7apy_finds_every_message_strictly_valid(outgoing):
    """hl7apy does not know ORU_R40, so alerts are checked as ORU_R01, which has the same segments."""
    builder = Hl7Builder(MLLP)
    for control_id, text in (builder.heartbeat(), *map(builder.build, outgoing)):
        message = parse_message(text.replace("R40^ORU_R40", "R01^ORU_R01"), VALIDATION_LEVEL.STRICT)
        assert message.validate()
        assert message.msh.msh_10.value == control_id


def test_an_alerts_life_in_hl7():
    events = life(simulated=True)
    messages = [hl7.parse(Hl7Builder(MLLP).build(each).text) for each in alert_messages(events)]
    assert list(map(facets, messages)) == [
        ["start", "active", "enabled", "PM", "SP"],
        ["update", "active", "alert-acknowledged", "PM", "SP"],
        ["escalate", "active", "enabled", "PH", "SP"],
        ["end", "inactive", "enabled", "PH", "SP"],
    ]
    first, *later = messages
    assert (str(first.segment("MSH")[9]), first["MSH.4"], first["MSH.11"]) == ("ORU^R40^ORU_R40", "St A&E", "D")
    assert (first["OBX3.3"], first["OBX3.5"], first["PV1.3"], first["PV1.3.1.3"]) == ("150023", "61", "West", "bed")
    assert {message["OBR.29.1.2.1"] for message in later} == {first["OBR.3"]} == {events[0].alert_id}
    assert len({message["OBR.3"] for message in messages}) == len({message["MSH.10"] for message in messages}) == 4


def test_vitals_in_hl7_tell_a_cuff_from_a_line_and_leave_out_what_is_unknown(outgoing):
    codes = {"cuff": "150023", "radial": "150039", None: None}
    vitals_messages = [each for each in outgoing if hasattr(each, "vitals")]
    assert {each.vitals.pressure_source for each in vitals_messages} == set(codes)
    for vitals_message in vitals_messages:
        row = vitals_message.vitals
        message = hl7.parse(Hl7Builder(MLLP).build(vitals_message).text)
        sent = {str(each[3][0][0]): float(str(each[5])) for each in message.segments("OBX") if str(each[2]) == "NM"}
        assert message["MSH.9.1.2"] == "R01"
        assert (sent.get("149514"), sent.get(codes[row.pressure_source])) == (row.pulse_rate_bpm, row.mean_mmhg)


@given(names, st.text(min_size=1))
@example(ODD_NAME, "one\r\nOBX|two\x1c\r\x0bthree")
def test_any_name_or_message_stays_text_in_hl7(bed, words):
    text = Hl7Builder(MLLP).build(alert_messages(life(bed, message=f"<{words}>"))[0]).text
    message = hl7.parse(text)
    assert [str(segment[0]) for segment in message] == ["MSH", "PID", "PV1", "OBR", *["OBX"] * 8]
    assert not set(text) & set("\n\x0b\x1c")
    assert [message["PV1.3.1.3"], message["OBX2.5"]] == [" ".join(each.split()) for each in (bed, f"<{words}>")]


def test_fhir_resources_accepts_every_resource(outgoing):
    """The library's nearest FHIR release is R4B, in which Flag and Observation are as in R4."""
    kinds = set()
    for resource in (resource for each in outgoing for resource in fhir.resources(each)):
        model = get_fhir_model_class(resource["resourceType"]).model_validate_json(msgspec.json.encode(resource))
        kinds.add((type(model).__name__, model.code.coding[0].code))
    assert {("Flag", "pulse_lost"), ("Observation", "85354-9"), ("Observation", "8867-4")} <= kinds


def test_an_alerts_life_in_fhir_is_one_flag_that_points_at_its_evidence():
    events = life(simulated=True)
    observations, flags = zip(*map(fhir.resources, alert_messages(events)), strict=True)
    assert {(flag["id"], flag["period"]["start"]) for flag in flags} == {(events[0].alert_id, events[0].time)}
    assert [flag["status"] for flag in flags] == ["active", "active", "active", "inactive"]
    references = [flag["extension"][1]["valueReference"]["reference"] for flag in flags]
    assert references == [f"Observation/{observation['id']}" for observation in observations]
    assert observations[0]["component"][1]["valueQuantity"].items() >= {"value": 61, "code": "mm[Hg]"}.items()
    assert {resource["meta"]["security"][0]["code"] for resource in (*flags, *observations)} == {"HTEST"}
