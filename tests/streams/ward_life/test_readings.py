"""Every cuff reading counts, at the time that it was taken."""

import pytest

from tests.support.shift import Device
from tests.support.wards import SECOND_US
from wardflow.devices import Cuff, Move, Retire, SetLimits
from wardflow.devices.messages import Problem
from wardflow.models import CuffReading, Limits, Monitor


def stored(shift):
    """Return the mean pressure of every cuff reading that has been stored."""
    return [row.cuff_mean_mmhg for row in shift.vitals if row.cuff_mean_mmhg]


def beside_a_line(shift, mean_mmhg=80, damped=False):
    """Admit a patient with an arterial line, and wait two minutes. The line may be damped for the second."""
    line = shift.admit(device=Device(mean_mmhg=mean_mmhg))
    shift.wait(60)
    line.damped = damped
    shift.wait(60)
    return line


def test_a_low_reading_beside_a_damped_line_raises_hypotension_until_the_line_is_mended(shift):
    line = beside_a_line(shift, damped=True)
    shift.cuff(48)
    shift.wait(minutes=5)
    alert = shift.shown()["hypotension"]
    assert (alert.priority, alert.evidence["pressure_source"], stored(shift)) == ("high", "cuff", [48])
    line.damped = False
    shift.wait(90)
    assert shift.shown() == {}


def test_a_low_reading_beside_a_good_line_is_a_disagreement_and_a_second_makes_it_high(shift):
    beside_a_line(shift)
    priorities = []
    for mean_mmhg in (48, 50, 76):
        shift.cuff(mean_mmhg)
        shift.wait(60)
        priorities.append({kind: alert.priority for kind, alert in shift.shown().items()})
    assert priorities == [{"pressure_disagreement": "medium"}, {"pressure_disagreement": "high"}, {}]
    assert stored(shift) == [48, 50, 76]
    assert {row.pressure_source for row in shift.vitals if row.cuff_mean_mmhg} == {"radial"}
    cuff = shift.card()["latest"]["cuff_mean_mmhg"]
    assert (cuff["value"], cuff["age_s"]) == (76, pytest.approx(60, abs=1))
    assert [mmhg for mmhg in shift.board.history("bed", 1)["trend"]["cuff_mean_mmhg"] if mmhg] == [48, 50, 76]


@pytest.mark.parametrize("then", ["retired", "moved", "lost", "damped"])
def test_a_disputed_reading_counts_once_the_line_is_gone_or_in_doubt(shift, then):
    line = beside_a_line(shift)
    shift.cuff(48)
    shift.wait(45)
    line.damped = then == "damped"
    if then == "lost":
        line.off = {"radial"}
    if then in ("retired", "moved"):
        shift.devices.clear()
        shift.take(Retire("bed", "radial") if then == "retired" else Move("bed", "next"))
    shift.wait(60)
    assert shift.shown("next" if then == "moved" else "bed")["hypotension"].evidence["mean_mmhg"] == 48


def test_an_older_reading_does_not_end_a_cuffs_failure(shift):
    shift.admit()
    shift.wait(300)
    shift.take(Problem("bed", "cuff_failed", "Measure again."))
    shift.cuff(85, age_s=200)
    assert "cuff_failed" in shift.shown()


def test_a_normal_reading_does_not_end_what_a_line_still_shows(shift):
    beside_a_line(shift, mean_mmhg=50)
    shift.cuff(80)
    shift.wait(30)
    assert {"hypotension", "pressure_disagreement"} <= shift.shown().keys()


def test_hypotension_by_cuff_is_high_at_the_first_reading_after_ten_minutes(shift):
    shift.admit()
    priorities = []
    for wait_minutes in (4, 11, 0):
        shift.cuff(58)
        priorities.append(shift.shown()["hypotension"].priority)
        shift.wait(minutes=wait_minutes)
    assert priorities == ["medium", "medium", "high"]


def test_quick_repeats_do_not_make_hypotension_lasting(shift):
    shift.admit()
    for _ in range(6):
        shift.cuff(58)
        shift.wait(60)
    assert shift.shown()["hypotension"].priority == "medium"


