"""Each page's commands and Python examples run as they stand, and do what the page says."""

import json

import pandas as pd
import pytest

from deploy.local.process import free_port
from evaluation.support.commands import wait_for
from evaluation.support.patients import patient
from evaluation.support.receivers import MllpReceiver, WebReceiver
from tests.docs.reader import Reader, examples_in
from tests.support.manual import PAGES, blocks_in, text_of
from tests.support.wards import SECOND_US, frames
from wardflow.devices.infra.clock import now_us

HANDLED_ELSEWHERE = {"docs/extending.md": "test_extending.py", "docs/reference.md": "the docstrings' doctests"}


@pytest.fixture
def reader(wardflow):
    return Reader(wardflow)


@pytest.fixture
def worker(wardflow, topics):
    return wardflow.start("worker").wait_until()


def test_every_page_with_examples_has_a_test():
    with_examples = [page for page in PAGES if page not in HANDLED_ELSEWHERE and any(examples_in(text_of(page)))]
    names = [page.removeprefix("docs/").removesuffix(".md").lower() for page in with_examples]
    assert [name for name in names if f"test_{name}" not in globals()] == []


@pytest.mark.server
def test_readme(reader):
    reader.follow(text_of("README.md"))
    events = map(json.loads, (reader.folder / "results/alerts.jsonl").read_text().splitlines())
    kinds = [event["kind"] for event in events if event["phase"] == "start"]
    assert kinds.index("decompensation_warning") < kinds.index("hypotension")
    assert (reader.folder / "results/report.html").exists()
    (demo,) = reader.services
    assert wait_for(lambda: demo.api("ward")["beds"])


@pytest.mark.slow
def test_recordings(reader):
    assert '"systolic_mmhg"' in reader.follow(text_of("docs/recordings.md"))
    assert (reader.folder / "wave.csv").exists()


@pytest.mark.slow
def test_trends(reader):
    reader.follow(text_of("docs/trends.md"))
    rows = pd.read_csv(reader.folder / "results/vitals.csv")
    assert (rows.time_s.tolist(), rows.news2.tolist()) == ([0, 14_400, 29_400], [0, 0, 16])


@pytest.mark.slow
def test_evaluate(reader):
    assert "Too few episodes" in reader.follow(text_of("docs/evaluate.md"))
    assert json.loads((reader.folder / "scores/evaluation.json").read_text())["recordings"] == 1


@pytest.mark.slow
def test_central(reader):
    assert "Features(" in reader.follow(text_of("docs/central.md"))
    assert json.loads((reader.folder / "results/central.json").read_text())["systolic_mmhg"] == pytest.approx(
        112, abs=5
    )


@pytest.mark.slow
def test_analyses(reader):
    reader.follow(text_of("docs/analyses.md"))
    (reading,) = json.loads((reader.folder / "occlusion/occlusion.json").read_text())["readings"]
    assert reading["systolic_mmhg"] == pytest.approx(120, abs=5)
    assert len(list(reader.folder.glob("*/report.html"))) == 4


def test_python(reader, topics, worker):
    reader.addresses = {"127.0.0.1:9092": topics.brokers, "wardflow.signals": f"{topics.prefix}.signals"}
    assert "decompensation_warning" in reader.follow(text_of("docs/python.md"))
    assert wait_for(lambda: [row for row in topics.values("vitals") if row["bed"] == "bed 4"])


def test_alerts(reader, topics, worker):
    topics.send(frames(patient(20, "line"), "bed 4", now_us() - 20 * SECOND_US))
    wait_for(lambda: topics.records("vitals"))
    printed = reader.follow(text_of("docs/alerts.md"))
    assert printed.count("bed 4") == len(list(examples_in(text_of("docs/alerts.md"))))


def test_devices(reader, wardflow, topics, worker):
    wardflow.run("admit", "W7-4-A")  # the patient whom the page swaps with
    reader.follow(text_of("docs/devices.md"))
    assert {"admit", "move", "swap", "discharge"} <= {event["action"] for event in topics.values("actions")}


def test_hl7(reader):
    unmapped, mapped = reader.follow(text_of("docs/hl7.md")).split("saved.hl7: HL7")[1:]
    assert ("input_unused" in unmapped, "pulse_rate_bpm 170" in mapped) == (True, True)


@pytest.mark.server
def test_board(reader):
    reader.sh("wardflow demo")
    (demo,) = reader.services
    wait_for(lambda: any(bed["bed"] == "sim-001" for bed in demo.api("ward")["beds"]))
    reader.addresses = {"http://127.0.0.1:8050": demo.url}
    assert json.loads(reader.follow(text_of("docs/board.md")))["action"] == "pause"


def test_running(reader, wardflow, topics, influx):
    wardflow.variables |= {"WARDFLOW_INFLUX_URL": influx.url, "WARDFLOW_INFLUX_DATABASE": topics.prefix}
    reader.addresses = {"http://127.0.0.1:8086": influx.url, "db=wardflow": f"db={topics.prefix}"}
    wardflow.configured(f"[http]\nport = {free_port()}\n")
    reader.follow(text_of("docs/running.md"))
    (query,) = (line for _, line in examples_in(text_of("docs/running.md")) if line.startswith("curl"))
    assert wait_for(lambda: "sim-020" in reader.sh(query), every_s=1)


def test_delivery(reader, topics):
    with WebReceiver() as web, MllpReceiver() as pagers:
        reader.addresses = {
            "http://127.0.0.1:9000": web.url,
            "https://desk.example": web.url,
            "127.0.0.1:2575": f"127.0.0.1:{pagers.port}",
            "alarms.example": "127.0.0.1",
            "port = 2575": f"port = {pagers.port}",
            "--hold 60": "--hold 1",
        }
        settings = reader.localised(blocks_in(text_of("docs/delivery.md"), "toml")[0].text)
        assert ".example" not in settings
        (reader.folder / "ward.toml").write_text(settings)
        assert "pagers: accepted" in reader.follow(text_of("docs/delivery.md"))
        assert any("W7-12-A" in str(message) for message in pagers.accepted)


@pytest.mark.slow
def test_security(reader):
    reader.typed = "a long enough password\n" * 2
    reader.follow(text_of("docs/security.md"))
    assert "corridor" in reader.sh("wardflow user list --file users.json")
