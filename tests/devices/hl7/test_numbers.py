"""Which numbers are taken from a monitor's rows, in which unit, and at what time."""

import pytest
from pydantic import ValidationError

from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import adt, message, observed, obx, stamp, who
from tests.support.wards import SECOND_US, START_US
from wardflow.devices import Cuff, Frame, Numbers
from wardflow.devices.messages import Problem
from wardflow.models import CuffReading
from wardflow.models.measurements import CUFF_PRESSURES, INPUTS

T, MINUTE_US, HOUR_US = START_US, 60 * SECOND_US, 3600 * SECOND_US
PULSE, SPO2, RESP, TEMP = "pulse_rate_bpm", "spo2_percent", "respiratory_rate_per_min", "temperature_c"
NUMBERS = [each for each in INPUTS.values() if each not in CUFF_PRESSURES]


def taken(*rows, sender="APP", **options):
    gateway = Hl7Gateway(**options)
    gateway.take(observed(T, *rows, sender=sender))
    return gateway


def values(gateway):
    return {name: round(value, 1) for each in gateway.sent(Numbers) for name, value in each.reading.values.items()}


def problems(gateway):
    return [each.kind for each in gateway.sent(Problem)]


@pytest.mark.parametrize("measurement", NUMBERS, ids=lambda each: each.name)
def test_every_code_in_the_table_is_read(measurement):
    value = round((measurement.lowest + measurement.highest) / 2)
    rows = [obx(f"{code}^MDC", value, f"{measurement.unit.mdc}^MDC") for code in measurement.mdc]
    rows += [obx(f"{code}^LN", value, f"{measurement.unit.ucum}^^UCUM") for code in measurement.loinc]
    assert [values(taken(row)) for row in rows] == [{measurement.name: value}] * len(rows)


# Each maker's codes for pulse, saturation, breathing, temperature, a line's mean, and a cuff's systolic and diastolic
MAKERS = {
    "^SureSignsVS": (
        "0002-4182^HR^MDIL,0002-4BB8^SpO2^MDIL,0002-5000^Resp^MDIL,0002-f0c7^Temp1^MDIL,0002-4a17^ABPm^MDIL,"
        "0002-4a05^NBPs^MDIL,0002-4a06^NBPd^MDIL",
        "0004-0aa0^^MDIL,0004-0220^^MDIL,0004-0ae0^^MDIL,0004-17a0^^MDIL" + ",0004-0f20^^MDIL" * 3,
    ),
    "NIHON KOHDEN": (
        "001000^VITAL HR,007000^VITAL SpO2,004073^RR/CO2,014000^VITAL TRECT,044002^ART-M,009000^NIBP SYS,009001",
        "bpm,%,/min,C,mmHg,mmHg,mmHg",
    ),
    "relay for Edan": (
        "131072^ECG_HR^EHC,327680^SPO2_SPO2^EHC,^RESP_RR^EHC,458752^TEMP_T1^EHC,^ART_MEAN^EHC,393216^^EHC,393217^^EHC",
        "bpm,%,rpm,℃,mmHg,mmHg,mmHg",
    ),
    "Mindray": ("101^HR,160^SpO2,151^RR,200^T1,501^ART-Mean,170^Sys,171^Dia", ",,,,,,"),
    "GE_GATEWAY": ("^HR,^SPO2-%,RR,TEMP,^ART-M,NBP-S,NBP-D", "beats/min,%,breaths/min,Cel,mm(hg),mm(hg),mm(hg)"),
    "records": (
        "364075005^^SCT,431314004^^SCT,X^^L^9279-1^^LN,386725007^^SCT,76214-6^^LN,271649006^^SCT,271650006^^SCT",
        "/min,%,/min,Cel,mm[Hg],mm[Hg],mm[Hg]",
    ),
}


