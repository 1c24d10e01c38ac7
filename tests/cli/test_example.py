import gzip
import json

import pytest


@pytest.mark.slow
def test_the_example_is_warned_of_minutes_before_its_pressure_is_low(wardflow, tmp_path):
    wardflow.run("example", "--out", "patient.csv")
    summary = wardflow.run("analyze", "patient.csv", "--out", "results").stdout
    events = [json.loads(line) for line in (tmp_path / "results/alerts.jsonl").read_text().splitlines()]
    began_s = {event["kind"]: event["time_s"] for event in events if event["phase"] == "start"}
    assert next(iter(began_s)) == "decompensation_warning"
    assert began_s["hypotension"] - began_s["decompensation_warning"] > 4 * 60
    assert {event["category"] for event in events} == {"physiological"}
    assert "simulated" in summary
    assert (tmp_path / "patient.csv").read_text().startswith("# Simulated")
    assert (tmp_path / "patient.csv").stat().st_size < 1e6


@pytest.mark.slow
def test_the_trends_raise_the_alerts_of_sepsis_and_none_while_the_patient_is_well(wardflow, tmp_path):
    wardflow.run("example", "--trends", "--out", "trends.csv")
    wardflow.run("analyze", "trends.csv", "--out", "results")
    assert (tmp_path / "trends.csv").read_text().startswith("# Simulated")
    events = [json.loads(line) for line in (tmp_path / "results/alerts.jsonl").read_text().splitlines()]
    assert {event["kind"] for event in events} >= {"spo2_low", "respiratory_rate_high", "early_warning_score"}
    assert {event["category"] for event in events} == {"physiological"}
    assert events[0]["time_s"] > 90 * 60


@pytest.mark.slow
def test_it_is_the_same_every_time_and_may_be_gzipped(wardflow, tmp_path):
    for name in ("patient.csv", "new/patient.csv.gz", "new/patient.csv.gz"):
        wardflow.run("example", "--out", name)
    assert gzip.decompress((tmp_path / "new/patient.csv.gz").read_bytes()) == (tmp_path / "patient.csv").read_bytes()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("mine.csv", "already exists"), ("patient.edf", ".csv or .csv.gz"), ("mine.csv/inside.csv", "cannot write there")],
)
@pytest.mark.slow
def test_it_refuses_another_format_and_replaces_no_file(wardflow, tmp_path, name, cause):
    (tmp_path / "mine.csv").write_text("time_s,ppg\n")
    (line,) = wardflow.run("example", "--out", name, expect=2).stderr.splitlines()
    assert cause in line
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mine.csv": "time_s,ppg\n"}
