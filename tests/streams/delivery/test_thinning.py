"""Which rows of numbers go to a destination that wants vitals only every `vitals_s`."""

import pytest
from msgspec.structs import replace

from tests.support.alerts import destination
from tests.support.vitals import numbers, row
from wardflow.streams.delivery.routing import Router
from wardflow.streams.ward_names import WardNames


def sent(rows, vitals_s=60):
    settings = destination({"name": "record", "type": "fhir", "vitals_s": vitals_s, "url": "http://127.0.0.1:1"})
    router = Router(settings, WardNames({}))
    return [each.time_s for each in rows if router.route_vitals(each)]


def stream(times_s, **columns):
    return [numbers(time_s, spo2_percent=96, news2=0, on_oxygen=False, **columns) for time_s in times_s]


@pytest.mark.parametrize("step_s", [1, 2, 7])
def test_a_fast_monitor_is_sent_once_an_interval_though_no_row_falls_on_the_minute(step_s):
    assert [time_s // 60 for time_s in sent(stream(range(1, 600, step_s)))] == list(range(10))


def test_a_monitor_at_the_destinations_pace_loses_nothing_to_jitter():
    times_s = [60 * minute + (1 if minute % 2 else -1) for minute in range(1, 30)]
    assert sent(stream(times_s)) == times_s


def test_a_monitor_once_a_minute_is_thinned_once_it_is_known_to_stream():
    assert sent(stream(range(7, 2000, 60)), vitals_s=900) == [7, 67, 127, 187, 907, 1807]


@pytest.mark.parametrize("vitals_s", [60, 3600])
@pytest.mark.parametrize(
    "rare",
    [
        {"temperature_c": 38.4},
        {"source": "hand", "spo2_percent": 91},
        {"source": "hand", "consciousness": "voice"},
        {"cuff_systolic_mmhg": 80},
    ],
)
def test_a_spot_check_among_a_stream_is_always_sent_and_so_is_its_repeat(rare, vitals_s):
    rows = {each.time_s: each for each in stream(range(1, 1500))}
    times_s = [131, 152, 1207]
    rows |= {time_s: numbers(time_s, **rare) for time_s in times_s}
    assert [time_s for time_s in sent(rows.values(), vitals_s) if time_s % 60] == [1, *times_s]


def test_every_round_is_sent():
    times_s = [17, 14_431, 15_100, 28_999]
    assert sent(stream(times_s), vitals_s=3600) == times_s


def test_a_change_of_oxygen_is_sent_at_once():
    rows = [numbers(time_s, on_oxygen=time_s >= 33) for time_s in range(1, 70)]
    assert sent(rows) == [1, 33, 60]


def test_each_bed_and_each_patient_is_thinned_alone():
    rows = [*stream([1, 2]), *stream([3], bed="other"), *stream([4]), *stream([5], encounter="next")]
    assert sent(rows) == [1, 3, 5]


def test_a_score_that_the_waveforms_schedule_misses_is_sent_by_itself():
    rows = [
        row(time_s, pulse_rate_bpm=70, pulse_source="ppg", news2=1 if time_s % 10 == 3 else None)
        for time_s in range(1, 130)
    ]
    assert sent(rows) == [60, 63, 120, 123]


def test_thinning_starts_afresh_if_a_patients_seconds_do():
    again = [replace(each, time_s=each.time_s - 500) for each in stream(range(501, 570))]
    assert sent([*stream([499]), *again]) == [499, 1, 60]


def test_rows_that_a_worker_repeats_are_not_sent_again():
    rows = stream(range(1, 200))
    assert sent([*rows[:150], *rows[100:]]) == sent(rows)