@pytest.mark.parametrize("sender", MAKERS)
def test_a_makers_own_codes_give_numbers_and_a_cuff_reading_from_one_message(sender):
    codes, units = (text.split(",") for text in MAKERS[sender])
    gateway = taken(*map(obx, codes, (170, 72, 36, 38.5, 61, 82, 46), units), sender=sender)
    assert values(gateway) == {PULSE: 170, SPO2: 72, RESP: 36, TEMP: 38.5, "mean_mmhg": 61}
    assert ([each.reading for each in gateway.sent(Cuff)], gateway.errors) == ([CuffReading(T, 82, 46, 58)], [])


@pytest.mark.parametrize(
    ("sender", "row", "is_pulse"),
    [
        ("", obx("101^HR", 80), True),
        ("", obx("101^心率", 80, path="2101"), True),
        ("Mindray", obx("101", 80), True),
        ("APP", obx("101", 80), False),
        ("APP", obx("101^Glucose", 80), False),
        ("EDAN", obx("101^Weight", 80, path="2101"), False),
        ("MINDRAY_EGATEWAY", obx("101^MNDRY_OTHER^99MNDRY", 80), False),
        ("APP", obx("001000^Order", 80), False),
        ("APP", obx("131072^Other", 80), False),
        ("GE", obx("PR", 160, "ms"), False),
        ("GE", obx("PR", 160), False),
    ],
)
def test_a_short_code_counts_only_when_something_shows_whose_it_is(sender, row, is_pulse):
    assert values(taken(row, sender=sender)) == ({PULSE: 80} if is_pulse else {})


