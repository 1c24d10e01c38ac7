"""When the default rule's warning starts, sounds afresh and ends, and the settings that change it."""

import math
import re

import numpy as np
import pytest
from msgspec.structs import replace

from evaluation.support.patients import patient, series, starts
from tests.support.numbers import START_US, NumbersBed, at
from wardflow.devices.simulator.courses import Course, episode
from wardflow.models import CuffReading, Monitor, MonitorSettings, RiskProfile, Sensors
from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.decompensation import DecompensationAlarm
from wardflow.models.alarms.risk_warning import RingStep, RiskWarning
from wardflow.models.observation import Observer
from wardflow.models.patient.risk_watch import RiskWatch
from wardflow.models.prediction.fitted import FITTED
from wardflow.models.prediction.rules import Verdict
from wardflow.models.prediction.trends import Step, Trend, Trends
from wardflow.models.risk_profile import Thresholds

KIND = "decompensation_warning"
BLEED = Course(episode(0.0, 0.36, onset_s=300, rise_s=1800))


def bed_with(**settings):
    bed = NumbersBed()
    bed.monitor = Monitor("bed 4", "stay-1", START_US, settings=MonitorSettings(**settings))
    return bed


def run(bed, means):
    for mean in means:
        bed.hold(1, mean=mean, systolic=mean + 35, diastolic=mean - 15)
    return [event for event in bed.alerts if event.kind == KIND]


def slide(minutes, start=90.0, end=66.0):
    return [start] * 60 + np.linspace(start, end, minutes).tolist()


HOVERING = [67, 67, 66, 66, 65.5, 65.5] * 10


@pytest.mark.parametrize("minutes", [60, 90, 180, 720])
def test_a_steady_slide_is_warned_before_it_reaches_the_limit(minutes):
    bed = bed_with()
    run(bed, slide(minutes, end=65))
    (warning,) = bed.starts(KIND)
    assert warning.time_s <= bed.now_s - 300
    assert (warning.evidence["pattern"], warning.priority) == ("falling", "medium")
    timeless, dated = warning.message.split("At the time of this alert:")
    assert "Check the patient" in timeless
    assert not re.search(r"\d", timeless)
    assert f"was {warning.evidence['mean_mmhg']:.0f} mmHg (limit 65)" in dated
    assert int(re.search(r"was (\d+)%", dated)[1]) == pytest.approx(100 * warning.evidence["hypotension_risk"], abs=0.6)


def test_a_new_line_has_a_risk_at_once_but_warns_only_after_ten_minutes():
    bed = bed_with()
    assert run(bed, [65] * 9) == []
    assert bed.vitals[0].hypotension_risk > 0.2
    assert run(bed, [65] * 2)


def test_a_fall_that_stops_well_over_the_limit_is_not_warned():
    assert run(bed_with(), slide(30, end=74) + [74] * 240) == []


def test_the_warning_ends_when_the_danger_has_passed_and_can_start_again():
    bed = bed_with()
    run(bed, HOVERING + [85] * 25)
    assert KIND in bed.open
    assert run(bed, [85] * 10)[-1].phase == "end"
    run(bed, HOVERING * 2)
    assert len(bed.starts(KIND)) == 2


def test_losing_the_pressure_does_not_end_the_warning():
    bed = bed_with()
    run(bed, HOVERING)
    for _ in range(120):
        bed.send(pulse=70)
    assert KIND in bed.open


def test_hypotension_is_not_announced_twice_and_a_full_recovery_raises_no_warning():
    assert run(bed_with(), [90] * 30 + [55] * 30 + [90] * 60) == []


def test_a_patient_who_only_just_recovers_is_warned_once_hypotension_has_ended():
    bed = bed_with()
    (warning, *_) = run(bed, [90] * 30 + [55] * 60 + [67] * 30)
    ended = next(event for event in bed.alerts if (event.kind, event.phase) == ("hypotension", "end"))
    assert warning.time_s >= ended.time_s
    assert warning.evidence["pattern"] == "relapsing"


def test_a_cuff_reading_that_raises_pressure_drop_does_not_page_twice():
    monitor = Monitor("bed", "stay", START_US)
    kinds = [
        [event.kind for event in monitor.add_reading(CuffReading(at(900 * step), 130, 50, mean)).alerts]
        for step, mean in enumerate([92, 92, 66, 65.5], start=1)
    ]
    assert kinds[2] == ["pressure_drop"]
    assert KIND in kinds[3]


def test_a_reminder_gives_the_patients_latest_numbers():
    bed = bed_with()
    (warning, *_) = run(bed, HOVERING)
    bed.keep(bed.monitor.acknowledge(warning.alert_id, "nurse", at(bed.now_s)))
    reminder = run(bed, [65] * 31)[-1]
    assert (reminder.phase, reminder.acknowledged_by, reminder.evidence["mean_mmhg"]) == ("update", None, 65)
    assert warning.evidence["mean_mmhg"] != 65


@pytest.mark.parametrize(("sensitivity", "expected"), [("low", [0, 0]), ("normal", [0, 1]), ("high", [1, 1])])
def test_a_higher_sensitivity_warns_of_less(sensitivity, expected):
    beds = [bed_with(sensitivity=sensitivity) for _ in expected]
    run(beds[0], [69] * 60)
    run(beds[1], HOVERING)
    assert [len(bed.starts(KIND)) for bed in beds] == expected


