import json

import numpy as np
import pandas as pd
import pytest

from evaluation.support import aortas
from evaluation.support.patients import Signals
from tests.support.golden import lost_fields

SUBJECT = aortas.own_subject(1, 110)
LINES = Signals({"ABP": SUBJECT.radial, "FEM": SUBJECT.femoral}, rate_hz=100)


def results(folder):
    return pd.read_csv(folder / "central.csv"), json.loads((folder / "central.json").read_text())


@pytest.mark.slow
def test_a_waveform_its_features_and_a_report(wardflow, tmp_path, page):
    name = "<img src=x onerror=alert(1)>.csv"
    LINES.spoilt("ABP", 40, 43, 300).write_csv(tmp_path / name)
    assert "Central systolic" in wardflow.run("central", name, "--out", "out").stdout
    table, found = results(tmp_path / "out")
    assert list(table) == ["time_s", "aortic_mmhg"]
    assert aortas.rmse(table.aortic_mmhg[:4000].to_numpy(), SUBJECT.aortic) < 4
    assert table.aortic_mmhg[table.time_s.between(40, 43)].isna().all()
    assert (found["version"], found["method"]) == (1, "auto")
    assert not lost_fields("central-1.json", json.dumps(found))
    assert found["systolic_mmhg"] - found["diastolic_mmhg"] == pytest.approx(found["pulse_mmhg"], abs=1)
    page.goto((tmp_path / "out/report.html").as_uri())
    assert page.inner_text("h1") == name
    assert [page.locator(f"#{plot} .trace").count() for plot in ("waves", "gains", "trends")] == [3, 4, 4]
    assert "being flushed" in page.inner_text("table")


@pytest.mark.slow
def test_flow_takes_its_scale_from_a_cardiac_output(wardflow, tmp_path):
    LINES.write_csv(tmp_path / "lines.csv")
    wardflow.run("central", "lines.csv", "--out", "out", "--method", "laguerre", "--cardiac-output", 6)
    table, found = results(tmp_path / "out")
    assert (table.aortic_flow.mean(), found["unit"]) == (pytest.approx(100, rel=0.05), "mL/s")
    assert not lost_fields("central-flow-1.json", json.dumps(found))
    beats = [beat["stroke_volume"] for beat in found["stretches"][0]["beats"]]
    assert np.mean(beats) == pytest.approx(found["stroke_volume_ml"], rel=0.05)
    assert found["total_resistance_mmhg_min_l"] == pytest.approx(found["mean_mmhg"] / 6, rel=0.05)


@pytest.mark.slow
def test_two_cuffs_with_tones(wardflow, tmp_path):
    subject = aortas.cuffed(0, excited=True)
    Signals({each.role: each.samples for each in subject.waveforms}).write_csv(tmp_path / "cuffs.csv")
    arm, leg = (f"{r.systolic_mmhg:.0f}/{r.diastolic_mmhg:.0f}/{r.mean_mmhg:.0f}" for (r,) in subject.readings.values())
    wardflow.run("central", "cuffs.csv", "--out", "out", "--method", "active", "--reading", arm, "--leg-reading", leg)
    table, _ = results(tmp_path / "out")
    assert aortas.rmse(table.aortic_mmhg.to_numpy(), subject.aortic[round(100 * table.time_s[0]) :]) < 3.3


@pytest.mark.parametrize(
    ("channels", "method", "cause"),
    [
        ({"PLETH": SUBJECT.radial}, "auto", "needs the pressure channels"),
        ({"ABP": SUBJECT.radial}, "skf", "femoral and radial"),
        (LINES.channels, "active", "excitation"),
        ({"ABP": SUBJECT.radial, "FEM": SUBJECT.radial}, "auto", "identical"),
    ],
)
@pytest.mark.slow
def test_unsuitable_channels_get_a_cause_and_no_files(wardflow, tmp_path, channels, method, cause):
    Signals(channels, rate_hz=100).write_csv(tmp_path / "bad.csv")
    (message,) = wardflow.run("central", "bad.csv", "--out", "out", "--method", method, expect=2).stderr.splitlines()
    assert "bad.csv" in message
    assert cause in message
    assert not (tmp_path / "out").exists()
