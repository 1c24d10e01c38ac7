"""Which of a monitor's cuff readings count, and at what time."""

import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import adt, cuff_numbers, message, pressure_wave, stamp, who
from tests.support.wards import SECOND_US, START_US
from wardflow.devices import Cuff
from wardflow.devices.messages import Problem
from wardflow.models import CuffReading, Monitor

T, MINUTE_US, HOUR_US = START_US, 60 * SECOND_US, 3600 * SECOND_US
LOW = (68, 38, 48)


@pytest.fixture(params=[False, True], ids=["running", "restarting"])
def gateway(request):
    return Hl7Gateway(restarting=request.param, timezone="Europe/Berlin")


def minutes_taken(gateway, since_us=T):
    return [(each.reading.time_us - since_us) / MINUTE_US for each in gateway.sent(Cuff)]


def problems(gateway):
    return [each.kind for each in gateway.sent(Problem)]


def test_an_unchanged_undated_reading_is_a_repeat_after_any_gap_and_a_changed_one_is_new(gateway):
    for minutes in (0, 2, 240):
        gateway.take(cuff_numbers(T + minutes * MINUTE_US, 1, "a"))
    gateway.take(cuff_numbers(T + 241 * MINUTE_US, 1, "a", ("", "", "")))
    gateway.take(cuff_numbers(T + 242 * MINUTE_US, 1, "a", (120, 70)))
    gateway.take(cuff_numbers(T + 243 * MINUTE_US, 1, "a", LOW))
    gateway.take(cuff_numbers(T + 244 * MINUTE_US, 1, "a"))
    assert minutes_taken(gateway) == [0, 243, 244]


def test_a_held_reading_is_not_new_in_the_bed_that_its_monitor_is_wheeled_to(gateway):
    gateway.take(cuff_numbers(T, 1, "a"))
    gateway.take(adt("A02", T + HOUR_US, 1, "b"))
    assert gateway.take(cuff_numbers(T + 2 * HOUR_US, 1, "b")) == []


def test_a_spot_check_does_not_make_the_bedside_monitors_held_reading_new(gateway):
    gateway.take(cuff_numbers(T, 1, "a"))
    gateway.take(cuff_numbers(T + HOUR_US, 1, "a", LOW).replace("|APP|", "|SPOT|"))
    gateway.take(cuff_numbers(T + HOUR_US + MINUTE_US, 1, "a"))
    assert minutes_taken(gateway) == [0, 60]


@pytest.mark.parametrize(("delay_s", "counted"), [(0, [0, 300]), (6, [0, 1, 300])])
def test_a_monitor_that_restamps_obx_14_is_detected(gateway, delay_s, counted):
    for minutes in (0, 1, 2, 3, 240, 300, 400):
        taken_us = T + minutes * MINUTE_US
        values = LOW if minutes >= 300 else (120, 70, 88)
        gateway.take(cuff_numbers(taken_us + delay_s * SECOND_US, 1, "a", values, taken_us=taken_us))
    assert minutes_taken(gateway) == counted


@pytest.mark.parametrize("shown_after_s", [[0], [3], range(0, 900, 60)], ids=["at once", "soon", "held"])
def test_equal_readings_with_times_of_their_own_all_count(gateway, shown_after_s):
    for taken_us in range(T, T + HOUR_US, 15 * MINUTE_US):
        for after_s in shown_after_s:
            gateway.take(cuff_numbers(taken_us + after_s * SECOND_US, 1, "a", LOW, taken_us=taken_us))
    assert minutes_taken(gateway) == [0, 15, 30, 45]


def test_a_monitor_that_lists_its_last_readings_has_each_counted_once(gateway):
    def rows(k):
        return cuff_numbers(T, 1, "a", (120 + k, 70, 88), taken_us=T + k * MINUTE_US).split("\r")[4:]

    for count in (*range(1, 25), 24):
        listed = [row for k in reversed(range(count)) for row in rows(k)]
        gateway.take(message("ORU^R01", T + count * MINUTE_US, who(1, "a"), "OBR|1", *listed))
    assert minutes_taken(gateway) == list(range(24))


