"""`wardflow evaluate`, on made-up patients whose pressure slides now and then."""

import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wfdb

from evaluation.support.commands import Commands
from evaluation.support.patients import patient, simulate
from tests.support.golden import lost_fields
from wardflow.cli.evaluate import score
from wardflow.cli.evaluate.patients import Patient, examine, patients_in
from wardflow.cli.evaluate.views import NothingToScoreError, views_of
from wardflow.devices import Recording, monitor_recording
from wardflow.devices.simulator import patient as simulator
from wardflow.devices.simulator.courses import Course, episode
from wardflow.models import CuffReading, MonitorSettings, NumberReading, RiskProfile
from wardflow.models.scoring.alerts import spans_of

MINUTES = 720
SLIDE = np.concatenate((np.linspace(0, -16, 60), np.full(40, -26), np.linspace(-14, 0, 20)))
MINUTE_US = 60_000_000


def means_of(seed):
    """Twelve hours around 84 mmHg, with two slides to 58."""
    rng = np.random.default_rng(seed)
    means = 84 + rng.normal(0, 1, MINUTES)
    for first in (rng.integers(60, 180), rng.integers(400, 540)):
        means[first : first + len(SLIDE)] += SLIDE
    return means.round()


def write_line(path, means):
    columns = {"HR": 170 - means, "ABPSys": means + 32, "ABPDias": means - 16, "ABPMean": means}
    pd.DataFrame({"time_s": 60 * np.arange(len(means)), **columns}).to_csv(path, index=False)
    return path


def write_cuffs(path, means):
    columns = {"NBPSys": means + 32, "NBPDias": means - 16, "NBPMean": means}
    pd.DataFrame({"time_s": 60 * np.arange(len(means)), **columns})[::15].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Ten lines, six cuffs and two useless files, evaluated with --fit while the warning is silenced."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "in").mkdir()
    for seed in range(16):
        (write_line if seed < 10 else write_cuffs)(folder / f"in/Smith-{seed:02d}.csv", means_of(seed))
    (folder / "in/=Smith-notes.csv").write_text("Seen on the ward round.\n")
    (folder / "in/Smith-pulse.csv").write_text("time_s,HR\n0,70\n60,72\n120,71\n")
    (folder / "site.toml").write_text("[warning]\nsilent = true\n")
    with Commands(folder) as commands:
        done = commands.run("evaluate", "in", "--out", "out", "--fit", "--config", "site.toml")
    return folder, done, json.loads((folder / "out/evaluation.json").read_text())


@pytest.mark.slow
def test_each_kind_of_recording_is_scored_beside_its_rivals(site):
    _, _, results = site
    sizes = {name: (each["size"]["patients"], each["size"]["episodes"]) for name, each in results["cohorts"].items()}
    assert sizes == {"line": (10, 20), "line_every_15_minutes": (10, 20), "cuffs": (6, 12)}
    line = results["cohorts"]["line"]
    assert line["size"]["bed_days"] == 5
    assert line["warning"]["wardflow"]["warnings_per_bed_day"]["value"] > 0
    assert line["warning"]["tuned_threshold"]["is_cross_validated"]
    assert not results["cohorts"]["cuffs"]["warning"]["tuned_threshold"]["is_cross_validated"]
    assert line["risk"]["news2"]["mean_missing_rows"] == 5
    assert [each["warning"]["news2"] is not None for each in results["cohorts"].values()] == [True, False, False]
    assert line["alerts"]["by_kind"]["hypotension"]["per_bed_day"]["value"] == 4
    assert line["alerts"]["spells_announced"]["value"] == 1
    for cohort in results["cohorts"].values():
        ours, latest = (cohort["risk"][name]["roc_area"] for name in ("wardflow", "latest_mean"))
        assert ours["low"] < ours["value"] < ours["high"]
        assert latest["value"] > 0.7
        assert cohort["risk"]["roc_gain"]["value"] == pytest.approx(ours["value"] - latest["value"], abs=0.001)
        assert cohort["risk"]["moments_without_risk"] == 0


@pytest.mark.slow
def test_the_json_keeps_every_field_of_its_first_version(site):
    folder, _, results = site
    assert results["version"] == 1
    assert not lost_fields("evaluation-1.json", (folder / "out/evaluation.json").read_text())


@pytest.mark.slow
def test_a_bad_file_is_left_out_and_only_the_listing_names_files(site):
    folder, done, results = site
    rows = {row["file"]: row for row in csv.DictReader((folder / "out/recordings.csv").read_text().splitlines())}
    assert (results["recordings"], results["left_out"]) == (16, 2)
    assert "no rows of numbers" in rows["'=Smith-notes.csv"]["notes"]
    assert "no mean pressure" in rows["Smith-pulse.csv"]["notes"]
    assert (rows["Smith-12.csv"]["scored_as"], rows["Smith-12.csv"]["episodes"]) == ("cuffs", "2")
    assert "2 recordings could not be scored" in done.stderr
    shared = [(folder / "out" / name).read_text() for name in ("evaluation.json", "report.html", "profile.json")]
    assert not any("Smith-" in text for text in (done.stdout, done.stderr, *shared))


