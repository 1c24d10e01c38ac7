"""How long an alert stays quiet, when it sounds again, and how often one event pages."""

import numpy as np
import pytest

from tests.support.shift import Device
from wardflow.devices import Acknowledge, Admit, Discharge, Pause


def low_line(shift, mean_mmhg):
    """Admit a patient whose arterial line is normal for a minute, and then at `mean_mmhg` for another."""
    line = shift.admit(device=Device(mean_mmhg=72))
    shift.wait(60)
    line.mean_mmhg = mean_mmhg
    shift.wait(60)
    return line


def test_an_acknowledged_patient_who_gets_worse_sounds_again_with_the_new_value(shift):
    line = low_line(shift, 53)
    shift.acknowledge("hypotension")
    line.mean_mmhg = 30
    shift.wait(60)
    time_s, event = shift.pages("hypotension", since_s=121)[0]
    assert (event.phase, event.priority) == ("update", "high")
    assert time_s < 120 + 30
    assert event.evidence["mean_mmhg"] == pytest.approx(30, abs=2)
    assert f"is {int(event.evidence['mean_mmhg'])} mmHg" in event.message


@pytest.mark.parametrize(("mean_mmhg", "lasts_s"), [(50, 600), (60, 1800)])
def test_an_acknowledgement_runs_out_though_nothing_more_arrives(shift, mean_mmhg, lasts_s):
    shift.admit()
    shift.cuff(mean_mmhg)
    shift.acknowledge("hypotension")
    shift.wait(lasts_s + 10)
    ((time_s, event),) = shift.pages("hypotension", since_s=2)
    assert time_s == pytest.approx(lasts_s, abs=10)
    assert event.message.endswith(f"This was measured {lasts_s // 60} min ago.")


def test_an_acknowledged_alert_stays_quiet_while_the_patient_is_no_worse_and_its_text_follows(shift):
    line = low_line(shift, 48)
    shift.acknowledge("hypotension")
    line.mean_mmhg = 58
    shift.wait(300)
    assert shift.pages("hypotension", since_s=121) == []
    assert shift.shown()["hypotension"].evidence["mean_mmhg"] == pytest.approx(58, abs=3)


def test_a_repeat_ends_a_false_reading_and_a_true_one_later_sounds_high(shift):
    shift.admit()
    shift.cuff(85)
    shift.wait(minutes=20)
    shift.cuff(51)
    shift.acknowledge("hypotension")
    shift.wait(60)
    shift.cuff(67)
    assert "hypotension" not in shift.shown()
    shift.wait(minutes=240)
    shift.cuff(38)
    alert = shift.shown()["hypotension"]
    assert (alert.phase, alert.priority, alert.acknowledged_by) == ("start", "high", None)


@pytest.mark.parametrize("source", ["line", "cuff"])
def test_a_high_alert_that_nobody_acknowledges_reminds_every_two_minutes(shift, source):
    shift.admit(device=Device(mean_mmhg=50) if source == "line" else None)
    if source == "cuff":
        shift.cuff(50)
    shift.wait(minutes=11)
    times_s = [time_s for time_s, _ in shift.pages()]
    assert np.diff(times_s) == pytest.approx([120] * 5, abs=6)


def test_one_false_low_reading_pages_once(shift):
    shift.admit()
    shift.cuff(95)
    shift.wait(minutes=15)
    shift.cuff(50)
    shift.wait(60)
    shift.cuff(93)
    assert [event.kind for _, event in shift.pages()] == ["hypotension"]


def test_a_collapse_on_a_line_pages_once_and_at_high_priority(shift):
    line = shift.admit(device=Device(mean_mmhg=105))
    shift.wait(320)
    line.mean_mmhg = 45
    shift.wait(100)
    assert [(event.kind, event.priority) for _, event in shift.pages()] == [("hypotension", "high")]


def test_a_pause_quietens_a_high_alert_for_two_minutes_at_most(shift):
    low_line(shift, 50)
    shift.take(Pause("bed", 3600, by="Kim"))
    assert shift.shown()["hypotension"].paused_until
    shift.wait(130)
    assert [time_s for time_s, _ in shift.pages(since_s=121)] == pytest.approx([240], abs=2)


def test_the_loss_of_an_oximeters_pulse_breaks_through_a_pause(shift):
    oximeter = shift.admit(device=Device("oximeter", ["ppg"]))
    shift.wait(40)
    shift.take(Pause("bed", 900, by="Kim"))
    oximeter.off = {"ppg"}
    shift.wait(20)
    assert shift.kinds() == ["signal_lost"]


def test_a_device_that_falls_silent_breaks_through_a_pause(shift):
    shift.admit(device=Device("ring"))
    shift.wait(40)
    shift.take(Pause("bed", 900, by="Kim"))
    shift.devices.clear()
    shift.wait(20)
    assert shift.kinds() == ["device_silent"]


def test_a_high_alert_that_ends_unseen_stays_on_the_card_until_it_is_acknowledged(shift):
    line = low_line(shift, 45)
    line.mean_mmhg = 80
    shift.wait(60)
    shift.start()
    (unseen,) = shift.card()["unseen_alerts"]
    assert (shift.shown(), unseen.kind) == ({}, "hypotension")

    shift.devices.clear()
    shift.take(Admit("next", "stay in bed", shift.now_us, from_bed="bed"))
    assert shift.card("next")["unseen_alerts"] == [unseen]
    assert shift.take(Acknowledge("next", unseen.alert_id, by="Kim")).refused is None
    assert shift.card("next")["unseen_alerts"] == []
    shift.start()
    assert shift.card("next")["unseen_alerts"] == []


def test_an_alert_that_was_seen_or_is_another_patients_is_not_unseen(shift):
    shift.admit()
    shift.cuff(45)
    shift.acknowledge("hypotension")
    shift.wait(60)
    shift.cuff(80)
    assert shift.card()["unseen_alerts"] == []
    for mean_mmhg in (45, 80):
        shift.wait(60)
        shift.cuff(mean_mmhg)
    assert len(shift.card()["unseen_alerts"]) == 1
    shift.take(Discharge("bed"), Admit("bed", "the next", shift.now_us))
    assert shift.card()["unseen_alerts"] == []
