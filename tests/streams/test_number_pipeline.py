"""A bed with only numbers, through a real Kafka to the board, InfluxDB, HL7 and FHIR."""

import csv
import json
import signal

from evaluation.support.commands import wait_for
from evaluation.support.queries import ask_influx
from evaluation.support.receivers import MllpReceiver, WebReceiver
from wardflow.devices import Admit, read_recording
from wardflow.devices.infra.clock import now_us
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import SPO2

SAME_IN_A_REPLAY = ("time_s", "kind", "phase", "category", "priority", "message", "evidence")
MINUTES = 180


def write_trends(path):
    """Write three hours of a patient who is short of breath in the second. Half an hour of the first is missing."""
    lines = ["time_s,HR,SpO2,RESP,Temp,NBPSys,NBPDias"]
    for minute in (*range(20), *range(50, MINUTES)):
        numbers = "135,84,32" if 70 <= minute < 110 else "78,97,16"
        spot_checks = "37.4,118,72" if minute % 15 == 0 else ",,"
        lines.append(f"{minute * 60},{numbers},{spot_checks}")
    path.write_text("\n".join(lines) + "\n")
    return path


def analysed(wardflow, path):
    wardflow.run("analyze", path, "--out", "out")
    rows = list(csv.DictReader((wardflow.folder / "out/vitals.csv").read_text().splitlines()))
    events = map(json.loads, (wardflow.folder / "out/alerts.jsonl").read_text().splitlines())
    return rows, [[event[name] for name in SAME_IN_A_REPLAY] for event in events]


def streamed(topics, bed, columns):
    """Return the bed's rows and alert events as `analysed` does. A repeat is dropped only if it is identical."""
    vitals, events = (
        [json.loads(value) for value in dict.fromkeys(r.value for r in topics.records(name) if r.key == bed.encode())]
        for name in ("vitals", "alerts")
    )
    rows = [{name: "" if row[name] is None else str(row[name]) for name in columns} for row in vitals]
    return rows, [[event[name] for name in SAME_IN_A_REPLAY] for event in events]


def test_a_bed_with_only_numbers_reaches_everything_as_analyze_gives_it_and_survives_a_crash(wardflow, topics, influx):
    wardflow.variables |= {"WARDFLOW_INFLUX_DATABASE": topics.prefix, "WARDFLOW_WORKER_CHECKPOINT_S": "3600"}
    path = write_trends(wardflow.folder / "trends.csv")
    with MllpReceiver() as link, WebReceiver(usual=200) as fhir:
        routes = [link.settings(vitals_s=600), fhir.settings("record", type="fhir", vitals_s=600)]
        worker = wardflow.start("worker")
        deliver = wardflow.start("deliver", "--influx", influx.url, *wardflow.configured(destinations=routes))
        board = wardflow.start("board")
        rows, alerts = analysed(wardflow, path)
        assert {"spo2_low", "respiratory_rate_high", "early_warning_score", "device_silent"} <= {e[1] for e in alerts}
        for service in (worker, deliver, board):
            service.wait_until()

        wardflow.run("gateway", "--replay", path, "--bed", "a", "--speed", 0, "--port", 0)
        wait_for(lambda: len(topics.records("vitals")) >= len(rows))
        wait_for(lambda: len(topics.records("alerts")) >= len(alerts))
        assert streamed(topics, "a", rows[0]) == (rows, alerts)

        def card():
            beds = board.api("ward")["beds"]
            return beds and beds[0]["latest"].get("spo2_percent", {}).get("age_s", 999) < 120 and beds[0]

        latest = {name: each["value"] for name, each in wait_for(card)["latest"].items()}
        assert latest.items() >= {"spo2_percent": 97, "temperature_c": 37.4, "cuff_systolic_mmhg": 118}.items()

        def points():
            found = ask_influx(influx, topics.prefix, "SELECT spo2_percent, news2 FROM vitals")
            return len(found) == len(rows) and [(each["spo2_percent"], each["news2"]) for each in found]

        assert wait_for(points) == [(float(row["spo2_percent"]), float(row["news2"])) for row in rows]
        mdc_code, loinc_code = (codes[0].partition("^")[0] for codes in (SPO2.mdc, SPO2.loinc))

        def in_hl7():
            vitals = (message for message in list(link.accepted) if "ORU^R01" in str(message[0]))
            segments = (segment for message in vitals for segment in message.segments("OBX"))
            return {float(str(segment[5])) for segment in segments if str(segment[3]).startswith(f"{mdc_code}^")}

        def in_fhir():
            resources = (request.json for request in list(fhir.accepted))
            return {each["valueQuantity"]["value"] for each in resources if loinc_code in str(each.get("code"))}

        wait_for(lambda: in_hl7() == in_fhir() == {84, 97})
        wait_for(lambda: any("spo2_low" in str(message) for message in list(link.accepted)))

    # The same file goes to a second bed, whose worker is stopped during the illness and then killed after it.
    start_us = (now_us() // SECOND_US - MINUTES * 60) * SECOND_US
    messages = [message for _, message in read_recording(path).timeline("b", start_us)]
    first_part = [Admit("b", "stay", start_us), *messages[:55]]
    for part, how in ((first_part, signal.SIGTERM), (messages[55:], signal.SIGKILL)):
        before = len(streamed(topics, "b", rows[0])[0])
        topics.send(part)
        wait_for(lambda before=before: len(streamed(topics, "b", rows[0])[0]) > before + 40)
        worker.stop(how)
        worker = wardflow.start("worker").wait_until()
    wait_for(lambda: len(topics.records("vitals")) > 2 * len(rows))  # the killed worker's output has been repeated
    wait_for(lambda: len(streamed(topics, "b", rows[0])[0]) >= len(rows))
    assert streamed(topics, "b", rows[0]) == (rows, alerts)
