"""Telling a cardiac arrest from a faulty sensor, and the alert for losing every pulse signal."""

import numpy as np
import pytest

from evaluation.support.patients import events, patient, series, starts
from tests.support.pulses import HZ, beating, movement, signals
from wardflow.devices.simulator.courses import Course
from wardflow.models import CuffReading, Monitor, Output

SECOND = 1_000_000
LINE, RING = ("radial", "ppg"), ("pvdf", "ppg")


def runs_down(samples):
    """Replace a line's samples with a decay to 25 mmHg, as in an arrest or behind a kink."""
    noise = np.random.default_rng(0).normal(0, 0.2, len(samples))
    return 25 + (samples[0] - 25) * np.exp(-np.arange(len(samples)) / 200) + noise


def stands_still(samples):
    """Replace a finger sensor's samples with faint noise and no pulse."""
    return np.random.default_rng(1).normal(samples[0], 0.002, len(samples))


def shaken(size, seed=0):
    return lambda samples: samples + movement(len(samples) / HZ, size, seed)


def run_with_actions(given, *actions):
    """Monitor the signals. At each (seconds, action), call `action(monitor, alerts)` and restore from a snapshot."""
    monitor, parts, done = Monitor("bed", "stay", 0), [], 0
    for at_s, action in actions:
        cut = round(at_s * given.rate_hz)
        parts.append(monitor.push(*(waveform.part(done, cut) for waveform in given.waveforms)))
        parts.append(action(monitor, [event for part in parts for event in part.alerts]))
        monitor, done = Monitor.restore(monitor.snapshot()), cut
    parts.append(monitor.push(*(waveform.part(done, None) for waveform in given.waveforms)))
    return Output([row for part in parts for row in part.vitals], [event for part in parts for event in part.alerts])


def reading(taken_s):
    return lambda monitor, _: monitor.add_reading(CuffReading(taken_s * SECOND, 120, 70, 88))


def pause(at_s):
    return lambda monitor, _: monitor.pause((at_s + 600) * SECOND, at_s * SECOND)


def assert_only_technical(output):
    assert starts(output, category="physiological") == []
    assert starts(output, "signal_lost") or starts(output, "signal_poor")


@pytest.mark.parametrize("level_mmhg", [7.0, 20.0])
@pytest.mark.parametrize("disturbance", [shaken(1.0), stands_still], ids=["movement", "probe off"])
def test_a_line_that_has_never_pulsed_is_no_evidence(level_mmhg, disturbance):
    given = beating((150, 75), roles=LINE).spoilt("radial", 0, None, level_mmhg).spoilt("ppg", 60, 100, disturbance)
    output = given.monitored()
    assert_only_technical(output)
    assert np.isnan(series(output, "mean_mmhg")).all()


def test_handling_a_dead_line_gives_no_pressure():
    given = beating((120, 75), roles=LINE).spoilt("radial", 0, None, 18 + movement(120, 3))
    assert_only_technical(given.monitored())


def test_a_line_that_has_only_ever_rippled_at_venous_pressure_gives_no_pressure():
    given = beating((120, 75), roles=LINE).spoilt("radial", 0, None, lambda x: x / 6)
    assert_only_technical(given.monitored())


def test_a_proven_line_that_sinks_to_venous_pressure_raises_hypotension():
    output = beating((120, 75), roles=LINE).spoilt("radial", 60, None, lambda x: x / 4).monitored()
    assert [(event.kind, event.priority) for event in events(output)] == [("hypotension", "high")]


@pytest.mark.parametrize("seed", range(3))
def test_a_line_that_stops_while_a_shaken_finger_beats_on_is_a_fault(seed):
    given = (
        beating((150, 85), roles=LINE).spoilt("radial", 80, 110, runs_down).spoilt("ppg", 70, 120, shaken(0.25, seed))
    )
    output = given.monitored()
    assert_only_technical(output)
    assert np.nanmin(series(output, "mean_mmhg")) > 70


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_line_that_stops_while_the_finger_beats_irregularly_is_a_fault(seed):
    given = patient(200, "line", rhythm="fibrillation", seed=seed).spoilt("radial", 80, 180, runs_down)
    assert_only_technical(given.monitored())


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_a_line_that_collapses_along_with_the_fingers_pulse_is_shock(share):
    given = patient(160, "line").spoilt("radial", 80, None, lambda x: 30 + 0.06 * (x - x.mean()))
    output = given.spoilt("ppg", 80, None, lambda x: x.mean() + share * (x - x.mean())).monitored()
    (alert,) = events(output, "hypotension")
    assert (alert.priority, alert.time_s < 110, alert.evidence["mean_mmhg"]) == ("high", True, pytest.approx(30, abs=2))
    assert events(output, "hypotension", phase="end") == []


def test_a_line_found_faulty_is_no_evidence_until_it_pulses_again():
    given = beating((300, 75), roles=LINE).spoilt("radial", 60, 180, runs_down).spoilt("ppg", 110, 160, stands_still)
    output = given.spoilt("radial", 250, None, runs_down).spoilt("ppg", 250, None, stands_still).monitored()
    (lost_s,) = starts(output, "pulse_lost")
    assert 250 < lost_s <= 260


