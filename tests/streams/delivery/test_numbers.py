"""Numbers, NEWS2 and their alerts as HL7, FHIR and InfluxDB get them, read back by other people's programs."""

from contextlib import closing
from datetime import datetime, timedelta
from itertools import islice
from uuid import uuid4

import hl7
import msgspec
import pytest
from fhir.resources.R4B.observation import Observation
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from evaluation.support.commands import wait_for
from evaluation.support.queries import ask_influx
from evaluation.support.receivers import MllpReceiver, WebReceiver
from tests.support.alerts import book, destination
from tests.support.vitals import START, numbers, row
from wardflow.devices.infra.clock import now_us
from wardflow.devices.simulator.numbers import numbers_patient
from wardflow.models import Vitals
from wardflow.models.measurements import MEASUREMENTS, Measurement
from wardflow.models.units import Unit
from wardflow.streams.delivery.destinations import fhir
from wardflow.streams.delivery.destinations.hl7 import Hl7Builder
from wardflow.streams.delivery.destinations.influx import Influx, line
from wardflow.streams.delivery.outgoing import AlertMessage, VitalsMessage
from wardflow.streams.settings import InfluxSettings

BUILDER = Hl7Builder(destination({"name": "x", "type": "hl7", "host": "127.0.0.1", "port": 1}))
SIGNS = {"pulse_rate_bpm": 88, "spo2_percent": 93, "respiratory_rate_per_min": 24, "temperature_c": 38.4}
LINE = {"systolic_mmhg": 110, "diastolic_mmhg": 55, "mean_mmhg": 73, "pressure_source": "monitor"}
CUFF = {"cuff_systolic_mmhg": 120, "cuff_diastolic_mmhg": 60, "cuff_mean_mmhg": 80}
MONITORED = numbers(age_s=30, **SIGNS, **LINE, **CUFF, cuff_age_s=70, news2=5, news2_missing="on_oxygen consciousness")
ROUND = numbers(source="hand", **SIGNS, **CUFF, on_oxygen=False, consciousness="voice", news2=8, news2_missing="")


def message_of(vitals):
    return VitalsMessage(str(uuid4()), vitals, "West")


def in_hl7(message):
    """Return a strictly valid message's observations by their codes, each as a list of its fields."""
    text = BUILDER.build(message).text
    assert parse_message(text.replace("R40^ORU_R40", "R01^ORU_R01"), VALIDATION_LEVEL.STRICT).validate()
    segments = [[*map(str, each), *[""] * 17] for each in hl7.parse(text).segments("OBX")[1:]]
    assert len({each[4] for each in segments}) == len(segments)
    return {each[3].partition("^")[0]: each for each in segments}


def in_fhir(message):
    found = [Observation.model_validate_json(msgspec.json.encode(each)) for each in fhir.resources(message)]
    assert len({each.id for each in found}) == len(found)
    assert max(len(each.id) for each in found) <= 64
    return found


def by_code(elements):
    return {each.code.coding[0].code: each for each in elements}


def seconds(time):
    if isinstance(time, str):
        time = datetime.strptime(time, "%Y%m%d%H%M%S%z")
    return (time - START).total_seconds()


def test_hl7_gives_each_number_its_code_unit_and_time():
    sent = in_hl7(message_of(MONITORED))
    assert sent.pop("news2_missing")[5] == "on_oxygen consciousness"
    assert {code: (each[5], each[6][:6], seconds(each[14])) for code, each in sent.items()} == {
        "149514": ("88", "264864", 70),
        "150456": ("93", "262688", 70),
        "151562": ("24", "264928", 70),
        "150364": ("38.4", "268192", 70),
        "150037": ("110", "266016", 70),
        "150038": ("55", "266016", 70),
        "150039": ("73", "266016", 70),
        "150021": ("120", "266016", 30),
        "150022": ("60", "266016", 30),
        "150023": ("80", "266016", 30),
        "news2_partial": ("5", "262656", 100),
    }
    assert sent["news2_partial"][11] == "S"
    assert not any(each[17] for each in sent.values())


def test_hl7_marks_a_round_as_manual_and_its_score_as_complete():
    sent = in_hl7(message_of(ROUND))
    assert [sent[code][5].partition("^")[0] for code in ("news2", "on_oxygen", "consciousness")] == ["8", "N", "voice"]
    assert sent.pop("news2")[11] == "R"
    assert {each[17] for each in sent.values()} == {"MMEAS^manual-measurement^MDC"}


