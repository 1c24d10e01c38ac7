"""The monitor on signals that neither it nor our simulator made."""

import numpy as np
import pandas as pd
import pytest

from tests.support import recordings
from tests.support.patients import series, starts
from wardflow.cli.analysis import monitor_recording
from wardflow.devices import Recording
from wardflow.models import MonitorSettings

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize("number", ["04", "06", "07", "23"])
def test_pulse_rate_from_the_ppg_alone_follows_the_ecg(data, number):
    recording = recordings.read(f"icu-bidmc/bidmc_{number}_Signals.csv.gz")
    ppg = Recording(tuple(waveform for waveform in recording.waveforms if waveform.role == "ppg"), {})
    rate = series(monitor_recording(ppg, MonitorSettings()), "pulse_rate_bpm")
    ecg = pd.read_csv(data / f"icu-bidmc/bidmc_{number}_Numerics.csv", skipinitialspace=True)["HR"].to_numpy()
    assert np.isfinite(rate).mean() >= 0.9
    assert np.nanmean(np.abs(rate - ecg[1 : len(rate) + 1])) <= 1.5


def test_hypotension_is_raised_at_its_three_known_times():
    raised = starts(recordings.monitor("theatre/case20.csv.gz"), "hypotension")
    assert raised == pytest.approx([1225 + 30, 2485 + 30, 3467 + 30], abs=10)


def test_a_bleed_is_warned_before_its_fall():
    assert starts(recordings.monitor("ring/bleed"), "decompensation_warning")[0] < 6832 - 300


def test_a_steady_patient_raises_nothing_physiological():
    assert starts(recordings.monitor("ring/steady"), category="physiological") == []
