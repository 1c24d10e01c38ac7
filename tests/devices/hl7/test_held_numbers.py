"""Which of a monitor's numbers are new, and which it is only sending again."""

import pytest

from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import adt, observed, obx
from tests.support.wards import SECOND_US, START_US
from wardflow.devices import Numbers
from wardflow.devices.messages import Problem

T, MINUTE_US = START_US, 60 * SECOND_US
BODY, ORAL, CORE, ECG_RATE, CUFF_PULSE = "150364", "188424", "150368", "147842", "149546"


@pytest.fixture(params=[False, True], ids=["running", "restarting"])
def gateway(request):
    return Hl7Gateway(restarting=request.param)


def at(minutes):
    return T + round(minutes * MINUTE_US)


def minutes_of(gateway, name="temperature_c"):
    return [(each.reading.time_us - T) / MINUTE_US for each in gateway.sent(Numbers) if name in each.reading.values]


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_steady_pulse_counts_each_time_and_a_held_temperature_once(gateway, is_dated):
    for minute in range(5):
        rows = [obx(ECG_RATE, 70, taken_us=is_dated and at(minute)), obx(BODY, 37, taken_us=is_dated and at(-3))]
        gateway.take(observed(at(minute), *rows))
    assert minutes_of(gateway, "pulse_rate_bpm") == [0, 1, 2, 3, 4]
    assert minutes_of(gateway) == [-3 if is_dated else 0]


@pytest.mark.parametrize(("code", "is_dated"), [(CORE, False), (BODY, True)])
def test_a_steady_probe_counts_each_time(gateway, code, is_dated):
    for minute in range(4):
        gateway.take(observed(at(minute), obx(code, 37, taken_us=is_dated and at(minute))))
    assert minutes_of(gateway) == [0, 1, 2, 3]


def test_an_undated_temperature_that_drifts_as_a_probes_does_counts_each_time(gateway):
    minutes = [0, 1, 2, 3, 4, 5, 30, 31, 32]
    for minute in minutes:
        gateway.take(observed(at(minute), obx(BODY, 37 + min(minute, 3) / 10)))
    assert minutes_of(gateway) == minutes


@pytest.mark.parametrize(("code", "access"), [(ORAL, ""), (BODY, "APERIODIC")])
def test_an_episodic_value_that_is_given_each_messages_time_counts_once(gateway, code, access):
    for minute, degrees in [(0, 37), (1, 37), (2, 37), (200, 37), (201, 38), (202, 38)]:
        gateway.take(observed(at(minute), obx(code, degrees, taken_us=at(minute), access=access)))
    assert minutes_of(gateway) == [0, 201]


@pytest.mark.parametrize("is_dated", [False, True])
def test_the_same_temperature_on_the_next_round_is_new(gateway, is_dated):
    for minute in (0, 240, 480):
        gateway.take(observed(at(minute), obx(ORAL, 37, taken_us=is_dated and at(minute))))
    assert minutes_of(gateway) == [0, 240, 480]


def test_a_held_temperature_stays_old_across_a_gap(gateway):
    for minute in (0, 1, 240):
        gateway.take(observed(at(minute), obx(BODY, 37)))
    assert minutes_of(gateway) == [0]


def test_a_cuffs_old_pulse_does_not_stand_in_when_the_ecg_comes_off(gateway):
    for minute, rate in enumerate([90, 90, -100, -100]):
        gateway.take(observed(at(minute), obx(ECG_RATE, rate), obx(CUFF_PULSE, 70)))
    assert [each.reading.values for each in gateway.sent(Numbers)] == [{"pulse_rate_bpm": 90}] * 2


def test_a_held_temperature_does_not_hide_a_probes(gateway):
    for minute in range(3):
        gateway.take(observed(at(minute), obx(ORAL, 37), obx("188436", 39)))
    assert [each.reading.values["temperature_c"] for each in gateway.sent(Numbers)] == [37, 39, 39]


def test_a_monitor_that_lists_its_last_values_has_each_counted_once(gateway):
    for last in range(6):
        rows = [obx(BODY, 37 + k / 10, taken_us=at(10 * k)) for k in range(max(last - 2, 0), last + 1)]
        gateway.take(observed(at(10 * last), *rows))
    assert minutes_of(gateway) == [0, 10, 20, 30, 40, 50]


def test_the_last_patients_temperature_does_not_become_the_next_patients(gateway):
    gateway.take(observed(at(0), obx(BODY, 39), patient=1))
    gateway.take(adt("A01", at(1), 2, "a"))
    gateway.take(observed(at(2), obx(BODY, 39), obx(ECG_RATE, 70), patient=2))
    (problem,) = gateway.sent(Problem)
    assert (minutes_of(gateway), minutes_of(gateway, "pulse_rate_bpm")) == ([0], [2])
    assert (problem.kind, "another patient's temperature" in problem.message) == ("patient_mismatch", True)


def test_a_held_temperature_is_not_new_in_the_bed_that_its_monitor_is_wheeled_to(gateway):
    for minute in (0, 1):
        gateway.take(observed(at(minute), obx(BODY, 39), patient=1))
    gateway.take(adt("A02", at(30), 1, "b"))
    assert gateway.take(observed(at(60), obx(BODY, 39), patient=1, bed="b")) == []


def test_a_stream_does_not_have_the_census_stored_with_every_message():
    gateway = Hl7Gateway()
    stored = set()
    for second in range(60):
        gateway.take(observed(T + second * SECOND_US, obx(ECG_RATE, 70 + second), obx(BODY, 37), patient=1))
        stored.add(gateway.stored)
    assert len(stored) <= 2