def test_the_order_number_of_vitals_is_short_and_the_same_on_every_try():
    first, second = message_of(ROUND), message_of(ROUND)
    order_ids = [hl7.parse(BUILDER.build(each).text)["OBR.3"] for each in (first, first, second)]
    assert order_ids[0] == order_ids[1] != order_ids[2]
    assert len(order_ids[0]) == 16


@pytest.mark.parametrize(("vitals", "source", "time_s"), [(MONITORED, "monitor", 70), (ROUND, "hand", 100)])
def test_fhir_follows_the_vital_signs_profiles(vitals, source, time_s):
    found = in_fhir(message_of(vitals))
    required = {"8867-4": (88, "/min"), "2708-6": (93, "%"), "9279-1": (24, "/min"), "8310-5": (38.4, "Cel")}
    for code, quantity in required.items():
        each = by_code(found)[code]
        assert (float(each.valueQuantity.value), each.valueQuantity.code) == quantity
        assert (each.category[0].coding[0].code, each.code.coding[0].system) == ("vital-signs", "http://loinc.org")
        assert (each.method.coding[0].code, seconds(each.effectiveDateTime)) == (source, time_s)
    panels = {each.method.coding[0].code: each for each in found if each.code.coding[0].code == "85354-9"}
    systolic = {method: by_code(each.component)["8480-6"].valueQuantity.value for method, each in panels.items()}
    assert systolic == ({"hand": 120} if source == "hand" else {"monitor": 110, "cuff": 120})


def test_fhir_says_that_a_monitors_pressure_is_invasive_and_which_parts_are_absent():
    (panel,) = in_fhir(message_of(numbers(mean_mmhg=58, pressure_source="monitor")))
    systolic, diastolic, mean = panel.component
    assert [each.code for each in mean.code.coding] == ["8478-0", "76214-6", "150039"]
    assert systolic.dataAbsentReason.coding[0].code == diastolic.dataAbsentReason.coding[0].code == "unknown"


def test_fhir_never_files_a_partial_score_as_news2():
    partial, complete = (by_code(in_fhir(message_of(each))) for each in (MONITORED, ROUND))
    assert "news2" not in partial
    assert partial["news2_partial"].component[0].valueString == "on_oxygen consciousness"
    assert (complete["news2"].valueQuantity.value, complete["on_oxygen"].valueBoolean) == (8, False)
    assert complete["consciousness"].valueCodeableConcept.coding[0].code == "voice"


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_every_measurement_in_the_table_is_sent(name):
    value = MEASUREMENTS[name].highest
    message = message_of(numbers(**{name: value}, pressure_source="monitor"))
    assert [float(each[5]) for each in in_hl7(message).values()] == [value]
    (observation,) = in_fhir(message)
    (quantity,) = filter(None, (each.valueQuantity for each in observation.component or [observation]))
    assert (float(quantity.value), quantity.code) == (value, MEASUREMENTS[name].unit.ucum)


def test_a_new_measurement_without_codes_gets_a_local_one(monkeypatch):
    name = "capillary_blood_glucose_mmol_per_l"
    glucose = Measurement(name, "glucose & more", "Glu", Unit("mmol/L", " mmol/L", "mmol/L", ""), 0, 50)
    monkeypatch.setitem(MEASUREMENTS, name, glucose)
    longer = msgspec.defstruct("Longer", [(name, float, 0.00002)], bases=(Vitals,), kw_only=True)
    message = message_of(longer(**msgspec.structs.asdict(numbers())))
    assert in_hl7(message)[name][3:7:3] == [f"{name}^Glucose \\T\\ more^99WARDFLOW", "mmol/L^mmol/L^UCUM"]
    assert in_hl7(message)[name][5] == "0.00002"
    assert by_code(in_fhir(message))[name].valueQuantity.code == "mmol/L"


