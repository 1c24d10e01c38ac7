import numpy as np
import pytest
import wfdb

from wardflow.devices import RecordingError, read_recording


@pytest.fixture
def record(tmp_path):
    wave = np.sin(np.arange(1000) / 20)
    signals = np.column_stack([wave, 90 + 20 * wave, wave])
    wfdb.wrsamp("bed", 250, ["mV", "mmHg", "NU"], ["II", "ABP", "PLETH"], signals, fmt=["16"] * 3, write_dir=tmp_path)
    return tmp_path / "bed"


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_a_record_is_found_by_any_of_its_names(record, suffix):
    recording = read_recording(f"{record}{suffix}")
    assert recording.columns == {"radial": "ABP", "ppg": "PLETH"}
    line = next(waveform for waveform in recording.waveforms if waveform.role == "radial")
    assert line.samples == pytest.approx(90 + 20 * np.sin(np.arange(1000) / 20), abs=0.01)


def test_a_missing_signal_file_is_named(record):
    record.with_suffix(".dat").unlink()
    with pytest.raises(RecordingError, match=r"No such file.*bed\.dat"):
        read_recording(record)


@pytest.mark.parametrize(("suffix", "part"), [(".dat", "signal file"), (".hea", "header")])
def test_a_damaged_record_is_refused(record, suffix, part):
    record.with_suffix(suffix).write_bytes(b"!?!")
    with pytest.raises(RecordingError, match=f"{part} is damaged"):
        read_recording(record)
