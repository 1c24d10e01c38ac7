"""The monitor on signals that neither it nor our simulator made."""

import numpy as np
import pandas as pd
import pytest

from tests.support import recordings
from tests.support.patients import events, monitor_recording, series, starts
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
    assert raised == pytest.approx([1225 + 35, 2485 + 35, 3467 + 35], abs=30)  # the onset delay is up to a minute


@pytest.mark.parametrize(("name", "fall_s"), [("bleed", 6832), ("vasodilation", 7700)])
def test_a_fall_is_warned_twenty_minutes_ahead(name, fall_s):
    (warned_s,) = starts(recordings.monitor(f"ring/{name}"), "decompensation_warning")
    assert warned_s < fall_s - 20 * 60


@pytest.mark.parametrize(
    "name",
    [
        *("ring/steady", "ring/pressor", "ring/compensated"),
        *("icu-alarms/58", "icu-alarms/132", "icu-alarms/101", "icu-bidmc/bidmc_07_Signals.csv.gz"),
    ],
)
def test_a_patient_who_does_not_fall_raises_nothing_physiological(name):
    assert starts(recordings.monitor(name), category="physiological") == []


@pytest.mark.parametrize(("name", "collapse_s"), [("210", 90), ("210", 260), ("97", 160)])
def test_a_collapse_is_high_priority_within_15_seconds(name, collapse_s):
    raised = events(recordings.monitor(f"icu-alarms/{name}"), category="physiological")
    assert any(event.priority == "high" and 0 < event.time_s - collapse_s <= 15 for event in raised)


def test_a_flush_is_technical():
    output = recordings.monitor("theatre/case05.csv.gz")
    near = [event for event in events(output) if 850 < event.time_s < 960]
    assert "flushed" in near[0].message
    assert {event.category for event in near} == {"technical"}
    assert starts(output, "hypotension") == []
