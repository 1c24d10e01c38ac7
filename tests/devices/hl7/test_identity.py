"""Which patient a monitor's values are given to."""

import msgspec
import pytest

from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import adt, cuff_numbers, message, pressure_wave, pulse_wave, who
from tests.support.wards import SECOND_US, START_US, watch
from wardflow.devices import Admit, Cuff, Frame
from wardflow.devices.hl7.census import MAX_REMEMBERED_DEPARTURES, Census
from wardflow.devices.messages import Problem


@pytest.fixture(params=[False, True], ids=["running", "restarting"])
def gateway(request):
    return Hl7Gateway(restarting=request.param)


def at(minutes):
    return START_US + round(minutes * 60 * SECOND_US)


def wave(minutes, patient, bed="a"):
    return pressure_wave(at(minutes), patient, bed, [90] * 200)


def admit(gateway, minutes, patient, bed="a", **more):
    return gateway.take(adt("A01", at(minutes), patient, bed, **more))[-1].encounter


def named(messages):
    """Return the encounter of the only message, which must be a frame or a cuff reading."""
    (value,) = messages
    assert isinstance(value, Frame | Cuff)
    return value.encounter


def test_after_an_early_swap_each_monitors_values_carry_the_patient_it_names(gateway):
    first, second = admit(gateway, 0, 1, "a"), admit(gateway, 0, 2, "b")
    assert [named(gateway.take(wave(1, *each))) for each in ((1, "a"), (2, "b"))] == [first, second]
    gateway.take(adt("A17", at(2), 1, "b", who(2, "a")))
    assert [named(gateway.take(wave(3, *each))) for each in ((1, "a"), (2, "b"))] == [first, second]
    assert named(gateway.take(cuff_numbers(at(4), 1, "a", (70, 40, 52)))) == first
    assert [named(gateway.take(wave(5, *each))) for each in ((2, "a"), (1, "b"))] == [second, first]


def test_after_an_early_swap_the_sick_patients_bed_still_alarms_and_no_record_is_mixed():
    gateway, arrivals = Hl7Gateway(), []
    sick, well = admit(gateway, 0, 1, "a"), admit(gateway, 0, 2, "b")
    arrivals += [(at(0), each) for each in gateway.messages]
    for second in range(100):
        time_us = at(second / 60)
        swap = [adt("A17", time_us, 1, "b", who(2, "a"))] if second == 50 else []
        for text in (*swap, pulse_wave(time_us, 1, "a", 52), pulse_wave(time_us, 2, "b", 95)):
            arrivals += [(time_us + SECOND_US, each) for each in gateway.take(text)]
    found = watch(arrivals)
    assert {(row.encounter, round(row.mean_mmhg)) for row in found.vitals if row.mean_mmhg} == {(sick, 52), (well, 95)}
    latest = {(event.bed, event.encounter, event.kind): event.phase for event in found.alerts}
    assert "end" not in (latest["W-a", sick, "hypotension"], latest["W-a", sick, "patient_mismatch"])


def test_an_early_transfer_or_discharge_is_not_undone_by_the_monitor(gateway):
    encounter = admit(gateway, 0, 1)
    gateway.take(wave(1, 1))
    gateway.take(adt("A02", at(2), 1, "b"))
    assert named(gateway.take(wave(3, 1))) == encounter
    gateway.take(adt("A03", at(4), 1, "b"))
    assert named(gateway.take(wave(200, 1))) == encounter


def test_the_last_patients_reading_stays_theirs_however_many_have_left_since(gateway):
    first = admit(gateway, 0, 1)
    gateway.take(adt("A03", at(10), 1, "a"))
    admit(gateway, 11, 2)
    assert named(gateway.take(cuff_numbers(at(12), 1, "a", taken_us=at(9)))) == first
    for other in range(100, 102 + MAX_REMEMBERED_DEPARTURES):
        admit(gateway, 13, other, "z")
    assert named(gateway.take(wave(14, 1))) == first


def test_the_last_patients_reading_is_reported_though_it_is_a_repeat(gateway):
    admit(gateway, 0, 1)
    gateway.take(cuff_numbers(at(1), 1, "a"))
    admit(gateway, 2, 2)
    for minutes, patient, words in ((3, 1, "names another patient"), (4, 2, "another patient's cuff reading")):
        (problem,) = gateway.take(cuff_numbers(at(minutes), patient, "a"))
        assert (problem.kind, words in problem.message) == ("patient_mismatch", True)
    assert gateway.take(cuff_numbers(at(5), 2, "a")) == []


def test_a_mismatch_that_the_engine_has_seen_is_not_raised_a_second_time():
    gateway = Hl7Gateway()
    admit(gateway, 0, 1)
    assert [len(gateway.take(cuff_numbers(at(minutes), 2, "a"))) for minutes in (1, 2)] == [1, 0]


def test_someone_unknown_to_adt_displaces_nobody_and_keeps_their_encounter_when_admitted(gateway):
    occupant = admit(gateway, 0, 1)
    gateway.take(wave(1, 1))
    unknown = named(gateway.take(wave(2, 7)))
    assert unknown not in ("", occupant)
    assert named(gateway.take(wave(2.5, 8))) not in (unknown, occupant)
    assert named(gateway.take(wave(3, 7))) == unknown
    assert admit(gateway, 4, 7) == unknown