@pytest.mark.slow
def test_a_refit_to_patients_unlike_the_shipped_ones_wins_and_the_engine_loads_it(site, wardflow):
    folder, _, results = site
    assert (results["refit"]["verdict"], results["refit"]["is_written"]) == ("better", True)
    assert results["refit"]["cohorts"]["line"]["difference"]["brier_score_change"]["high"] < 0
    (folder / "refitted.toml").write_text('[warning]\nprofile = "out/profile.json"\n')
    recording = folder / "in/Smith-00.csv"
    wardflow.run("analyze", recording, "--out", "refitted", "--config", folder / "refitted.toml")
    risks = pd.read_csv(wardflow.folder / "refitted/vitals.csv").hypotension_risk
    shipped = [row.hypotension_risk for row in monitor_recording(recording).vitals]
    assert np.nanmax(np.abs(risks - np.array(shipped, dtype=float))) > 0.05


@pytest.mark.slow
def test_no_patient_is_tested_with_a_profile_that_was_fitted_on_them(site, monkeypatch):
    from wardflow.cli.evaluate import refitting

    patients = patients_in(site[0] / "in")[1:11]
    examined = [examine(each, MonitorSettings(), will_fit=True) for each in patients]
    names = {id(each.for_fitting): patient.path.name for patient, each in zip(patients, examined, strict=True)}
    seen = {}

    def fit(stays, start_from, _):
        return RiskProfile(fitted_on=" ".join(names[id(stay)] for stay in stays), line=None, readings=None)

    def monitor_again(pairs, _):
        seen.update({patient.path.name: settings.profile.fitted_on.split() for patient, settings in pairs})
        return examined

    monkeypatch.setattr(refitting, "fit_prepared", fit)
    monkeypatch.setattr(refitting, "on_every_core", lambda jobs: ((key, job()) for key, job in jobs.items()))
    monkeypatch.setattr(refitting, "examine_all", monitor_again)
    results, profile = refitting.refit(patients, examined, MonitorSettings())
    assert [(name in others, len(others)) for name, others in seen.items()] == [(False, 8)] * 10
    assert len(profile.fitted_on.split()) == 10
    assert results.verdict == "same"


def test_the_report_draws_its_plots_offline(site, page):
    page.goto((site[0] / "out/report.html").as_uri())
    page.wait_for_selector("#cuffs-calibration .scatterlayer .trace")
    assert page.locator(".js-plotly-plot").count() == 15
    assert page.locator("#line-roc .scatterlayer .trace").count() == 3
    assert "the refit beats the shipped profile" in page.locator("dl").inner_text()


@pytest.mark.slow
def test_too_few_episodes_get_a_message_and_no_profile(wardflow, tmp_path):
    for seed in range(4):
        write_line(tmp_path / f"{seed}.csv", means_of(seed))
    printed = wardflow.run("evaluate", ".", "--out", "out", "--fit").stdout
    results = json.loads((tmp_path / "out/evaluation.json").read_text())
    line = results["cohorts"]["line"]
    assert line["message"] == "Too few episodes to score: 8, and at least 10 are needed."
    assert line["warning"] is line["risk"] is line["alerts"]["pressure_alerts"]["per_bed_day"] is None
    assert "Too few episodes" in printed
    assert "%" not in printed
    assert not (tmp_path / "out/profile.json").exists()


