import csv
import json

import pytest

from evaluation.support.patients import patient
from wardflow.devices.simulator.courses import Course

CONTRACT = (
    "time_s pulse_rate_bpm systolic_mmhg diastolic_mmhg mean_mmhg pressure_source radius_ratio resistance_ratio "
    "resistance_source feedback_error quality"
)
EVENT = "id alert_id phase kind category priority bed encounter time time_s message evidence"


@pytest.fixture
def arrest(tmp_path):
    return patient(120, "line", Course(arrest_s=80)).write_csv(tmp_path / "<b>arrest.csv")


def test_analyze_writes_vitals_alerts_and_a_summary(wardflow, arrest, tmp_path):
    summary = wardflow.run("analyze", arrest, "--out", "new/out").stdout
    rows = list(csv.DictReader((tmp_path / "new/out/vitals.csv").read_text().splitlines()))
    alerts = [json.loads(line) for line in (tmp_path / "new/out/alerts.jsonl").read_text().splitlines()]
    assert list(rows[0])[:11] == CONTRACT.split()
    assert [int(row["time_s"]) for row in rows] == list(range(1, 121))
    assert (rows[60]["pressure_source"], rows[60]["radius_ratio"], rows[-1]["pulse_rate_bpm"]) == ("radial", "", "")
    assert all(set(EVENT.split()) <= set(event) for event in alerts)
    assert "pulse_lost" in [event["kind"] for event in alerts]
    assert "No pulse" in summary


def test_the_report_draws_its_plots_offline_and_keeps_the_name_as_text(wardflow, arrest, tmp_path, page):
    wardflow.run("analyze", arrest, "--out", "out")
    page.goto((tmp_path / "out/report.html").as_uri())
    page.wait_for_selector(".scatterlayer .trace")
    assert page.locator("h1").inner_text() == "<b>arrest.csv"
    assert page.locator(".scatterlayer .trace").count() >= 5
    assert "No pulse on any channel" in page.locator("table").inner_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", "--out", "out"], "absent.csv: No such file"),
        (["notes.csv", "--out", "out"], "notes.csv: the file has no rows of numbers"),
        (["<b>arrest.csv", "--out", "out", "--map", "ppg=SpO2"], "there is no channel 'SpO2'"),
        (["<b>arrest.csv", "--out", "notes.csv"], "notes.csv: cannot write there"),
    ],
)
def test_bad_input_exits_2_with_one_line(wardflow, arrest, tmp_path, arguments, message):
    (tmp_path / "notes.csv").write_text("Seen on the ward round.\n")
    (line,) = wardflow.run("analyze", *arguments, expect=2).stderr.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()
