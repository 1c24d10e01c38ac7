"""How HL7 messages become wardflow's messages. These tests use no sockets."""

import hl7
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.hl7_messages import adt, cuff_numbers, message, observed, obx, pressure_wave, stamp, who
from tests.support.wards import SECOND_US, START_US, watch
from wardflow.devices import Admit, Cuff, Frame, SetBaseline, decode, encode
from wardflow.devices.gateway.settings import Hl7Settings
from wardflow.devices.gateway.sources.mllp import MAX_MESSAGE_BYTES, BlockReader
from wardflow.devices.hl7.census import Census
from wardflow.devices.hl7.feed import Hl7Feed
from wardflow.devices.hl7.text import Hl7Error, acknowledgement, parse
from wardflow.devices.messages import Problem
from wardflow.models import CuffReading, MonitorSettings
from wardflow.streams.beds.bed_set import BedSet

T = START_US


def take(*texts, census=None, **options):
    feed = Hl7Feed(Hl7Settings(type="hl7", **options), census or Census())
    results = [feed.take(parse(text.encode()), T) for text in texts]
    return [each for result in results for each in result.messages], [str(m.error) for m in results if m.error]


# Patient 1 is in bed a with a baseline of 101, and patient 2 in bed b with 102. A new baseline is 88.
STORIES = {
    "transfer": ([("A02", 1, "c")], {"b": 102, "c": 101}),
    "transfer sent twice": ([("A02", 1, "c")] * 2, {"b": 102, "c": 101}),
    "transfer cancelled": ([("A02", 1, "c"), ("A12", 1, "a")], {"a": 101, "b": 102}),
    "transfer to another unit": ([("A02", 1, "ICU^^9")], {"b": 102}),
    "swap": ([("A17", 1, "b", who(2, "a"))], {"a": 102, "b": 101}),
    "swap as two transfers": ([("A02", 1, "b"), ("A02", 2, "a")], {"a": 102, "b": 101}),
    "discharge": ([("A03", 1, "a")], {"b": 102}),
    "discharge cancelled": ([("A03", 1, "a"), ("A13", 1, "a")], {"a": 101, "b": 102}),
    "discharge cancelled, to another bed": ([("A03", 1, "a"), ("A13", 1, "c")], {"b": 102, "c": 101}),
    "readmission": ([("A03", 1, "a"), ("A01", 1, "a")], {"a": 88, "b": 102}),
    "admission cancelled": ([("A11", 1, "a")], {"b": 102}),
    "admission with no discharge before it": ([("A01", 3, "a")], {"a": 88, "b": 102}),
    "the last patient's discharge comes late": ([("A01", 3, "a"), ("A03", 1, "a")], {"a": 88, "b": 102}),
    "merge, then transfer": ([("A40", 9, "", "MRG|1^^^HOSP"), ("A02", 9, "c")], {"b": 102, "c": 101}),
    "an update that names an old bed": ([("A08", 1, "b")], {"a": 101, "b": 102}),
    "a visit to a clinic": ([("A04", 1, "XRAY^^")], {"a": 101, "b": 102}),
}


@pytest.mark.parametrize("story", STORIES)
def test_state_follows_the_patient(story):
    events, expected = STORIES[story]
    ward, stored = BedSet(MonitorSettings()), b""
    for k, (trigger, *rest) in enumerate([("A01", 1, "a"), ("A01", 2, "b"), *events]):
        census = Census.load(stored)  # as if the gateway restarted between any two
        messages, errors = take(adt(trigger, T + k * SECOND_US, *rest), census=census, units=["w"])
        stored, baselines = census.dump(), [SetBaseline(f"W-{'ab'[k]}", 101 + k)] if k < 2 else []
        assert errors + watch([(T + k * SECOND_US, each) for each in messages + baselines], ward).refusal == []
    later_us, occupied = T + 20 * SECOND_US, [name for name, bed in ward.beds.items() if not bed.left_us]
    rows = [ward.apply(Cuff(name, CuffReading(later_us, 120, 70, 88)), later_us).vitals[-1] for name in occupied]
    assert {row.bed[2:]: row.baseline_mean_mmhg for row in rows} == expected


