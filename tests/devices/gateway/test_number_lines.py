"""Numbers in the lines of a serial or TCP device."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.support.wards import SECOND_US, START_US
from wardflow.devices import Cuff, Frame, Numbers, decode, encode
from wardflow.devices.gateway.settings import StreamSettings
from wardflow.devices.gateway.sources.number_sender import NumberSender
from wardflow.devices.gateway.sources.sample_lines import SampleLines
from wardflow.devices.messages import Problem
from wardflow.models.measurements import CUFF_PRESSURES, INPUTS

WELL = {"spo2_percent": 96, "pulse_rate_bpm": 72, "temperature_c": pytest.approx(37)}


def reader(**given):
    return SampleLines(StreamSettings(bed="4", **given), "serial-1", lambda reason: None)


def values_in(messages):
    return [each.reading.values for each in messages if isinstance(each, Numbers)]


def problems_in(messages):
    return [(each.kind, each.message) for each in messages if isinstance(each, Problem)]


def feed(lines, line, second):
    return lines.feed(line + b"\r\n", START_US + second * SECOND_US)


@pytest.mark.parametrize(
    ("given", "line"),
    [
        ({}, b"SpO2=96,HR=72,Temp=98.6F"),
        ({}, b"spo2_percent: 96 %; pulse_rate_bpm: 72 bpm; temperature_c: 37,0; RR: ---"),
        ({}, b"SPO2=96% PR=72 TEMP=98.6 \xb0F battery=80"),
        ({}, "Heart rate=72\tPulse=40\tSpO₂=96\tTemp (°F)=98.6".encode()),
        ({"number_units": {"temperature_c": "F"}}, b"SpO2=96,HR=72,Temp=98.6"),
        ({"number_units": {"temperature_c": "F"}}, b"SpO2=96,HR=72,Temp=37C"),
        ({"channels": ["spo2_percent", "skip", "HR", "Temp (F)", "RR"]}, b"7,96,1,72,98.6,"),
        ({"channels": ["spo2_percent", "pulse_rate_bpm", "temperature_c"], "counter": False}, b"96,72,37"),
    ],
)
def test_numbers_by_name_or_by_column(given, line):
    (numbers,) = feed(reader(**given), line, 0)
    assert (numbers.reading.values, numbers.reading.time_us, numbers.source) == (WELL, START_US, "serial-1")


@pytest.mark.parametrize("measurement", INPUTS.values(), ids=INPUTS)
def test_every_measurement_can_be_named(measurement):
    value = round((measurement.lowest + measurement.highest) / 2)
    line = f"{measurement.name}={value}".encode()
    if measurement in CUFF_PRESSURES:
        (cuff,) = feed(reader(), b"cuff_mean_mmhg=%d," % value + line, 0)
        assert getattr(cuff.reading, measurement.name.removeprefix("cuff_")) == value
    else:
        assert values_in(feed(reader(), line, 0)) == [{measurement.name: value}]


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (b"SpO2=127", "oxygen saturation is 127"),
        (b"Temp=98.6", "temperature is 98.6"),
        (b"Temp=310K", "'K' is not a unit"),
        (b"RR=E4", "respiratory rate is not a number"),
    ],
)
def test_an_impossible_value_is_refused_with_its_cause_and_costs_no_other(field, cause):
    messages = feed(reader(), b"HR=72," + field, 0)
    ((kind, text),) = problems_in(messages)
    assert (values_in(messages), kind, cause in text) == ([{"pulse_rate_bpm": 72}], "input_unused", True)


@pytest.mark.parametrize(
    ("given", "line", "cause"),
    [
        ({}, b"etco2=38,fio2=21", "etco2, fio2"),
        ({}, b"96,72", "check the source's `channels`"),
        ({}, b"HR=72*00", "checksum"),
        ({"channels": ["ppg"]}, b"HR=72*00", "checksum"),
        ({"channels": ["spo2_percent", "pulse_rate_bpm"]}, b"41,96", "counter followed by 2 values"),
    ],
)
def test_a_line_of_which_nothing_can_be_used_says_so(given, line, cause):
    (problem,) = feed(reader(**given), line, 0)
    assert (problem.kind, cause in problem.message) == ("input_unused", True)


def test_numbers_among_samples_come_once_a_second_before_their_frame():
    lines = reader(channels=["ppg", "spo2_percent"], rate_hz=100)
    messages = lines.feed(b"".join(b"%d,%d,%d\n" % (k, k, 96 - k // 150) for k in range(200)), START_US)
    assert [type(each) for each in messages] == [Numbers, Frame, Numbers, Frame]
    assert values_in(messages) == [{"spo2_percent": 96}, {"spo2_percent": 95}]
    assert (messages[2].reading.time_us, len(messages[3].waveforms)) == (messages[3].end_us, 1)


def test_what_a_monitor_only_holds_counts_once_and_a_steady_pulse_every_time():
    lines = reader()
    messages = [m for minute in range(0, 60, 5) for m in feed(lines, b"HR=72,Temp=37.2,SYS=120,DIA=70", 60 * minute)]
    assert values_in(messages) == [{"pulse_rate_bpm": 72, "temperature_c": 37.2}] + [{"pulse_rate_bpm": 72}] * 11
    assert [each.reading.systolic_mmhg for each in messages if isinstance(each, Cuff)] == [120]


def test_a_cuff_reading_that_a_python_source_repeats_beside_other_numbers_counts_once():
    sender = NumberSender("4", "python-1", print)
    sent = [sender.send({"spo2_percent": 96, "cuff_mean_mmhg": 80}, k * SECOND_US) for k in range(2)]
    assert [len(numbers.reading.values) for (numbers,) in sent] == [2, 1]


def test_a_probes_temperature_and_the_next_rounds_count_though_unchanged():
    probe = reader()
    sent = [feed(probe, b"Temp=37.%d" % min(minute, 3), 60 * minute) for minute in range(8)]
    thermometer = reader()
    sent += [feed(thermometer, b"Temp=37", 4 * 3600 * each) for each in range(2)]
    assert all(sent)


def test_a_spot_check_that_is_sent_again_on_connecting_is_not_new():
    lines = reader()
    feed(lines, b"SpO2=96", 0)
    lines.connect(START_US + 3600 * SECOND_US)
    assert (feed(lines, b"SpO2=96", 3601), len(feed(lines, b"SpO2=96", 7200))) == ([], 1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"channels": ["etco2"]}, "'etco2' is not a channel"),
        ({"channels": ["HR", "pulse_rate_bpm"]}, "same role"),
        ({"channels": ["ppg"], "counter": False}, "needs its counter"),
        ({"number_units": {"temperature_c": "K"}}, "'K' is not a unit of the temperature"),
        ({"number_units": {"warmth": "F"}}, "names 'warmth'"),
    ],
)
def test_a_mistake_in_the_settings_is_named(given, cause):
    with pytest.raises(ValidationError, match=cause):
        reader(**given)


WORDS = [
    b"HR",
    b"Temp",
    b"SYS",
    b"MAP",
    b"=",
    b"=",
    b":",
    b",",
    b" ",
    b"\n",
    b"72",
    b"-1",
    b"9" * 400,
    b"inf",
    b"F",
    b"(",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS) | st.binary(max_size=2), max_size=30).map(b"".join), st.booleans())
def test_any_bytes_give_valid_messages(line, has_columns):
    lines = reader(channels=["HR", "MAP"], counter=False) if has_columns else reader()
    assert all(decode(encode(message)).bed == "4" for message in feed(lines, line, 0))