def test_a_silent_warning_still_gives_the_risk():
    loud, silent = bed_with(), bed_with(silent=True)
    assert run(loud, HOVERING)
    assert run(silent, HOVERING) == []
    assert silent.vitals == loud.vitals


@pytest.mark.parametrize("rule", ["default", "thesis"])
def test_a_silent_ring_raises_no_warning(rule):
    output = patient(2400, "ring", BLEED).monitored(rule=rule, silent=True)
    assert starts(output, KIND) == []
    assert np.nanmax(series(output, "hypotension_risk")) > 0.1


def test_the_thesis_rule_does_not_warn_from_the_risk():
    assert run(bed_with(rule="thesis"), HOVERING) == []


def test_a_sites_profile_is_used_and_kept_in_a_snapshot():
    shipped = RiskProfile.shipped()
    bed = bed_with(profile=replace(shipped, line=replace(shipped.line, normal=Thresholds(0.95, 0.9, 0.95))))
    bed.monitor = Monitor.restore(bed.monitor.snapshot())
    assert run(bed, HOVERING) == []


@pytest.mark.parametrize("kit", ["line", "oximeter", "pleth"])
def test_without_a_ring_only_pressure_warns(kit):
    assert starts(patient(1800, kit, BLEED, mean_mmhg=110).monitored(), KIND) == []


def warnings_in_a_dip(rate_ratio, source="ring"):
    """Return the warnings when a cuff's mean settles from 84 to 67, while the pulse rate goes to this ratio."""
    book, watch, judge = AlertBook("bed", "stay", START_US, simulated=True), RiskWatch(), DecompensationAlarm()
    trend = Trends().advance(Step((1.0, 1.0, 1.0, 1.0), True, 0.0, source), FITTED[source])._replace(rate=rate_ratio)
    for mean in [84] * 4 + [78, 72, 68] + [67] * 8:
        for _ in range(90):
            book.now_s += 10
            watch.take_trend(book, judge, trend, 84.0, MonitorSettings())
        reading = CuffReading(book.now_us, 105, 50, mean)
        watch.take_pressure(
            book, Observer().observe({}, None, Sensors()), None, reading, book.now_us, MonitorSettings()
        )
    return [event for event in book.collect() if event.phase == "start"]


def test_a_ring_that_shows_a_slower_pulse_takes_a_dip_for_sleep():
    assert warnings_in_a_dip(0.85) == []
    assert warnings_in_a_dip(1.0)
    assert warnings_in_a_dip(0.85, source="pulse_contour")


class Ring:
    """Gives the warning a ring's verdicts directly."""

    def __init__(self):
        self.book = AlertBook("bed", "stay", START_US, simulated=True)
        self.warning = RiskWarning()

    def show(self, minutes, strength, pattern="dilated"):
        verdict = Verdict(strength, pattern)
        trend = Trend(pressure=1.0, rate=1.1, stroke=1.0, resistance=1.0, source="ring")
        for _ in range(round(minutes * 6)):
            self.book.now_s += 10
            if not math.isnan(strength):
                self.warning.ring.note(verdict, trend.rate, self.book.now_us, "normal")
            self.warning.check_ring(self.book, RingStep(verdict, trend, 90.0), None)
        return [(event.phase, event.evidence.get("pattern")) for event in self.book.collect()]

    def acknowledge(self):
        self.book.acknowledge(self.book.active[KIND].alert_id, "nurse", self.book.now_us)
        self.book.collect()


def test_a_new_pattern_sounds_an_acknowledged_warning_afresh():
    ring = Ring()
    assert ring.show(1, 1.3) == []
    assert ring.show(5, 1.3) == [("start", "dilated")]
    ring.acknowledge()
    assert ring.show(0.5, 1.3, "constricted") + ring.show(5, 1.3) == []
    assert ring.show(5, 1.3, "constricted") == [("update", "constricted")]
    assert ring.book.active[KIND].acknowledged_by is None
    ring.acknowledge()
    assert ring.show(5, 1.3) == []  # a return to the first pattern is no news
    assert ring.show(11, 0.5) == [("end", None)]


def test_the_same_pattern_sounds_afresh_if_it_comes_back_after_fading():
    ring = Ring()
    ring.show(5, 1.3)
    ring.acknowledge()
    assert ring.show(40, 0.8) == []
    assert ring.show(5, 1.3) == [("update", "dilated")]


def test_a_lost_ring_holds_the_warning_for_two_hours():
    ring = Ring()
    ring.show(5, 1.3)
    assert ring.show(115, math.nan) == []
    assert ring.show(10, math.nan) == [("end", None)]


def test_a_warning_from_an_older_snapshot_goes_on_and_then_ends():
    ring = Ring()
    ring.show(5, 1.3)
    ring.warning = RiskWarning()
    assert ring.show(5, math.nan) + ring.show(20, 0.8) + ring.show(5, 1.3) == []
    assert ring.show(11, 0.5) == [("end", None)]
