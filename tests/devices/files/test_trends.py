"""Tables and records of a monitor's numbers."""

import gzip
import tracemalloc
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

from wardflow.devices import Cuff, Numbers, Recording, RecordingError, monitor_recording, read_recording
from wardflow.devices.files import spill, trend_table
from wardflow.models import CuffReading, NumberReading
from wardflow.models.measurements import INPUTS

HR, SPO2, RESP, TEMP = "pulse_rate_bpm", "spo2_percent", "respiratory_rate_per_min", "temperature_c"
BEGAN = datetime(2024, 3, 4, 18, tzinfo=UTC)
OFFSETS_S = [0, 4 * 3600, 14 * 3600, 18 * 3600 + 1860, 36 * 3600]  # a ward's rounds, over two midnights


def table(header, *rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "ward.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, **options)

    return read


def values(recording):
    return {reading.time_us / 1e6: reading.values for reading in recording.numbers}


def cuff_times(recording):
    return [reading.time_us / 1e6 for reading in recording.readings]


def notes(recording):
    return " ".join(recording.notes)


@pytest.mark.parametrize("name", [name for name in INPUTS if not name.startswith("cuff_")])
def test_every_measurement_is_found_by_its_own_name_and_by_each_alias(read, name):
    value = (INPUTS[name].lowest + INPUTS[name].highest) / 2
    for label in (name, *INPUTS[name].aliases.upper().split()):
        assert values(read(table(f"time_s,{label}", (0, value), (60, value)))) == {0: {name: value}, 60: {name: value}}


@pytest.mark.parametrize(
    ("label", "cell", "name", "value"),
    [
        ("Heart Rate [1/min]", 72, HR, 72),
        ("Solar8000/HR", 72, HR, 72),
        ("%SpO2", 97, SPO2, 97),
        ("SpO₂ (%)", "97%", SPO2, 97),
        ("Resp/min", 18, RESP, 18),
        ("Temp (°F)", 100.4, TEMP, 38),
        ("temp_f", 100.4, TEMP, 38),
        ("Temp", 100.4, TEMP, 38),
        ("ABP Sys [kPa]", 16, "systolic_mmhg", 120.00992),
        ("ART (Mean)", 80, "mean_mmhg", 80),
        ("NBP Sys", 120, "cuff_systolic_mmhg", 120),
    ],
)
def test_labels_and_units(read, label, cell, name, value):
    assert values(read(table(f"time_s,{label}", (0, cell), (900, cell))))[900] == {name: value}


def test_a_column_in_a_foreign_unit_is_left_out_and_unused_ones_are_named(read):
    recording = read(table("time_s,HR,RR (ms),CO", (0, 70, 100, 5), (60, 71, 100, 5)))
    assert values(recording)[60] == {HR: 71}
    assert "'RR (ms)' is left out: 'ms' is not a unit" in notes(recording)
    assert recording.notes[-1] == "Not used: 'CO'."


def test_a_map_names_any_column_and_overrides_the_labels(read):
    content = table("when,HR,x,core F,ABP", (0, 70, 90, 100.4, 60), (60, 71, "", 100.4, 61))
    recording = read(content, mapping={"time": "when", HR: "x", "temp": "4", "mean_mmhg": "ABP"})
    assert values(recording) == {0: {HR: 90, TEMP: 38, "mean_mmhg": 60}, 60: {TEMP: 38, "mean_mmhg": 61}}
    with pytest.raises(RecordingError, match=r"'lactate' is not a role.*spo2_percent"):
        read(content, mapping={"lactate": "x"})


def test_missing_and_impossible_values_cost_only_themselves(read):
    rows = [(100, 0, 0, ""), (160, 70, 75, 97), (220, 0, 76, 140), (280, 999, 77, "ERR"), (340, "", "", 101)]
    recording = read(table("time_s,HR,PULSE,SpO2", *rows))
    assert values(recording) == {60: {HR: 70, SPO2: 97}, 120: {HR: 76}, 180: {HR: 77}}
    assert list(recording.numbers) == list(recording.numbers)
    assert "2 impossible values of 'SpO2': at 120 s, the oxygen saturation is 140, outside" in notes(recording)
    assert "1 cell of 'SpO2' for not being a number: line 5 has 'ERR'" in notes(recording)


def test_an_impossible_cuff_reading_does_not_cost_its_row(read):
    recording = read(table("time_s,HR,NBPSys,NBPDias,NBPMean", (0, 70, 60, 120, 80), (60, 71, 120, 60, 80)))
    assert (list(values(recording)), cuff_times(recording)) == ([0, 60], [60])
    assert "60/120 with mean 80 is not a cuff reading" in notes(recording)


def test_a_chart_of_words_gives_a_whole_score_in_one_row_for_each_round(read):
    content = table(
        "Time,RR,SpO2,on_oxygen,SBP,DBP,Pulse,ACVPU,Temp,Nurse,Ward,Bay,Note,Seen,By,Kin,Diet,Fall,Pain",
        ("2024-03-04 18:00", *[""] * 18),
        ("2024-03-04 19:00", 16, 97, 0, 128, 74, 72, "A", 37, *"abcdefghij"),
        ("2024-03-04 23:00", 26, 91, "yes", 88, 50, 132, "voice", 39.5, *"abcdefghij"),
    )
    vitals, _ = monitor_recording(read(content))
    found = [(row.time_s, row.on_oxygen, row.consciousness, row.cuff_systolic_mmhg, row.news2) for row in vitals]
    assert found == [(3600, False, "alert", 128, 0), (18000, True, "voice", 88, 19)]


TIMES = {
    "iso": ("time", "%Y-%m-%dT%H:%M:%SZ"),
    "iso minutes": ("charttime", "%Y-%m-%d %H:%M"),
    "day first": ("Date/Time", "%d/%m/%Y %H:%M"),
    "month first": ("Date/Time", "%m/%d/%y %I:%M %p"),
    "month's name": ("Date", "%d-%b-%Y %H:%M:%S"),
    "a column of dates": ("Date,Time", "%d.%m.%Y,%H:%M"),
    "a column of iso dates": ("Date,Time", "%Y-%m-%d,%H:%M"),
    "time before date": ("Time and date", "[%H:%M:%S.000 %d/%m/%Y]"),
    "time of day": ("Time", "%H:%M"),
    "unix": ("timestamp", lambda time: int(time.timestamp())),
    "unix milliseconds": ("timestamp", lambda time: int(time.timestamp() * 1000)),
    "minutes": ("Time (min)", lambda time: (time - BEGAN) / timedelta(minutes=1)),
    "hours": ("hours", lambda time: (time - BEGAN) / timedelta(hours=1)),
}


@pytest.mark.parametrize("form", TIMES)
def test_every_form_of_time_gives_the_same_rows(read, form):
    label, style = TIMES[form]
    times = [BEGAN + timedelta(seconds=offset_s) for offset_s in OFFSETS_S]
    cells = [time.strftime(style) if isinstance(style, str) else style(time) for time in times]
    recording = read(gzip.compress(table(f"{label},HR", *zip(cells, range(70, 75), strict=True)).encode()))
    assert values(recording) == {offset_s: {HR: 70 + k} for k, offset_s in enumerate(OFFSETS_S)}
    start_s = {"time of day": 18 * 3600, "minutes": 0, "hours": 0}.get(form, BEGAN.timestamp())
    assert recording.start_us == start_s * 1e6
    assert bool(recording.notes) == (not any(word in form for word in ("iso", "minutes", "hours", "name")))


@pytest.mark.parametrize(
    ("label", "times", "cause"),
    [
        ("time", ["45:10", "45:11"], "hours and minutes or minutes and seconds"),
        ("time", [45355.75, 45355.76], "states no unit"),
        ("time", [202403041800, 202403041801], "states no unit"),
        ("time_s", [1709575200000, 1709575260000], "too large"),
        ("time", ["4 mars 2024 18:00", "5 mars 2024 18:00"], "dates.*unclear"),
        ("time_s", [0, 4e7], "over a year"),
    ],
)
def test_an_unclear_time_is_refused(read, label, times, cause):
    with pytest.raises(RecordingError, match=cause):
        read(table(f"{label},HR", *((time, 70) for time in times)))


@pytest.mark.parametrize(
    "times", [("2896-10-10 00:31:00", "2896-10-10 00:32:00"), ("59:00.000", "1:00:00.000")], ids=["shifted", "elapsed"]
)
def test_the_times_of_physionets_exports(read, times):
    assert list(values(read(table("time,HR", *((time, 70) for time in times))))) == [0, 60]


def test_a_point_between_thousands_is_not_taken_for_a_decimal_mark(read):
    with pytest.raises(RecordingError, match="between thousands"):
        read("time_s;HR;Temp\n960;70,5;36,8\n1.020;71,5;36,9\n")


def test_rows_are_sorted_and_those_of_one_time_are_joined(read):
    recording = read(table("time_s,HR,SpO2", (120, 72, ""), (60, 71, ""), (60, "", 97), (0, 70, "")))
    assert values(recording) == {0: {HR: 70}, 60: {HR: 71, SPO2: 97}, 120: {HR: 72}}
    assert ["sorted" in notes(recording), "joined" in notes(recording)] == [True, True]


def test_two_patients_in_one_table_are_refused_without_their_ids(read):
    with pytest.raises(RecordingError, match="more than one patient: 'subject_id' changes on line 4") as refusal:
        read(table("subject_id,time_s,HR", ("P-771", 0, 70), ("P-771", 60, 70), ("P-772", 30, 140)))
    assert "P-77" not in str(refusal.value)


def test_times_of_day_are_not_sorted_since_their_order_gives_their_days(read):
    with pytest.raises(RecordingError, match="out of order"):
        read(table("time,HR", *((time, 70) for time in ("00:02", "00:01", "00:00", "23:59"))))


@pytest.mark.parametrize(
    ("step_s", "cells", "count"), [(60, [2.5, 1.5], 40), (1, [2, 2], 40), (1, [0.8, 1.1], 0)], ids=range(3)
)
def test_slow_breathing_is_read_but_the_seconds_between_heartbeats_are_not(read, step_s, cells, count):
    recording = read(table("time_s,HR,RR", *((k * step_s, 70, cells[k % 2]) for k in range(40))))
    assert sum(RESP in reading.values for reading in recording.numbers) == count


def held(step_s, rows_each, readings=12, others=True):
    """Make a table whose cuff columns repeat each reading for `rows_each` rows."""
    rows = [(k * step_s, 120 + k // rows_each, 70, 70 + k % 3) for k in range(readings * rows_each)]
    return table("time_s,NBPSys,NBPDias," + ("HR" if others else "x"), *rows)


@pytest.mark.parametrize(
    ("step_s", "rows_each", "others"), [(1, 90, True), (5, 30, False), (60, 15, True), (60, 5, False), (900, 4, True)]
)
def test_a_held_cuff_value_counts_once(read, step_s, rows_each, others):
    assert cuff_times(read(held(step_s, rows_each, others=others))) == [k * step_s * rows_each for k in range(12)]


@pytest.mark.parametrize(
    "content",
    [
        held(900, 4, readings=2, others=False),
        held(4 * 3600, 4, readings=2),
        table("time_s,NBPSys,NBPDias", *((t, 120, 70) for t in (0, 60, 120, 900, 960, 2400, 2460, 4000))),
        table("time_s,HR,NBPSys,NBPDias", *((60 * k, 70, *((120, 70) if k % 2 else (0, 0))) for k in range(16))),
    ],
    ids=["a cuff's own log", "rounds", "irregular", "empty between"],
)
def test_equal_readings_that_are_separate_measurements_all_count(read, content):
    assert len(read(content).readings) == 8


@pytest.mark.parametrize(
    ("header", "step_s", "rows_each", "source"),
    [
        ("SBP,DBP,MAP", 60, 1, "monitor"),
        ("SBP,DBP,MAP", 300, 1, "cuff"),
        ("systolic,diastolic,mean", 60, 5, "cuff"),
        ("ABPSys,ABPDias,MAP", 300, 1, "monitor"),
        ("NBPSys,NBPDias,MAP", 60, 1, "cuff"),
    ],
)
def test_plain_pressures_are_a_lines_only_if_they_behave_like_one(read, header, step_s, rows_each, source):
    rows = [(k * step_s, 120 + k // rows_each, 70, 88) for k in range(20)]
    recording = read(table(f"time_s,{header}", *rows))
    assert {(row.pressure_source, row.mean_mmhg) for row in monitor_recording(recording).vitals} == {(source, 88)}
    assert ("read as a cuff's" if source == "cuff" else "read as an arterial line's") in notes(recording)


def waves(rate_hz, header, *columns):
    time_s = np.arange(20 * rate_hz) / rate_hz
    return table(header, *zip(time_s, *(column(time_s) for column in columns), strict=True))


def pulse(time_s):
    return np.round(90 + 20 * np.sin(7 * time_s), 2)


def steady(value):
    return lambda time_s: np.full(len(time_s), value)


def test_numbers_beside_waveforms_come_once_a_second_and_a_breathing_wave_is_no_rate(read):
    content = waves(100, "time_s,PLETH,RESP,SpO2,PI,Temp", pulse, pulse, steady(96), steady(2.5), steady("off"))
    recording = read(content)
    assert recording.columns == {"ppg": "PLETH"}
    assert values(recording) == {second: {SPO2: 96, "perfusion_index_percent": 2.5} for second in range(20)}
    assert "'RESP' is left out: it holds a waveform" in notes(recording)
    assert len(monitor_recording(recording).vitals) == 20


@pytest.mark.parametrize(("level", "found"), [(16, {RESP: 16}), (1.0, None)], ids=["a held rate", "a flat wave"])
def test_a_steady_resp_column_is_a_rate_only_at_a_rates_level(read, level, found):
    assert values(read(waves(100, "time_s,PLETH,RESP", pulse, steady(level)))).get(5) == found


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (waves(25, "time_s,PLETH,HR", pulse, steady(70)), "sampled at 25 Hz"),
        (waves(1, "time_s,ABP", pulse), "sampled at 1 Hz"),
        (waves(25, "time_s,Pulse", pulse), "holds a waveform"),
        (table("time,PLETH,HR", *((40 * k, k % 9, 70) for k in range(200))), "sampling rate is unclear"),
        (table("time,Pulse", *((10 * k, 60 + k % 90) for k in range(900))), "holds a waveform"),
    ],
    ids=range(5),
)
def test_a_slow_waveform_is_not_taken_for_trends(read, content, cause):
    with pytest.raises(RecordingError, match=cause):
        read(content)


@pytest.mark.parametrize(("step_s", "readings"), [(60, 1), (4 * 3600, 3)])
def test_a_wfdb_numerics_record_keeps_to_its_step(tmp_path, step_s, readings):
    signals = np.array([[0, 0, 0], *[[70, 120, 60]] * 3], dtype=np.int16)
    names, units = ["HR", "NBP Sys", "NBP Dias"], ["bpm", "mmHg", "mmHg"]
    scaling = {"fmt": ["16"] * 3, "adc_gain": [1] * 3, "baseline": [0] * 3}
    wfdb.wrsamp("bedn", 1, units, names, d_signal=signals, write_dir=tmp_path, **scaling)
    header = tmp_path / "bedn.hea"
    header.write_text(header.read_text().replace("bedn 3 1 ", f"bedn 3 {1 / step_s:.10f} "))
    vitals, _ = monitor_recording(header)
    assert [(row.time_s, row.pulse_rate_bpm) for row in vitals] == [(k * step_s, 70) for k in (1, 2, 3)]
    assert sum(row.has_cuff for row in vitals) == readings


def test_an_edf_file_gives_its_slow_channels_as_numbers(tmp_path):
    wave = pulse(np.arange(1000) / 100)
    signals = [
        edfio.EdfSignal(wave, 100, label="Pleth"),
        edfio.EdfSignal(wave, 100, label="Resp"),
        edfio.EdfSignal(np.linspace(99, 90, 10), 1, label="SaO2", physical_dimension="%"),
    ]
    edfio.Edf(signals).write(tmp_path / "bed.edf")
    found = values(read_recording(tmp_path / "bed.edf"))
    assert found == {second: {SPO2: pytest.approx(99 - second, abs=0.01)} for second in range(10)}


def test_a_replay_sends_a_row_as_one_message():
    cuffs = (CuffReading(60_000_000, 120, 60, 80), CuffReading(90_000_000, 110, 60, 75))
    recording = Recording([], {}, cuffs, numbers=[NumberReading(60_000_000, {HR: 70})])
    (_, both), (_, cuff) = recording.timeline("bed 4", 5_000_000)
    assert (type(both), type(cuff), recording.duration_us) == (Numbers, Cuff, 90_000_000)
    assert (both.reading.time_us, both.reading.values[HR], both.reading.values["cuff_mean_mmhg"]) == (65e6, 70, 80)


def test_a_long_table_is_read_whole_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(trend_table, "BLOCK_CHARACTERS", 2**16)
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY_BYTES", 2**16)
    peaks = []
    for count in (20_000, 60_000):
        rows = ((k, 60 + k % 50 if k % 7 else 0, 200, 97 if k % 60 == 0 else "") for k in range(count))
        (tmp_path / "days.csv").write_text(table("time_s,HR,PR,SpO2", *rows))
        tracemalloc.start()
        recording = read_recording(tmp_path / "days.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    found = [(each.time_us, each.values[HR], SPO2 in each.values) for each in recording.numbers]
    assert found == [(k * 10**6, 60 + k % 50 if k % 7 else 200, k % 60 == 0) for k in range(count)]
    assert peaks[1] < 1.3 * peaks[0]


def test_a_real_monitors_trends_are_read_as_pandas_reads_them(data):
    rows = pd.read_csv(path := data / "icu-trends/a40064.csv.gz", index_col="time_s").replace(0, np.nan)
    recording = read_recording(path)
    pulses = {time_s: found[HR] for time_s, found in values(recording).items() if HR in found}
    assert pulses == rows.HR.fillna(rows.PULSE).dropna().to_dict()
    assert cuff_times(recording) == rows.NBPMean.dropna().index.tolist()


def test_each_row_of_a_real_cuffs_log_is_a_reading_even_if_it_equals_the_last(data):
    path = data / "icu-cuffs/h422-3112232.csv"
    assert cuff_times(read_recording(path)) == pd.read_csv(path).time_s.tolist()


@pytest.mark.parametrize(
    ("name", "measured"),
    [
        ("icu-bidmc/bidmc_04_Numerics.csv", {HR, SPO2, RESP}),
        ("icu-bidmc/bidmc_04_Signals.csv.gz", set()),
        ("formats/wfdb/multi-segment/s25047/s25047-2704-05-04-10-44", {HR, SPO2, RESP}),
        ("formats/vital/test_data_demo.vital", {name for name in INPUTS if name != TEMP and "cuff" not in name}),
    ],
)
def test_other_peoples_files_give_their_numbers(data, name, measured):
    assert {name for reading in read_recording(data / name).numbers for name in reading.values} == measured


@pytest.mark.parametrize("label", ["BP", "NIBP", "Blood pressure (mmHg)", "SBP/DBP"])
def test_a_charts_pressures_in_one_cell_are_split(read, label):
    cells = ["128/74", "", "110 / 62 (80)", "refused", "84/48", "70/P"]
    recording = read(table(f"time_h,{label},Resps", *((4 * k, cell, 16) for k, cell in enumerate(cells))))
    pressures = [(each.systolic_mmhg, each.diastolic_mmhg, each.mean_mmhg) for each in recording.readings]
    assert pressures == [(128, 74, 92), (110, 62, 80), (84, 48, 60)]
    assert values(recording)[20 * 3600] == {RESP: 16, "cuff_systolic_mmhg": 70}
    assert "line 5 has 'refused'" in notes(recording)
    assert label == "NIBP" or "--map systolic_mmhg='B" in notes(recording)
    assert "hypotension" in {event.kind for event in monitor_recording(recording).alerts}


def test_pressures_in_one_cell_beside_a_waveform_are_cuff_readings(read):
    rows = [(k / 100, round(np.sin(k / 13), 3), "120/80" if k == 500 else "") for k in range(1000)]
    recording = read(table("time_s,ppg,NIBP", *rows))
    assert [(each.time_us, each.systolic_mmhg, each.diastolic_mmhg) for each in recording.readings] == [(5e6, 120, 80)]


def test_a_flow_of_oxygen_is_read_with_or_without_its_device(read):
    cells = {"RA": False, "4L NC": True, "0.5 l/min": True, "0 L": False, "2 lpm": True, "97": None}
    recording = read(table("time_h,HR,O2", *((k, 70, cell) for k, cell in enumerate(cells))))
    assert [reading.on_oxygen for reading in recording.numbers] == list(cells.values())