@pytest.mark.parametrize(
    ("kind", "evidence", "event", "source", "normal", "ucum"),
    [
        ("spo2_low", {"spo2_percent": 84, "limit_percent": 90}, "196670", "150456", ">90", "%"),
        ("respiratory_rate_low", {"respiratory_rate_per_min": 5, "limit_per_min": 8}, "196670", "151562", ">8", "/min"),
        ("respiratory_rate_high", {"respiratory_rate_per_min": 36, "limit": 30}, "196648", "151562", "<30", "/min"),
        ("early_warning_score", {"news2": 7, "limit": 5}, "196648", "news2", "<5", "{score}"),
        (
            "early_warning_score",
            {"news2": 7, "limit": 5, "news2_missing": "on_oxygen"},
            "196648",
            "news2_partial",
            "<5",
            "{score}",
        ),
        *(
            ("hypertension", {"systolic_mmhg": 200, "limit_mmhg": 180, **more}, "196648", code, "<180", "mm[Hg]")
            for more, code in (
                ({"pressure_source": "cuff"}, "150021"),
                ({"pressure_source": "monitor"}, "150037"),
                ({}, "150017"),
            )
        ),
    ],
)
def test_a_limit_alert_names_its_measurement_value_and_limit(kind, evidence, event, source, normal, ucum):
    alerts = book()
    alerts.report(kind, "medium", "Look.", evidence)
    (start,) = alerts.collect()
    message = AlertMessage(start, "West", first=start)
    value = next(iter(evidence.values()))
    sent = in_hl7(message)
    assert (sent[event][3].split("^")[3], sent[source][5], sent[source][7]) == (kind, str(value), normal)
    components = Observation.model_validate_json(msgspec.json.encode(fhir.resources(message)[0])).component
    assert [each.valueQuantity.code for each in components[1:3]] == [ucum, ucum]
    assert (components[1].code.coding[0].code == "news2") == (source == "news2")


def test_influx_holds_late_numbers_at_their_own_time_and_tells_partial_scores(influx):
    database = uuid4().hex
    rows = [
        numbers(70, spo2_percent=99),
        MONITORED,
        msgspec.structs.replace(ROUND, time=START + timedelta(seconds=200)),
    ]
    rows.append(row(300, cuff_mean_mmhg=61, cuff_age_s=40))
    with closing(Influx(InfluxSettings(url=influx.url, database=database))) as client:
        client.write([line(each) for each in rows])

    def found(columns, where="time > 0"):
        points = ask_influx(influx, database, f"SELECT {columns} FROM vitals WHERE {where}")
        return [(round(seconds(datetime.fromisoformat(each.pop("time")))), *each.values()) for each in points]

    assert found("spo2_percent") == [(70, 99), (70, 93), (200, 93)]
    assert found("mean_mmhg, pressure_source") == [(70, 73, "monitor")]
    assert found("cuff_mean_mmhg") == [(100, 80), (200, 80), (300, 61)]
    assert found("news2", "news2_missing = ''") == [(200, 8)]
    assert found("news2", "news2_missing != ''") == [(100, 5)]
    assert found("on_oxygen, consciousness", "numbers_source = 'hand'") == [(200, 0, "voice")]


def test_a_simulated_beds_numbers_go_through_kafka_to_hl7_fhir_and_influx(wardflow, topics, influx):
    def temperatures():
        stored = ask_influx(influx, topics.prefix, "SELECT temperature_c FROM vitals")
        segments = [each for message in link.accepted for each in message.segments("OBX")]
        resources = [each.json for each in record.seen if "temperature" in each.path]
        return (
            [each["temperature_c"] for each in stored],
            [float(str(each[5])) for each in segments if str(each[3]).startswith("150364")],
            [each["valueQuantity"]["value"] for each in resources],
        )

    start_us = now_us() // 10**6 * 10**6 - 3700 * 10**6
    messages = [each for _, each in islice(numbers_patient(0, 0).timeline("W-1", start_us), 65)]
    taken = [each.reading.values["temperature_c"] for each in messages[1:] if each.reading.by_hand]
    assert len(taken) == 2
    wardflow.variables["WARDFLOW_INFLUX_DATABASE"] = topics.prefix
    with MllpReceiver() as link, WebReceiver() as record:
        destinations = [
            {"name": "link", "type": "hl7", "host": "127.0.0.1", "port": link.port, "vitals_s": 600},
            {"name": "record", "type": "fhir", "url": record.url, "vitals_s": 600},
        ]
        deliver = wardflow.start("deliver", *wardflow.configured(destinations=destinations), "--influx", influx.url)
        wardflow.start("worker").wait_until()
        deliver.wait_until()
        topics.send(messages)
        wait_for(lambda: temperatures() == (taken, taken, taken), 60)
        alerts = [each for each in link.accepted if each["MSH.9.1.2"] == "R40"]
        assert "150456" in {each["OBX3.3"] for each in alerts}
        assert len([each for each in link.accepted if each["MSH.9.1.2"] == "R01"]) < 20