FULL = "PID||77|0042ab^^^HOSP^MR~555^^^NHS^NH|" + "|" * 14 + "ACC9\rPV1||I|W^^a" + "|" * 16 + "V3"


@pytest.mark.parametrize("number", ["42AB^", "555^^^NHS", "77^", "ACC9^", "V3^", "8^^^MON~0042ab", "0042ab^^^Hospital"])
def test_a_monitor_may_use_any_of_its_patients_numbers(gateway, number):
    (admission,) = gateway.take(message("ADT^A01", at(0), FULL))
    assert named(gateway.take(wave(1, number))) == admission.encounter
    admit(gateway, 2, 2, "b")
    gateway.take(adt("A17", at(3), "0042ab", "b", who(2, "a")))
    assert named(gateway.take(wave(4, number))) == admission.encounter


def test_a_monitor_may_give_only_the_visit(gateway):
    encounter = admit(gateway, 0, 1, visit="V3")
    assert named(gateway.take(wave(1, "").replace(who("", "a"), who("", "a", "V3")))) == encounter


def test_a_placeholder_that_two_patients_share_does_not_make_them_one(gateway):
    first, second = admit(gateway, 0, "1^^^HOSP~999^^^SSA"), admit(gateway, 0, "2^^^HOSP~999^^^SSA", "b")
    assert named(gateway.take(wave(1, "2^^^HOSP~999^^^SSA", "a"))) == second != first


def test_a_merged_or_updated_patient_is_recognised_by_every_number(gateway):
    encounter = admit(gateway, 0, 1)
    gateway.take(adt("A40", at(1), 9, "", "MRG|1^^^HOSP"))
    gateway.take(adt("A08", at(2), "9^^^HOSP~31^^^NHS", "a"))
    assert [named(gateway.take(wave(3, number))) for number in (1, 9, "31^")] == [encounter] * 3


@pytest.mark.parametrize(("number", "options"), [("2^^^MON", {}), (2, {"same_numbers": False})])
def test_a_monitor_with_numbers_of_its_own_names_nobody(number, options):
    gateway = Hl7Gateway(**options)
    admit(gateway, 0, 1, "a"), admit(gateway, 0, 2, "b")
    assert named(gateway.take(wave(1, number))) == ""


def test_a_number_of_the_monitors_own_from_before_the_admission_names_nobody(gateway):
    gateway.take(wave(0, "5^^^MON"))
    admit(gateway, 1, 1)
    assert named(gateway.take(wave(2, "5^^^MON"))) == ""


def test_adt_confirms_a_patient_whom_the_monitor_named_by_their_account(gateway):
    admission, _ = gateway.take(wave(0, "ACC9^"))
    assert gateway.take(message("ADT^A01", at(1), FULL)) == []
    assert gateway.take(adt("A03", at(2), "0042ab", "a"))[0].encounter == admission.encounter


def test_without_adt_an_old_reading_puts_nobody_back_and_a_live_one_does(gateway):
    first = gateway.take(cuff_numbers(at(0), 1, "a", (120, 70, 88)))[0].encounter
    second = gateway.take(cuff_numbers(at(10), 2, "a", (130, 80, 97)))[0].encounter
    assert [type(each) for each in gateway.take(cuff_numbers(at(11), 1, "a", (120, 70, 88)))] == [Problem]
    assert named(gateway.take(cuff_numbers(at(12), 1, "a", (90, 50, 63), taken_us=at(8)))) == first
    assert named(gateway.take(cuff_numbers(at(13), 3, "a", (91, 51, 64), taken_us=at(-60)))[:1]) not in (first, second)
    assert named(gateway.take(wave(14, 2))) == second
    admission, frame = gateway.take(wave(15, 1))
    assert (type(admission), admission.encounter, frame.encounter) == (Admit, first, first)


def test_an_adt_message_that_comes_again_undoes_nothing(gateway):
    admission = adt("A01", at(0), 1, "a")
    gateway.take(admission)
    admit(gateway, 1, 2)
    assert gateway.take(admission) == []


def test_two_patients_in_one_message_are_kept_apart_and_a_fault_in_one_does_not_affect_the_other(gateway):
    encounters = [admit(gateway, 0, 1, "a"), admit(gateway, 0, 2, "b")]
    parts = [wave(1, patient, bed).split("\r", 1)[1] for patient, bed in ((3, "^^"), (1, "a"), (2, "a"))]
    frames = gateway.take(message("ORU^R01", at(1), *parts))
    assert [(frame.encounter, len(frame.waveforms)) for frame in frames] == [(each, 1) for each in encounters]
    assert gateway.errors == ["PV1-3 names no bed"]


def test_a_stay_from_an_earlier_release_goes_on_under_the_number_that_its_monitor_showed():
    census = Census()
    person = list(census.person("1", "HOSP")[:3])
    place = {"bed": "W-a", "person": person, "encounter": "stay", "time_us": at(0), "simulated": False}
    stored = {"salt": census.salt, "places": {"W-a": place}, "shown": {"W-a": census.person("ACC9").number}}
    gateway = Hl7Gateway(stored=msgspec.msgpack.encode(stored))
    assert [named(gateway.take(wave(1, number))) for number in ("ACC9^", 1)] == ["stay", "stay"]
    assert named(gateway.take(wave(2, 7))) != "stay"
