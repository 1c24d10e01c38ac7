import csv
import os
import re

import numpy as np
import pytest
import wfdb

from wardflow.cli.errors import UsageError
from wardflow.cli.reports import analyze_folder
from wardflow.cli.reports.analyze import Analysis, analyze_file
from wardflow.cli.reports.track import Track
from wardflow.devices import monitor_recording
from wardflow.devices.files.folder import list_recordings

CHART = "time_h,HR,SpO2,RR,Temp,SBP,DBP\n0,70,97,16,37,120,70\n4,75,96,18,37.2,118,70\n30,135,84,32,39.4,85,45\n"


@pytest.fixture
def ward(tmp_path):
    (folder := tmp_path / "ward").mkdir()
    (folder / "a.csv").write_text(CHART)
    (folder / "c.2024.csv").write_text(CHART)
    return folder


@pytest.mark.slow
def test_a_bad_file_does_not_stop_the_rest_and_the_reports_share_their_plotly(wardflow, ward, tmp_path, page):
    (ward / "b.csv").write_text("Seen on the ward round.\n")
    done = wardflow.run("analyze", ward, "--out", "out", expect=2)
    assert "b.csv: the file has no rows of numbers" in done.stderr
    assert ["Analysed 2 of 3 recordings" in done.stdout, "read as a cuff's" in done.stdout] == [True, True]
    assert sorted(path.name for path in tmp_path.glob("out/*")) == ["a", "c", "plotly.min.js"]
    rows = list(csv.DictReader((tmp_path / "out/c/vitals.csv").read_text().splitlines()))
    expected = monitor_recording(ward / "a.csv").vitals
    assert [(int(row["time_s"]), int(row["news2"])) for row in rows] == [(row.time_s, row.news2) for row in expected]

    report = tmp_path / "out/c/report.html"
    assert report.stat().st_size < 20_000
    page.goto(report.as_uri())
    page.wait_for_selector(".scatterlayer .point")
    plots = page.locator("#trends").text_content()
    assert all(title in plots for title in ("Cuff mean", "Oxygen saturation", "Temperature", "NEWS2", "Hours from"))
    assert "Low oxygen saturation" in page.locator("table").last.inner_text()


@pytest.mark.slow
def test_no_report_leaves_no_older_report_and_the_summary_has_every_measurement(wardflow, ward, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("of another patient")
    summary = wardflow.run("analyze", ward / "a.csv", "--out", "out", "--no-report").stdout
    assert sorted(path.name for path in tmp_path.glob("out/*")) == ["alerts.jsonl", "vitals.csv"]
    assert re.search(r"Temperature +median 37.2, from 37.0 to 39.4 °C; 3 values", summary)
    assert re.search(r"NEWS2\) +median 0, from 0 to 14; it may be too low", summary)


def test_our_own_vitals_read_back_the_same(ward, tmp_path):
    analyze_file(ward / "a.csv", tmp_path / "out", Analysis(has_report=False))
    first, again = (monitor_recording(path).vitals for path in (ward / "a.csv", tmp_path / "out/vitals.csv"))
    assert [(row.pressure_source, row.mean_mmhg, row.news2) for row in again] == [
        (row.pressure_source, row.mean_mmhg, row.news2) for row in first
    ]


@pytest.mark.slow
def test_inspect_shows_what_each_column_of_trends_is_taken_for(wardflow, ward):
    shown = wardflow.run("inspect", ward / "a.csv").stdout
    assert re.search(r"SBP +by row +cuff_systolic_mmhg", shown)
    assert "span 1 d 6:00:00" in shown


def test_a_record_counts_once_and_names_that_clash_stay_whole(ward):
    for segment in ("part1", "part2"):
        wfdb.wrsamp(segment, 100, ["NU"], ["PLETH"], np.arange(200.0)[:, None], fmt=["16"], write_dir=ward)
    (ward / "stay.hea").write_text("stay/2 1 100 400\npart1 200\npart2 200\n")
    for name in ("A.edf", "README.txt", "photo.png", ".hidden.csv"):
        (ward / name).touch()
    recordings, others = list_recordings(ward)
    names = {name: path.name for name, path in recordings.items()}
    assert names == {"A.edf": "A.edf", "a.csv": "a.csv", "c": "c.2024.csv", "stay": "stay.hea"}
    assert [path.name for path in others] == ["README.txt", "photo.png"]


def test_a_folder_without_recordings_is_refused(tmp_path):
    with pytest.raises(UsageError, match="holds no recording"):
        analyze_folder.analyze_folder(tmp_path, tmp_path / "out", Analysis())


class DiesOnB(Analysis):
    def run(self, path, out, on_progress=None):
        if path.name == "b.csv":
            os._exit(9)
        return super().run(path, out, on_progress)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_process_that_dies_costs_only_its_own_recording(ward, tmp_path):
    (ward / "b.csv").write_text(CHART)
    with pytest.raises(UsageError, match=r"1 of 3 recordings could not be analysed: b\.csv"):
        analyze_folder.analyze_folder(ward, tmp_path / "out", DiesOnB(has_report=False))
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/vitals.csv")) == ["a", "c"]


def test_a_long_series_is_thinned_without_losing_its_extremes_its_median_or_a_gap():
    time_s = np.arange(100_000.0)
    values = np.round(80 + 10 * np.sin(time_s / 999), 1)
    values[[777, 88_888]] = 20, 200
    values[40_000:50_000] = np.nan
    track = Track(max_points=500)
    for rows in np.split(np.arange(len(time_s)), 25):
        track.add(time_s[rows], values[rows])
    drawn_s, drawn = track.points()
    assert len(drawn) <= 501
    assert track.lowest_median_highest() == (20, np.nanmedian(values), 200)
    assert (drawn_s[np.nanargmin(drawn)], drawn_s[np.nanargmax(drawn)], np.isnan(drawn).sum()) == (777, 88_888, 1)