def test_many_episodes_of_few_patients_get_a_message(tmp_path):
    settings = MonitorSettings()
    often = examine(Patient(write_line(tmp_path / "often.csv", np.tile(means_of(0), 3))), settings)
    never = examine(Patient(write_line(tmp_path / "never.csv", np.full(100, 90))), settings)

    def message(*examined):
        return score(examined, settings).evaluation.cohorts["line"].message

    assert message(often, often, often, never).startswith("Too few patients to score: 4")
    assert message(often, often, never, never, never).startswith("Too few patients with an episode to score: 2")
    assert message(often, often, often, never, never) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent", "--out", "out"], "absent: No such file"),
        (["empty", "--out", "out"], "the folder holds no recording"),
        (["bad/notes.csv", "--out", "out"], "evaluate takes a folder"),
        (["bad", "--out", "out"], "no recording could be scored"),
        (["bad", "--out", "bad/notes.csv"], "cannot write there"),
    ],
)
@pytest.mark.slow
def test_bad_input_exits_2_with_one_line(wardflow, tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad/notes.csv").write_text("Seen on the ward round.\n")
    (line,) = wardflow.run("evaluate", *arguments, expect=2).stderr.splitlines()
    assert message in line


def test_what_is_scored_is_the_monitors_own_output_under_the_sites_limit(tmp_path):
    path = write_line(tmp_path / "line.csv", means_of(0) + 12)
    settings = MonitorSettings()
    assert not len(examine(Patient(path), settings).main_stay.course.episodes)
    settings = replace(settings, limits=replace(settings.limits, hypotension_mmhg=77))
    stay = examine(Patient(path), settings).main_stay
    vitals, alerts = monitor_recording(path, settings=settings)
    assert len(stay.course.episodes) == 2
    assert stay.run.risks.tolist() == [vitals[minute].hypotension_risk for minute in stay.course.moment_minutes]
    assert stay.run.spans["hypotension"].tolist() == spans_of(alerts, "hypotension", MINUTES).tolist()


def test_a_cuffs_risk_is_the_one_that_follows_that_reading(tmp_path):
    path = write_cuffs(tmp_path / "cuffs.csv", means_of(0))
    stay = examine(Patient(path), MonitorSettings()).main_stay
    rows = monitor_recording(path).vitals
    assert stay.run.risks.tolist() == [rows[minute // 15].hypotension_risk for minute in stay.course.moment_minutes]


def numbers(step_minutes, values):
    readings = [NumberReading(index * step_minutes * MINUTE_US, each) for index, each in enumerate(values)]
    return Recording((), {}, numbers=readings)


def test_the_truth_keeps_means_that_the_monitor_would_pass_over():
    flat = {"systolic_mmhg": 50, "diastolic_mmhg": 50, "mean_mmhg": 50}
    line, _ = views_of(numbers(1, [{"mean_mmhg": 80}] * 60 + [flat] * 20), MonitorSettings())
    assert line.course.episodes.tolist() == [60]


def test_a_line_that_is_charted_seldom_or_briefly_gives_way_to_readings():
    (charted,) = views_of(numbers(5, [{"mean_mmhg": 80}] * 30), MonitorSettings())
    cuffs = tuple(CuffReading(minute * MINUTE_US, 120, 70, 90) for minute in range(0, 600, 30))
    (brief,) = views_of(replace(numbers(1, [{"mean_mmhg": 80}] * 59), readings=cuffs), MonitorSettings())
    assert (charted.cohort, len(charted.course.moments_s)) == ("cuffs", 29)
    assert (brief.cohort, set(brief.course.latest_mmhg)) == ("cuffs", {90})
    with pytest.raises(NothingToScoreError):
        views_of(numbers(1, [{"spo2_percent": 97}] * 100), MonitorSettings())


def test_a_lines_waveform_gives_its_minutes_and_a_cuff_every_15():
    signals = patient(1020, "line").spoilt("radial", 300, 320, 300.0)
    line, sparse = views_of(signals.recording, MonitorSettings())
    truth = signals.truth["mean_mmhg"].reshape(-1, 60).mean(axis=1)
    assert line.course.pressure == pytest.approx(truth, abs=3)
    assert [reading.time_us // MINUTE_US for reading in sparse.recording.readings] == [0, 15]
    assert not list(sparse.recording.waveforms)


def test_a_ring_beside_a_line_is_also_tested_beside_a_cuff():
    ring = patient(120)
    signals = replace(ring, channels=ring.channels | patient(120, "line").only("radial").channels, readings=())
    signals = replace(signals, channels={role: np.tile(each, 3) for role, each in signals.channels.items()})
    line, sparse = views_of(signals.recording, MonitorSettings())

    def roles(view):
        return {waveform.role for waveform in view.recording.waveforms}

    assert (roles(sparse), roles(line.without_ring())) == ({"ppg", "pvdf"}, {"radial"})
    assert not roles(sparse.without_ring())
    assert len(sparse.without_ring().recording.readings) == 1


def write_ring_patient(folder, seed):
    """Write a WFDB record of a ring, with the cuff's readings beside it. The first 12 patients bleed."""
    bleed = Course(episode(0.0, 0.42, onset_s=(15 + seed % 5) * 60, rise_s=40 * 60))
    drawn = replace(simulator.Patient.draw("bleeding", seed), course=bleed if seed < 12 else Course())
    signals = simulate(drawn, 70 * 60).at_rate(50)
    samples = np.column_stack([signals.channels["pvdf"], signals.channels["ppg"]]).astype(float)
    wfdb.wrsamp(f"p{seed}", 50, ["V", "V"], ["PVDF", "PPG"], samples, fmt=["16", "16"], write_dir=str(folder))
    times_s = np.arange(60, 70 * 60, 480)
    means = signals.truth["mean_mmhg"][times_s].round()
    table = pd.DataFrame({"time_s": times_s, "systolic": means + 30, "diastolic": means - 15, "mean": means})
    table.to_csv(folder / f"p{seed}-cuff.csv", index=False)


@pytest.mark.slow
def test_ring_recordings_show_what_the_ring_adds(wardflow, tmp_path):
    for seed in range(15):
        write_ring_patient(tmp_path, seed)
    wardflow.run("evaluate", ".", "--out", "out")
    results = json.loads((tmp_path / "out/evaluation.json").read_text())
    assert (results["recordings"], results["left_out"]) == (15, 0)
    ring = results["ring"]["cuffs"]
    assert ring["difference"]["episodes_warned_change"]["low"] > 0
    assert ring["verdict"] == "better"
    assert "With the ring" in (tmp_path / "out/report.html").read_text()