def test_a_late_reading_is_sent_with_its_time_and_lies_within_the_stay_that_it_begins(gateway):
    admission, cuff = gateway.take(cuff_numbers(T + 7 * MINUTE_US, 1, "a", LOW, taken_us=T))
    assert (cuff.reading, admission.time_us) == (CuffReading(T, *LOW), T)
    assert gateway.warnings == ["a cuff reading was 7 min old (420 s) when it was sent"]


def test_a_reading_that_is_hours_older_than_its_message_is_sent_and_raises_clock_wrong(gateway):
    _, cuff, problem = gateway.take(cuff_numbers(T + 5 * HOUR_US, 1, "a", LOW, taken_us=T))
    assert (cuff.reading.time_us, problem.kind, "5 h old" in problem.message) == (T, "clock_wrong", True)


@pytest.mark.parametrize(("zone", "alerts"), [("+0000", []), ("", ["hypotension"])])
def test_a_reading_from_the_monitors_memory_is_stored_but_is_not_current_unless_its_zone_is_in_doubt(zone, alerts):
    text = cuff_numbers(T + 2 * HOUR_US, 1, "a", LOW, taken_us=T).replace(stamp(T), stamp(T)[:-5] + zone)
    _, cuff, _ = Hl7Gateway(timezone="UTC").take(text)
    (row,), events = Monitor("a", "stay-1", T - MINUTE_US).add_reading(cuff.reading, T + 2 * HOUR_US)
    assert (row.cuff_mean_mmhg, row.mean_mmhg is not None) == (LOW[2], bool(alerts))
    assert [event.kind for event in events] == alerts


@pytest.mark.parametrize("missing", ["", "0", "-100", "---"])
def test_a_mean_alone_is_a_reading(gateway, missing):
    (cuff,) = gateway.take(cuff_numbers(T, "", "a", (missing, missing, 42)))
    assert (cuff.reading, gateway.errors) == (CuffReading(T, None, None, 42), [])


@pytest.mark.parametrize(
    ("values", "unit"), [((60, 120, 80), "mmHg"), ((70,), "mmHg"), (("", "", "<40"), "mmHg"), (LOW, "psi")]
)
def test_a_reading_that_cannot_be_used_raises_cuff_failed(gateway, values, unit):
    gateway.take(cuff_numbers(T, "", "a", values, unit))
    assert (problems(gateway), gateway.sent(Cuff), len(gateway.errors)) == (["cuff_failed"], [], 1)


def test_a_fault_in_every_message_is_renewed_but_does_not_flood_the_bed():
    gateway = Hl7Gateway()
    for second in range(120):
        gateway.take(pressure_wave(T + second * SECOND_US, "", "a", [90] * 200).replace("|200|", "|20|"))
    assert problems(gateway) == ["input_unused"] * 4


def test_values_that_are_dated_a_moment_apart_or_by_their_parent_row_are_one_reading(gateway):
    rows = [f"OBX|1|NM|{150021 + k}||{mmhg}|mmHg|||||F|||" for k, mmhg in enumerate(LOW)]
    apart = [row + stamp(T + k * SECOND_US) for k, row in enumerate(rows)]
    (first,) = gateway.take(message("ORU^R01", T + MINUTE_US, who("", "a"), *apart))
    parent = f"OBX|1||150020||||||||X|||{stamp(T)}"
    (second,) = gateway.take(message("ORU^R01", T + MINUTE_US, who("", "b"), "OBR|1", parent, *rows))
    assert first.reading == second.reading == CuffReading(T, *LOW)


def cycle(gateway, clock_error_us, arrivals_us):
    """Send readings that were taken five minutes apart, so that they arrive at these times."""
    for k, now_us in enumerate(arrivals_us):
        stated_us = T + k * 5 * MINUTE_US + clock_error_us
        gateway.take(cuff_numbers(stated_us, "", "a", (120 + k, 70, 88), taken_us=stated_us), now_us)