@pytest.mark.parametrize(
    "row",
    [
        obx("150388^MDC_TEMP_SKIN^MDC", 31, "Cel"),
        obx("150344^Tskin^MDC", 31, "Cel"),
        obx("150344^MDC_TEMP^MDC", 31, "Cel") + "||||||^Skin",
        obx("0002-f0c6^Tamb^MDIL", 31, "Cel"),
        obx("011000^Tskin", 31, "C"),
        obx("150087^MDC_PRESS_BLD_VEN_CENT_MEAN^MDC", 9, "mmHg"),
        obx("150047^MDC_PRESS_BLD_ART_PULM_MEAN^MDC", 15, "mmHg"),
        obx("504^PA-Mean", 15, path="2117"),
    ],
)
def test_other_temperatures_and_pressures_are_not_the_bodys_or_the_lines(row):
    assert [values(taken(row, sender=sender)) for sender in ("NIHON KOHDEN", "Mindray")] == [{}, {}]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (obx("150364", 101.3, "266560^MDC_DIM_FAHR^MDC"), {TEMP: 38.5}),
        (obx("150364", 101.3, "[degF]"), {TEMP: 38.5}),
        (obx("150364", 101.3, "0004-1140^^MDIL"), {TEMP: 38.5}),
        (obx("150364", "38,5", "\\XB0\\C"), {TEMP: 38.5}),
        (obx("150364", "101.3 °F", kind="ST"), {TEMP: 38.5}),
        (obx("150364", 38.5), {TEMP: 38.5}),
        (obx("150039", 8, "kPa"), {"mean_mmhg": 60}),
        (obx("150039", 0, "mmHg"), {"mean_mmhg": 0}),
        (obx("1^MNDRY_PRESS_BLD_ART_RADIAL_MEAN^99MNDRY", 60, "mmHg"), {"mean_mmhg": 60}),
        (obx("150456", "^91", "%", kind="SN"), {SPO2: 91}),
        (obx("150456", "=^91", "%", kind="SN"), {SPO2: 91}),
        (obx("0^MDC_PULS_OXIM_SAT_O2^MDC", " 91 ", "%", kind="ST"), {SPO2: 91}),
    ],
)
def test_values_are_read_as_senders_write_them(row, expected):
    gateway = taken(row)
    assert (values(gateway), gateway.errors) == (expected, [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (obx("150456", 140, "%"), "oxygen saturation is 140, outside the possible range"),
        (obx("150364", 98.6, "Cel"), "temperature is 98.6"),
        (obx("150364", 37, "K"), "not one for the temperature"),
        (obx("150364", 37, "268192^MDC_DIM_FAHR"), "not one for the temperature"),
        (obx("150364", "37 F", "Cel", kind="ST"), "not one for the temperature"),
        (obx("150039", 80, "cm[H2O]"), "not one for the mean pressure"),
        (obx("150039", 12), "has no unit"),
        (obx("151562", 20, "Hz"), "not one for the respiratory rate"),
        (obx("150456", "<^50", "%", kind="SN"), "not a plain number"),
        (obx("150456", "9_0", "%"), "not a plain number"),
        (obx("150456", 90, "%") + "yesterday", "OBX-14 is not a time"),
        (obx("67775-7", "sleepy", kind="ST"), "not one of A, C, V, P and U"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause_and_the_rest_is_kept(row, cause):
    gateway = taken(row, obx("147842", 80, "bpm"))
    (problem,) = gateway.sent(Problem)
    assert (values(gateway), problem.kind, len(gateway.errors)) == ({PULSE: 80}, "input_unused", 1)
    assert cause in problem.message


@pytest.mark.parametrize("code", ["149530", "150456", "150364", "150488", "150021"])
def test_markers_for_no_value_raise_nothing(code):
    rows = [obx(code, marker) for marker in ("", '""', "---", "-?-", 0, -1, "-100.00", 32767, 3276.7, 8388607)]
    rows += [obx(code, 30, flags="INV"), obx(code, 30, flags="H~NAV"), obx(code, 30, status="X")]
    gateway = taken(*rows, obx("52^Height", 169))
    assert (gateway.messages, gateway.errors) == ([], [])


def test_a_heart_rate_of_zero_is_announced_and_does_not_cost_the_other_values():
    gateway = taken(obx("147842", 0), obx("150456", 91))
    (problem,) = gateway.sent(Problem)
    assert "heart rate is 0, so check the patient" in problem.message
    assert [each.reading.values for each in gateway.sent(Numbers)] == [{SPO2: 91}]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("ecg", "expected"), [(90, 90), (-100, 70), (900, 70)])
def test_the_best_code_with_a_possible_value_is_used(order, ecg, expected):
    rows = [obx("149546", 60, "bpm"), obx("149530", 70, "bpm"), obx("147842", ecg, "bpm")][::order]
    assert [each.reading.values for each in taken(*rows).sent(Numbers)] == [{PULSE: expected}]


@pytest.mark.parametrize(("first", "expected"), [(37, 37), (22, 33)])
def test_of_two_probes_the_first_is_used_unless_it_is_off_the_patient(first, expected):
    gateway = taken(obx("150344", first, "Cel", path="1.2.1"), obx("150344", 33, "Cel", path="1.2.2"))
    assert ([each.reading.values for each in gateway.sent(Numbers)], gateway.errors) == ([{TEMP: expected}], [])


@pytest.mark.parametrize(
    "row", [obx("85354-9", "82/46 (58)", "mmHg", kind="ST"), obx("150020", "^82^/^46", "mmHg", kind="SN")]
)
def test_a_whole_cuff_reading_in_one_row(row):
    assert [each.reading for each in taken(row).sent(Cuff)] == [CuffReading(T, 82, 46, 58)]


@pytest.mark.parametrize(
    ("rows", "on_oxygen", "consciousness"),
    [
        ([obx("3151-8", 2, "L/min"), obx("67775-7", "LA17108-4^Verbal^LN", kind="CWE")], True, "voice"),
        ([obx("3151-8", 0, "L/min"), obx("1104441000000107", "A", kind="ST")], False, "alert"),
        ([obx("3150-0", 21, "%"), obx("67775-7", "130987000^^SCT", kind="CE")], False, "confused"),
        ([obx("3150-0", 21, "%"), obx("3151-8", 2, "L/min")], True, None),
        ([obx("3151-8", 0, "L/min"), obx("3150-0", 0.4)], True, None),
        ([obx("722742002", "Y", kind="ID")], False, None),
        ([obx("152196", 21, "%"), obx("67775-7", "U", kind="ST")], None, "unresponsive"),
    ],
)
def test_oxygen_and_consciousness(rows, on_oxygen, consciousness):
    (numbers,) = taken(*rows).sent(Numbers)
    assert (numbers.reading.on_oxygen, numbers.reading.consciousness) == (on_oxygen, consciousness)


def test_a_sites_map_adds_codes_and_overrides_the_built_in_ones():
    codes = {
        "7^Sat^L": SPO2,
        "8^Sys": "cuff_systolic_mmhg",
        "Dia": "cuff_diastolic_mmhg",
        "150344": "skip",
        "O2": "on_oxygen",
    }
    rows = [obx("7^Sat^L", 88), obx("8^Other", 9), obx("8^Sys", 82), obx("^Dia", 46), obx("150344", 30), obx("O2", 4)]
    gateway = taken(obx("150456", 99, "%"), *rows, codes=codes)
    assert (values(gateway), gateway.sent(Numbers)[0].reading.on_oxygen) == ({SPO2: 88}, True)
    assert [each.reading for each in gateway.sent(Cuff)] == [CuffReading(T, 82, 46, 58)]


@pytest.mark.parametrize(
    ("codes", "cause"),
    [
        ({"1": "news2"}, "use one of pulse_rate_bpm"),
        ({"": SPO2}, "would match no row"),
        ({"1^a^b^c": SPO2}, "would match no row"),
    ],
)
def test_an_entry_that_would_do_nothing_is_refused(codes, cause):
    with pytest.raises(ValidationError, match=cause):
        Hl7Gateway(codes=codes)


def test_a_waveforms_role_for_a_known_number_still_loads_and_the_number_is_read():
    (numbers,) = taken(obx("150456", 91), codes={"150456": "ppg"}).sent(Numbers)
    assert numbers.reading.values == {SPO2: 91}


@pytest.mark.parametrize(("row", "target"), [(obx("9", 80), "cuff"), (obx("9", "1^2", kind="NA"), SPO2)])
def test_an_entry_that_does_not_fit_the_row_says_so(row, target):
    (problem,) = taken(row, codes={"9": target}).sent(Problem)
    assert "`codes` makes 9 a" in problem.message


def test_the_perfusion_index_is_a_number_beside_the_waveform():
    pleth = [obx("150452", "^".join(["5"] * 100), kind="NA"), obx("0^MDC_ATTR_SAMP_RATE", 100)]
    gateway = taken(obx("150488", 3, "%"), *pleth)
    (frame,) = gateway.sent(Frame)
    assert (values(gateway), [each.role for each in frame.waveforms]) == ({"perfusion_index_percent": 3}, ["ppg"])


def test_each_number_has_its_own_time_or_its_parent_rows():
    module = obx("69642^MDC_DEV_ANALY_SAT_O2_VMD", "", kind="", path="1.3.0.0", status="X", taken_us=T - MINUTE_US)
    rows = [
        obx("150456", 91, path="1.3.1.1"),
        obx("151562", 20, path="1.30.1.1"),
        obx("150364", 37, taken_us=T - HOUR_US),
    ]
    gateway = taken(module, *rows)
    times = [(each.reading.time_us, *each.reading.values) for each in gateway.sent(Numbers)]
    assert (times, problems(gateway)) == ([(T - HOUR_US, TEMP), (T - MINUTE_US, SPO2), (T, RESP)], [])


def test_a_monitor_that_gives_no_location_reaches_the_bed_of_the_patient_whom_it_names():
    gateway = Hl7Gateway()
    (admission,) = gateway.take(adt("A01", T, 1, "a"))
    (numbers,) = gateway.take(message("ORU^R01", T + MINUTE_US, "PID|||1", obx("150456", 91)))
    assert (numbers.bed, numbers.encounter) == ("W-a", admission.encounter)
    assert gateway.take(message("ORU^R01", T + MINUTE_US, "PID|||2", obx("150456", 91))) == []


def test_another_patients_numbers_carry_that_patients_encounter_and_bed():
    gateway = Hl7Gateway()
    gateway.take(adt("A01", T, 1, "a"))
    (other,) = gateway.take(adt("A01", T, 2, "b"))
    (numbers,) = gateway.take(observed(T + MINUTE_US, obx("150456", 91), patient=2))
    assert (numbers.bed, numbers.encounter, numbers.home_bed) == ("W-a", other.encounter, "W-b")


@pytest.mark.parametrize(("error_us", "minutes"), [(-HOUR_US, [-60, 1, 2]), (HOUR_US, [0, 1, 2])])
def test_a_wrong_clock_is_raised_and_corrected(error_us, minutes):
    gateway = Hl7Gateway()
    for now_us in range(T, T + 3 * MINUTE_US, MINUTE_US):
        gateway.take(observed(now_us + error_us, obx("150456", 91)), now_us)
    assert [(each.reading.time_us - T) / MINUTE_US for each in gateway.sent(Numbers)] == minutes
    assert set(problems(gateway)) == {"clock_wrong"}


def test_numbers_in_the_wrong_zone_raise_clock_wrong():
    assert problems(taken(obx("150456", 91, taken_us=T - 5 * HOUR_US))) == ["clock_wrong"]


def test_a_message_with_no_known_code_raises_input_unused_for_as_long_as_it_comes():
    gateway = Hl7Gateway()
    for second in range(120):
        gateway.take(observed(T + second * SECOND_US, obx("7701^Puls^99ACME", 170), obx("7702^\x1b", 72)))
    assert (problems(gateway), gateway.errors) == (["input_unused"] * 4, [])
    assert "7701 (Puls), 7702" in gateway.sent(Problem)[0].message
    assert "7701" in gateway.warnings[0]


def test_a_long_list_of_unknown_codes_is_cut_short():
    (problem,) = taken(*(obx(f"{70_000 + k}^Something", 1) for k in range(200))).sent(Problem)
    assert problem.message.endswith(" more.")


ECG = [obx("131330^MDC_ECG_ELEC_POTL_II^MDC", "1^2^3", kind="NA"), obx("0^MDC_ATTR_SAMP_RATE^MDC", 500)]


@pytest.mark.parametrize("restarting", [False, True])
def test_routine_messages_between_usable_ones_raise_nothing(restarting):
    gateway = Hl7Gateway(restarting)
    for time_us in range(T, T + 6 * HOUR_US, 20 * MINUTE_US):
        gateway.take(observed(time_us, obx("150456", 97)))
        gateway.take(observed(time_us + MINUTE_US, *ECG, sender="WAVES"))
        gateway.take(message("ORU^R40", time_us, who("", "a"), obx("147842", 155)))
        gateway.take(message("ORU^R01", time_us, who("", "a"), f"OBR||||196616|||{stamp(T)}", obx("147842", 155)))
    assert (problems(gateway), values(gateway)) == ([], {SPO2: 97})
    (problem,) = gateway.take(observed(T + 12 * HOUR_US, *ECG))
    assert problem.message.endswith("131330 (MDC_ECG_ELEC_POTL_II).")


@pytest.mark.parametrize(("sender", "count"), [("APP", 1), ("OTHER", 10)])
def test_unknown_numbers_on_a_working_bed_are_reported_once_unless_their_sender_is_never_understood(sender, count):
    gateway = Hl7Gateway()
    for time_us in range(T, T + 10 * MINUTE_US, MINUTE_US):
        gateway.take(observed(time_us, obx("150456", 97)))
        gateway.take(observed(time_us, obx("220^CO2", 38), sender=sender))
    assert problems(gateway) == ["input_unused"] * count