def test_a_new_visit_is_a_new_encounter_and_another_visits_discharge_is_ignored():
    first, left, second = take(
        adt("A01", T, 1, "a", visit="v1"), adt("A03", T, 1, "a", visit="clinic"), adt("A01", T, 1, "a", visit="v2")
    )[0]
    assert first.encounter == left.encounter != second.encounter


def test_no_patient_number_is_kept_or_passed_on():
    census = Census()
    messages, _ = take(adt("A01", T, "MRN4711", "a", visit="VISIT42"), census=census)
    assert not any(text in census.dump() + encode(messages[0]) for text in (b"MRN4711", b"VISIT42", b"Doe"))


def test_with_no_adt_feed_a_change_of_the_monitors_patient_is_an_admission():
    messages, _ = take(*(pressure_wave(T + k * SECOND_US, patient, "a", [90] * 200) for k, patient in enumerate("112")))
    assert [type(each) for each in messages] == [Admit, Frame, Frame, Admit, Frame]
    assert messages[3].time_us == messages[4].start_us


def test_a_monitor_that_lags_the_adt_feed_does_not_bring_the_last_patient_back():
    wave = pressure_wave(T, 1, "a", [90] * 200)
    messages, _ = take(wave, adt("A01", T, 2, "a"), wave, pressure_wave(T, 2, "a", [90] * 200))
    assert [type(each) for each in messages] == [Admit, Frame, Admit, Frame, Frame]


@pytest.mark.parametrize("taken_us", [T, None], ids=["dated once", "dated afresh"])
def test_a_reading_that_the_monitor_repeats_counts_once(taken_us):
    texts = [cuff_numbers(T + k * 30 * SECOND_US, "", "a", taken_us=taken_us) for k in range(20)]
    assert take(*texts) == ([Cuff("W-a", CuffReading(T, 120, 70, 88))], [])


def test_kilopascals_are_converted_and_a_missing_mean_is_worked_out():
    ((_, reading, _),) = [(m.bed, m.reading, m.source) for m in take(cuff_numbers(T, "", "a", (16, 8), "kPa"))[0]]
    assert (reading.systolic_mmhg, reading.mean_mmhg) == pytest.approx((120, 80), abs=0.1)


def test_a_value_that_the_monitor_marks_invalid_is_no_reading():
    assert take(cuff_numbers(T, "", "a").replace("|R|", "|X|"), cuff_numbers(T, "", "a", (-100,) * 3)) == ([], [])


def test_a_time_without_a_zone_is_in_the_sites_zone():
    (frame,), _ = take(pressure_wave(T, "", "a", [90] * 200).replace("+0000", ""), timezone="Europe/Berlin")
    assert frame.start_us == T - 3600 * SECOND_US


def test_a_sites_own_waveform_with_a_period_and_an_invalid_marker():
    rows = [
        f"OBR|1||||||{stamp(T)}",
        "OBX|1|NM|0^MDC_ATTR_TIME_PD_SAMP^MDC||5|264338^MDC_DIM_MILLI_SEC^MDC",
        "OBX|2|NA|9001^RING^99LOCAL||1^-32768^^4",
        "OBX|3|NM|0^MDC_EVT_DATA_INVALID^MDC||-32768||||||X",
    ]
    (frame,), _ = take(message("ORU^R01", T, who("", "Bay\\S\\2^1^\\F\\"), *rows), codes={"9001": "pvdf"})
    assert (frame.bed, frame.waveforms[0].role, frame.waveforms[0].rate_hz) == ("Bay^2-1-|", "pvdf", 200)
    np.testing.assert_array_equal(frame.waveforms[0].samples, [1, np.nan, np.nan, 4])