def test_one_line_that_stops_beside_another_is_a_fault():
    line = beating((120, 75), roles=("radial",)).channels["radial"]
    output = signals(radial=line, femoral=line).spoilt("radial", 60, None, runs_down).monitored()
    assert_only_technical(output)
    assert output.vitals[-1].pressure_source == "femoral"


@pytest.mark.parametrize("seed", range(5))
def test_movement_of_the_finger_does_not_hide_an_arrest(seed):
    given = beating((60, 75), (60, 0), roles=LINE).spoilt("radial", 60, None, runs_down)
    output = given.spoilt("ppg", 60, None, shaken(0.5, seed)).monitored()
    assert [(event.kind, event.time_s <= 75) for event in events(output, category="physiological")] == [
        ("pulse_lost", True)
    ]
    assert events(output, "pulse_lost", phase="end") == []


def test_ripples_on_the_line_do_not_hide_an_arrest():
    given = beating((60, 75), (60, 0), roles=LINE).spoilt("radial", 60, None, lambda x: shaken(3.0)(0 * x + 38))
    output = given.monitored()
    (lost_s,) = starts(output, "pulse_lost")
    assert lost_s <= 75
    assert events(output, "pulse_lost", phase="end") == []


def test_a_ring_that_was_only_knocked_a_few_times_is_no_arrest():
    assert_only_technical(beating((3, 75), (90, 0), roles=RING).monitored())


def test_a_reading_from_before_an_arrest_does_not_end_it():
    output = run_with_actions(patient(240, course=Course(arrest_s=150)), (180, reading(140)))
    assert [(event.kind, event.phase) for event in output.alerts] == [("pulse_lost", "start")]


def test_a_reading_from_before_an_arrest_does_not_delay_the_alert():
    given = patient(200, course=Course(arrest_s=150))
    assert (
        starts(run_with_actions(given, (158, reading(140))), "pulse_lost")
        == starts(run_with_actions(given), "pulse_lost")
        != []
    )


@pytest.mark.parametrize("roles", [RING, LINE])
def test_a_reading_taken_after_pulse_lost_ends_it_and_the_sensors_are_then_at_fault(roles):
    given = beating((60, 75), (240, 0), roles=roles)
    given = given.spoilt("radial", 60, None, runs_down) if "radial" in roles else given
    output = run_with_actions(given, (120, reading(121)))
    assert [event.phase for event in events(output, "pulse_lost", phase=None)] == ["start", "end"]
    (fault_s,) = starts(output, "signal_lost")
    assert 121 < fault_s < 135


def test_a_cuff_that_finishes_just_after_a_line_stops_proves_nothing():
    given = beating((60, 75), (60, 0), roles=LINE).spoilt("radial", 60, None, runs_down)
    assert [event.phase for event in events(run_with_actions(given, (70, reading(72))), "pulse_lost", phase=None)] == [
        "start"
    ]


@pytest.mark.parametrize("loss", [stands_still, 0.0, np.nan], ids=["still", "flat", "missing"])
def test_the_loss_of_a_lone_oximeters_pulse_breaks_through_a_pause(loss):
    (lost,) = events(run_with_actions(beating((100, 75)).spoilt("ppg", 60, None, loss), (30, pause(30))))
    assert (lost.kind, lost.paused_until, lost.time_s <= 72) == ("signal_lost", None, True)
    assert "check the patient" in lost.message


def test_the_loss_of_one_sensor_of_two_stays_paused():
    (lost,) = events(run_with_actions(beating((100, 75), roles=RING).spoilt("ppg", 60, None, 0.0), (30, pause(30))))
    assert lost.paused_until is not None


def test_the_loss_of_the_last_pulse_sounds_an_acknowledged_fault_again():
    def acknowledge(monitor, alerts):
        return monitor.acknowledge(alerts[0].alert_id, "Kim", 30 * SECOND)

    given = beating((100, 75), roles=LINE).spoilt("radial", 0, None, 0.0).spoilt("ppg", 60, None, stands_still)
    last = run_with_actions(given, (30, acknowledge)).alerts[-1]
    assert (last.kind, last.phase, last.acknowledged_by, last.time_s > 60) == ("signal_lost", "update", None, True)


@pytest.mark.parametrize(("gap_s", "raised_s"), [(8, []), (10, []), (20, [41])])
def test_the_first_ten_seconds_of_a_total_gap_are_no_lost_signal(gap_s, raised_s):
    monitor, waveforms = Monitor("bed", "stay", 0), beating((90, 75), roles=LINE).waveforms
    monitor.push(*(waveform.part(0, 30 * HZ) for waveform in waveforms))
    assert starts(monitor.push(*(waveform.part((30 + gap_s) * HZ, None) for waveform in waveforms))) == raised_s


@pytest.mark.parametrize(("stop_s", "is_announced"), [(665, False), (545, True)], ids=["cuff due", "cuff not due"])
def test_a_movement_just_before_a_pulse_stops_may_hide_a_cuff_that_is_due(stop_s, is_announced):
    given = beating((720, 75), roles=RING)
    for role in RING:
        given = given.spoilt(role, stop_s - 6, stop_s - 3, lambda x: 3 * (x - x.mean()) + x.mean())
        given = given.spoilt(role, stop_s, stop_s + 20, stands_still)
    output = run_with_actions(given, (100, reading(100)), (400, reading(400)))
    assert bool(starts(output, "pulse_lost")) == is_announced