@pytest.mark.parametrize(("error_us", "taken"), [(-HOUR_US, [-60, 5, 10]), (HOUR_US, [0, 5, 10])], ids=["slow", "fast"])
def test_a_wrong_clock_raises_an_alert_and_is_corrected_once_it_cannot_be_a_queue(gateway, error_us, taken):
    cycle(gateway, error_us, [T + k * 5 * MINUTE_US for k in range(3)])
    assert (minutes_taken(gateway), problems(gateway)) == (taken, ["clock_wrong"] * 3)
    assert "60 min" in gateway.sent(Problem)[0].message


def test_readings_from_a_queue_keep_their_times(gateway):
    cycle(gateway, 0, [T + HOUR_US + k * MINUTE_US for k in range(3)])
    assert minutes_taken(gateway) == [0, 5, 10]


def test_a_clock_within_a_minute_is_left_alone(gateway):
    cycle(gateway, -30 * SECOND_US, [T + k * 5 * MINUTE_US for k in range(3)])
    assert (minutes_taken(gateway), problems(gateway)) == ([-0.5, 4.5, 9.5], [])


AUTUMN_US, SPRING_US = (
    round(datetime(2026, *day, 1, tzinfo=UTC).timestamp()) * SECOND_US for day in [(10, 25), (3, 29)]
)


def zoneless(text, *times_us, zone=None):
    for time_us in times_us:
        local = datetime.fromtimestamp(time_us // SECOND_US, zone or ZoneInfo("Europe/Berlin"))
        text = text.replace(stamp(time_us), local.strftime("%Y%m%d%H%M%S"))
    return text


def test_readings_and_waveforms_keep_their_times_through_the_repeated_hour(gateway):
    minutes = range(-75, 76, 15)
    for k, time_us in enumerate(AUTUMN_US + each * MINUTE_US for each in minutes):
        sent_us = time_us + SECOND_US
        reading = cuff_numbers(sent_us, "", "a", LOW, taken_us=time_us)
        gateway.take(zoneless(reading, time_us, sent_us), sent_us)
        (frame,) = gateway.take(zoneless(pressure_wave(time_us, "", "b", [k] * 200), time_us, sent_us), sent_us)
        assert frame.start_us == time_us
    assert (minutes_taken(gateway, AUTUMN_US), problems(gateway)) == (list(minutes), [])


def test_the_machines_own_zone_has_a_repeated_hour_too(monkeypatch):
    gateway, now_us = Hl7Gateway(), AUTUMN_US + 20 * MINUTE_US
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        gateway.take(zoneless(cuff_numbers(now_us, "", "a"), now_us), now_us)
    time.tzset()
    assert minutes_taken(gateway, AUTUMN_US) == [20]


def test_a_reading_held_through_the_repeated_hour_is_not_new_when_its_time_comes_round_again(gateway):
    taken_us = AUTUMN_US - 30 * MINUTE_US
    for now_us in range(taken_us + 50 * MINUTE_US, taken_us + 2 * HOUR_US, 5 * MINUTE_US):
        gateway.take(zoneless(cuff_numbers(now_us, "", "a", taken_us=taken_us), now_us, taken_us), now_us)
    assert minutes_taken(gateway, AUTUMN_US) == [-30]


@pytest.mark.parametrize(("minutes", "offset"), [(20, "Etc/GMT-1"), (-20, "Etc/GMT-2")], ids=["late", "early"])
def test_a_monitor_that_changes_its_clock_at_another_moment_is_understood_in_the_skipped_hour(gateway, minutes, offset):
    now_us = SPRING_US + minutes * MINUTE_US
    gateway.take(zoneless(cuff_numbers(now_us, "", "a", taken_us=now_us), now_us, zone=ZoneInfo(offset)), now_us)
    assert (minutes_taken(gateway, SPRING_US), problems(gateway)) == ([minutes], [])