WAVE = pressure_wave(T, "", "a", [90] * 200)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WAVE.replace("266016^MDC_DIM_MMHG^MDC", "mV"), "no unit of mmHg"),
        (WAVE.replace("|200|", "|20|"), "outside 50 to 2000 Hz"),
        (WAVE.replace("720^", "Doe^", 1), "not a list of numbers"),
        (WAVE.replace("W^^a", ""), "PV1-3 names no bed"),
        (WAVE.replace("W^^a", "W^^" + "a" * 99), "1 to 64 printable"),
        (WAVE.replace(stamp(T), "yesterday"), "OBR-7 is not a time"),
        (pressure_wave(T, "", "a", [90] * 20_000), "one sample to 60 s"),
        (cuff_numbers(T, "", "a", (60, 120, 80)), "incomplete or impossible"),
        (adt("A01", T, "", "a"), "PID-3 has no patient number"),
        (message("ORM^O01", T), "neither ADT nor ORU"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_bad_message_is_refused_and_shown_on_its_bed_with_its_cause_and_no_patient_data(text, cause):
    messages, (error,) = take(text)
    assert (cause in error, "Doe" in error) == (True, False)
    has_bed = "ORU" in text and "PV1-3" not in error
    assert [(type(each), error in each.message) for each in messages] == [(Problem, True)] * has_bed


def test_an_acknowledgement_is_addressed_back_and_keeps_its_text_as_text():
    header = parse(WAVE.encode())[0]
    answer = hl7.parse(acknowledgement(header, Hl7Error(102, "a|b^c~d\\e&f\rMSA|AA")).decode())
    assert [str(segment[0]) for segment in answer] == ["MSH", "MSA", "ERR"]
    assert [answer[key] for key in ("MSH.3", "MSH.5", "MSA.1", "MSA.2")] == ["WARDFLOW", "APP", "AE", header.raw(10)]
    assert answer["ERR.8"] == "a|b^c~d\\e&f MSA|AA"


SEEDS = [pressure_wave(T, 1, "a", [90] * 3), cuff_numbers(T, 1, "a", taken_us=T), adt("A40", T, 1, "a", "MRG|2")]
SEEDS += [adt("A02", T, 1, "a"), observed(T, obx("150364^T", 99, "F", T), obx("7", 1), obx("3150-0", 40), bed="^^&2")]
SEEDS += [observed(T, obx("77^x", 1), obx("85354-9", "^9^/^5", "kPa", kind="SN"), obx("67775-7", "A"), patient=1)]
SEEDS += [observed(T, obx("77^x", 1))]
AWKWARD_BYTES = [
    *(bytes([c]) for c in b"|^~\\&\r\x00\xff"),
    b"",
    b"1e999",
    b"nan",
    b"-1",
    b"9" * 400,
    b"\\X00\\",
    b"\\XFF\\",
]


@settings(max_examples=1500)
@given(
    st.sampled_from(SEEDS),
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 9), st.sampled_from(AWKWARD_BYTES) | st.binary(max_size=9)),
        max_size=4,
    ),
)
def test_any_bytes_give_messages_or_a_named_error(seed, edits):
    data = seed.encode()
    for at, length, new in edits:
        data = data[:at] + new + data[at + length :]
    try:
        segments = parse(data)
    except Hl7Error as error:
        answer = acknowledgement(None, error)
    else:
        messages, error, _ = Hl7Feed(Hl7Settings(type="hl7"), Census()).take(segments, T)
        assert [decode(encode(each)).bed for each in messages] == [each.bed for each in messages]
        answer = acknowledgement(segments[0], error)
    assert parse(answer)[1].text(1) in ("AA", "AE", "AR")


@given(st.lists(st.binary().map(lambda data: b"M" + data.translate(None, b"\x0b\x1c"))), st.integers(1, 50))
def test_blocks_are_found_however_the_bytes_are_cut(contents, size):
    data, blocks = b"".join(b"\x0b" + content + b"\x1c\r" for content in contents), BlockReader()
    assert [block for at in range(0, len(data), size) for block in blocks.feed(data[at : at + size])] == contents
    assert not blocks.pending


def test_a_block_without_end_is_refused_at_the_limit():
    with pytest.raises(Hl7Error, match="over 1048576 bytes"):
        list(BlockReader().feed(b"\x0b" + b"M" * MAX_MESSAGE_BYTES))
