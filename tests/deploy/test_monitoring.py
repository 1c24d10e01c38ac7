"""Grafana itself is not run. Its dashboards' queries are filled in as it would fill them, and sent to real servers."""

import json
import math
import re
import subprocess
from pathlib import Path

from msgspec.structs import replace

from deploy.local import databases
from deploy.local.process import free_port
from deploy.local.software import debian_program
from evaluation.dashboards.panels import regenerated_dashboards
from evaluation.support.commands import wait_for
from evaluation.support.patients import patient
from evaluation.support.queries import ask_influx, prometheus_values
from evaluation.support.receivers import WebReceiver
from tests.support.alerts import ODD_NAME
from tests.support.wards import SECOND_US, frames
from wardflow.devices import Admit, Cuff, Numbers
from wardflow.devices.infra.clock import now_us
from wardflow.devices.messages import Acknowledge
from wardflow.models import CuffReading, NumberReading
from wardflow.models.measurements import INPUTS, MEASUREMENTS

GRAFANA = Path(__file__).parents[2] / "deploy/grafana"
BOARDS = [json.loads(path.read_text()) for path in sorted(GRAFANA.glob("dashboards/*.json"))]
MACROS = {"$timeFilter": "time > now() - 1h", "$__interval": "10s", "$__rate_interval": "15s"}


def queries(board):
    """Return each of a dashboard's queries with its data source."""
    for variable in board["templating"]["list"]:
        yield variable["datasource"], variable["query"]
    for annotation in board["annotations"]["list"]:
        yield annotation["datasource"], annotation["target"]["query"]
    for panel in board["panels"]:
        for target in panel["targets"]:
            yield panel["datasource"], target.get("query") or target["expr"]


def filled(query, values):
    """Return the query with its variables replaced by `values`, where None stands for Grafana's "All"."""
    for macro, text in MACROS.items():
        query = query.replace(macro, text)
    for name, value in values.items():
        query = query.replace(
            f"${{{name}:regex}}", re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) if value else ".*"
        )
    return query


def full_round(time_us):
    """Return a nurse's entry of NEWS2's whole chart, and of every other number that a waveform does not give."""
    values = {name: (each.lowest + each.highest) / 2 for name, each in INPUTS.items() if not name.endswith("_mmhg")}
    values |= {"pulse_rate_bpm": 70, "spo2_percent": 97, "respiratory_rate_per_min": 16}
    return Numbers(ODD_NAME, NumberReading(time_us, values, on_oxygen=False, consciousness="alert", by_hand=True))


def test_the_generated_panels_are_current_and_show_every_measurement():
    for path, text in regenerated_dashboards().items():
        assert path.read_text(encoding="utf-8") == text, "run `make dashboards`"
        board = json.loads(text)
        words = {word for _, query in queries(board) for word in re.findall(r"\w+", query)}
        assert words >= {*MEASUREMENTS, "news2_missing", "on_oxygen", "consciousness"}
        places = [panel["gridPos"] for panel in board["panels"]]
        cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
        assert len(cells) == len(set(cells))


def test_every_query_of_every_board_finds_data(wardflow, topics, influx, server):
    def has_data(source, query):
        if source["type"] == "prometheus":
            return any(map(math.isfinite, prometheus_values(prometheus, query)))
        rows = ask_influx(influx, topics.prefix, query)
        return rows and all(any(row[column] is not None for row in rows) for column in rows[0])

    def all_found():
        values = {"bed": ODD_NAME, "ward": "West 2", "encounter": "stay"}
        waiting[:] = [
            (source, query)
            for source, query in waiting
            if not all(
                has_data(source, filled(query, values | more)) for more in ({}, {"ward": None, "encounter": None})
            )
        ]
        return not waiting

    wardflow.variables["WARDFLOW_INFLUX_DATABASE"] = topics.prefix
    waiting = [found for board in BOARDS for found in queries(board)]
    provisioned = (GRAFANA / "provisioning/datasources/wardflow.yaml").read_text()
    assert all(f"uid: {source['uid']}\n    type: {source['type']}" in provisioned for source, _ in waiting)
    assert len(BOARDS) >= 3
    with WebReceiver() as hook:
        settings = {"destinations": [hook.settings()], "sources": [{"type": "hl7", "port": free_port()}]}
        flags = wardflow.configured('[wards]\n"West 2" = ["*"]', **settings)
        services = {
            "worker": wardflow.start("worker"),
            "deliver": wardflow.start("deliver", *flags, "--influx", influx.url),
            "gateway": wardflow.start("gateway", *flags),
            "board": wardflow.start("board", *flags),
        }
        jobs = {name: [service.wait_until().port] for name, service in services.items()}
        with server(lambda: databases.prometheus(wardflow.folder / "prometheus", free_port(), jobs)) as prometheus:
            wait_for(lambda: len(prometheus_values(prometheus, "wardflow_ready == 1")) == len(services))
            start_us = now_us() - 600 * SECOND_US
            sent = frames(patient(600).spoilt("ppg", 400, 420, 0.0), ODD_NAME, start_us)
            normal, low = (
                Cuff(ODD_NAME, CuffReading(start_us + at_s * SECOND_US, mean + 30, mean - 15, mean))
                for at_s, mean in ((30, 90), (500, 60))
            )
            line = frames(patient(60, "line").only("radial"), ODD_NAME, start_us + 540 * SECOND_US)
            both = [
                replace(ring, waveforms=ring.waveforms + more.waveforms)
                for ring, more in zip(sent[540:], line, strict=True)
            ]
            topics.send([Admit(ODD_NAME, "stay", start_us), *sent[:30], normal, *sent[30:200]])
            topics.send([full_round(start_us + 200 * SECOND_US), *sent[200:500], low, *sent[500:540]])
            alert = wait_for(lambda: next((event for event in hook.events if event["kind"] == "hypotension"), None))
            topics.send([Acknowledge(ODD_NAME, alert["alert_id"], by="Kim"), *both])  # the line ends the alert
            try:
                wait_for(all_found, 30)
            finally:
                print("No data:", *waiting, sep="\n")
            for name in set(re.findall(r"wardflow_\w+", databases.RULES.read_text())):
                assert prometheus_values(prometheus, name), name


def test_promtool_passes_the_rules_tests(server, tmp_path):
    with server(lambda: databases.prometheus(tmp_path, free_port(), {})):  # which has loaded them
        command = [debian_program("promtool", "prometheus"), "test", "rules", Path(__file__).with_name("rules.yaml")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