@pytest.mark.parametrize("kit", [None, "ring"])
def test_a_late_reading_counts_and_shows_its_age(shift, kit):
    shift.admit(device=Device(kit) if kit else None)
    shift.cuff(85)
    shift.wait(400)
    shift.cuff(48, age_s=360)
    shift.wait(2)
    ((time_s, alert),) = shift.pages("hypotension")
    assert (time_s, alert.priority) == (pytest.approx(400, abs=2), "high")
    assert alert.message.endswith("This was measured 6 min ago.")
    card = shift.card()
    assert (card["pressure"]["mean_mmhg"], card["pressure_age_s"]) == (48, pytest.approx(362, abs=2))


@pytest.mark.parametrize(("newer", "older", "kinds"), [(85, 48, set()), (48, 85, {"hypotension"})])
def test_a_reading_that_a_newer_one_has_overtaken_is_stored_and_changes_nothing(shift, newer, older, kinds):
    shift.admit()
    shift.wait(5)
    shift.cuff(newer)
    shift.cuff(older, age_s=3)
    assert (stored(shift), set(shift.shown())) == ([newer, older], kinds)
    assert shift.card()["pressure"]["mean_mmhg"] == newer


def test_a_reading_does_not_wait_for_waveforms_that_lag():
    monitor = Monitor("bed", "stay", 0)
    device = Device("ring")
    monitor.push(*device.frame("bed", SECOND_US).waveforms)
    monitor.add_reading(CuffReading(600 * SECOND_US, 70, 38, 48), received_us=600 * SECOND_US)
    assert [event.kind for event in monitor.push(*device.frame("bed", 2 * SECOND_US).waveforms).alerts] == [
        "hypotension"
    ]


def test_a_mean_alone_is_a_reading(shift):
    shift.admit()
    shift.take(Cuff("bed", CuffReading(shift.now_us, None, None, 42)))
    assert shift.shown()["hypotension"].priority == "high"
    assert set(shift.card()["latest"]) == {"mean_mmhg", "cuff_mean_mmhg", "hypotension_risk"}


@pytest.mark.parametrize(("kit", "every_min", "late_min"), [(None, 15, 35), (None, 240, 300), ("ring", 3, 11)])
def test_a_cuff_that_stops_is_noticed_at_the_interval_that_the_bed_has_kept(shift, kit, every_min, late_min):
    shift.admit(device=Device(kit) if kit else None)
    for _ in range(3):
        shift.cuff(85)
        shift.wait(minutes=every_min)
    shift.wait(minutes=late_min - every_min + 1)
    ((time_s, _),) = shift.pages("cuff_overdue")
    assert time_s / 60 == pytest.approx(2 * every_min + late_min, abs=0.2)
    assert shift.card()["cuff_only"] == (kit is None)
    shift.cuff(85)
    shift.wait(2)
    assert [event.phase for event in shift.alerts if event.kind == "cuff_overdue"] == ["start", "end"]


def test_staff_can_set_the_interval(shift):
    shift.admit()
    shift.cuff(85)
    shift.take(SetLimits("bed", Limits(cuff_interval_minutes=30)))
    shift.wait(minutes=40)
    assert [time_s / 60 for time_s, _ in shift.pages("cuff_overdue")] == pytest.approx([35], abs=0.2)


def test_beside_a_working_line_no_reading_is_overdue(shift):
    beside_a_line(shift)
    for _ in range(2):
        shift.cuff(80)
        shift.wait(minutes=3)
    shift.wait(minutes=10)
    assert shift.pages() == []


def test_a_file_of_readings_shows_the_gap_in_which_one_was_overdue():
    monitor = Monitor("bed", "stay", 0)
    hour_us = 3600 * SECOND_US
    readings = [CuffReading(hours * hour_us, 120, 70, 88) for hours in (1, 5, 9, 30)]
    alerts = [event for reading in readings for event in monitor.add_reading(reading).alerts]
    assert [(event.kind, event.phase, event.time_s / 3600) for event in alerts] == [
        ("cuff_overdue", "start", 14),
        ("cuff_overdue", "end", 30),
    ]
