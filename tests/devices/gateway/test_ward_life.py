"""Late, held and misnamed values, from an MLLP socket to the board of `wardflow ward`."""

import signal
import struct
from datetime import UTC, datetime

import pytest

from deploy.local.process import free_port
from evaluation.support.commands import Commands, wait_for
from tests.support.hl7_messages import adt, connect, cuff_numbers, message, observed, obx, pulse_wave, send, stamp, who
from tests.support.wards import SECOND_US
from wardflow.devices.infra.clock import now_us

pytestmark = pytest.mark.server

LOW, USUAL = (68, 38, 48), (120, 70, 88)
TIMEOUT_S = 15


def ago(seconds):
    return (now_us() // SECOND_US - seconds) * SECOND_US


def zone_file(change_s):
    """A zone whose clocks go back from UTC+1 to UTC at this Unix time."""
    header = b"TZif" + bytes(16) + struct.pack(">6l", 0, 0, 0, 2, 2, 8)
    return header + struct.pack(">2l2BlBBlBB", 0, change_s, 0, 1, 3600, 1, 0, 0, 0, 4) + b"SUM\0WIN\0"


class RunningWard:
    """Its clocks went back ten minutes ago."""

    def __init__(self, commands):
        (commands.folder / "Autumn").write_bytes(zone_file(ago(600) // SECOND_US))
        commands.variables["PYTHONTZPATH"] = str(commands.folder)
        self._commands, self._port = commands, free_port()
        self._arguments = commands.configured(sources=[{"type": "hl7", "port": self._port, "timezone": "Autumn"}])
        self.start()

    def start(self):
        self.service = self._commands.start("ward", *self._arguments).wait_until()

    def send(self, *texts):
        """Gives the acknowledgements' codes, once the board has all that came of the messages."""
        with connect(self._port) as connection:
            codes = {send(connection, text) for text in texts}
        wait_for(lambda: self.service.metric("wardflow_spool_bytes") == 0)
        return codes

    def bed(self, name):
        return next(bed for bed in self.service.api("ward")["beds"] if bed["bed"] == f"W-{name}")

    def alerts(self, name):
        return {alert["kind"]: alert for alert in self.bed(name)["alerts"]}

    def mean(self, name):
        return (self.bed(name)["pressure"] or {}).get("mean_mmhg")


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("ward")) as commands:
        yield RunningWard(commands)


@pytest.mark.parametrize("first", ["nothing", "an admission"])
def test_a_late_reading_counts_and_shows_its_age(ward, first):
    bed, start_us = f"late {first}", ago(900)
    if first != "nothing":
        ward.send(adt("A01", start_us, bed, bed))
    assert ward.send(cuff_numbers(ago(0), bed, bed, LOW, taken_us=ago(420))) == {"AA"}
    assert (ward.mean(bed), "hypotension" in ward.alerts(bed)) == (48, True)
    assert ward.bed(bed)["pressure_age_s"] == pytest.approx(420, abs=TIMEOUT_S)
    assert "7 min old (420 s)" in ward.service.log.read_text()


def test_a_mean_alone_counts(ward):
    assert ward.send(cuff_numbers(ago(0), "mean", "mean", ("", "", 42))) == {"AA"}
    assert (ward.mean("mean"), ward.alerts("mean")["hypotension"]["priority"]) == (42, "high")


def test_an_impossible_reading_shows_on_the_board(ward):
    assert ward.send(cuff_numbers(ago(0), "failed", "failed", (60, 120, 80))) == {"AE"}
    assert "cuff_failed" in ward.alerts("failed")


def test_a_slow_clock_is_raised_and_the_low_reading_still_alarms(ward):
    ward.send(cuff_numbers(ago(3600), "slow", "slow", LOW, taken_us=ago(3603)))
    assert {"clock_wrong", "hypotension"} <= set(ward.alerts("slow"))


def test_a_reading_in_the_wrong_zone_is_raised_with_its_age_and_is_not_shown_as_new(ward):
    ward.send(cuff_numbers(ago(0), "zone", "zone", LOW, taken_us=ago(18_000)))
    assert "5 h" in ward.alerts("zone")["clock_wrong"]["message"]
    assert ward.bed("zone")["pressure"] is None
    assert ward.bed("zone")["latest"]["cuff_mean_mmhg"]["age_s"] == pytest.approx(18_000, abs=TIMEOUT_S)


def test_readings_in_the_repeated_hour_count_at_once(ward):
    ward.send(adt("A01", ago(7200), "autumn", "autumn"), cuff_numbers(ago(900), "autumn", "autumn", USUAL))
    time_us = ago(0)
    local = datetime.fromtimestamp(time_us // SECOND_US, UTC).strftime("%Y%m%d%H%M%S")
    ward.send(cuff_numbers(time_us, "autumn", "autumn", LOW, taken_us=time_us).replace(stamp(time_us), local))
    assert (ward.mean("autumn"), "hypotension" in ward.alerts("autumn")) == (48, True)
    assert ward.bed("autumn")["pressure_age_s"] < TIMEOUT_S


def test_a_swap_that_is_entered_early_neither_ends_the_alarm_nor_mixes_the_records(ward):
    def monitors(seconds):
        for time_us in (start_us + second * SECOND_US for second in seconds):
            yield from (pulse_wave(time_us, "sick", "a", 52), pulse_wave(time_us, "well", "b", 95))

    start_us = ago(100)
    ward.send(adt("A01", start_us, "sick", "a"), adt("A01", start_us, "well", "b"), *monitors(range(50)))
    assert "hypotension" in ward.alerts("a")
    ward.send(adt("A17", start_us + 50 * SECOND_US, "sick", "b", who("well", "a")), *monitors(range(50, 100)))
    assert {"hypotension", "patient_mismatch"} <= set(ward.alerts("a"))
    assert "patient_mismatch" in ward.alerts("b")
    for bed, others_mmhg in (("a", 52), ("b", 95)):
        assert ward.mean(bed) != pytest.approx(others_mmhg, abs=5)
        assert "back at" not in str(ward.service.api("history", bed=f"W-{bed}"))


@pytest.mark.parametrize("seen", [True, pytest.param(False)], ids=["a repeat", "never seen"])
def test_the_last_patients_reading_does_not_become_the_next_patients(ward, seen):
    bed, last, held = f"next {seen}", f"last {seen}", (150, 90, 110)
    ward.send(adt("A01", ago(50), last, bed), *[cuff_numbers(ago(40), last, bed, held)] * seen)
    ward.send(adt("A03", ago(30), last, bed), adt("A01", ago(20), bed, bed), cuff_numbers(ago(10), last, bed, held))
    assert (ward.mean(bed), "patient_mismatch" in ward.alerts(bed)) == (None, True)
    ward.send(cuff_numbers(ago(0), bed, bed, (100, 60, 73)))
    assert (ward.mean(bed), "pressure_drop" in ward.alerts(bed)) == (73, False)


def test_a_held_reading_stays_old_across_a_gap_and_a_crash(ward):
    ward.send(cuff_numbers(ago(14_400), "held", "held"), cuff_numbers(ago(7200), "held", "held"))
    ward.service.stop(signal.SIGKILL)
    ward.start()
    ward.send(cuff_numbers(ago(0), "held", "held"))
    assert ward.bed("held")["pressure_age_s"] == pytest.approx(14_400, abs=120)


@pytest.mark.parametrize(
    ("maker", "codes"),
    [
        ("Philips", "0002-4a05 0002-4a06 0002-4bb8"),
        ("Nihon Kohden", "009000 009001 007000"),
        ("Edan", "393216 393217 327680"),
        ("Mindray", "170 171 160"),
        ("Records", "8480-6 8462-4 59408-5"),
    ],
)
def test_a_makers_own_codes_reach_the_board_and_alarm(ward, maker, codes):
    rows = map(obx, codes.split(), (82, 46, 72), ("mmHg", "mmHg", "%"))
    assert ward.send(observed(ago(0), *rows, patient=maker, bed=f"W^^&{maker}", sender=maker)) == {"AA"}
    wait_for(lambda: {"hypotension", "spo2_low"} <= set(ward.alerts(maker)), TIMEOUT_S)
    assert ward.mean(maker) == 58


def test_undotted_milliseconds_no_obr_and_enhanced_mode(ward):
    time_us = ago(0)
    text = message("ORU^R01", time_us, who("older", "older"), obx("150023", 58, "mmHg"))
    text = text.replace(stamp(time_us), stamp(time_us).replace(".0000", "000")).replace("|2.6", "|2.6|||AL|NE")
    assert (ward.send(text), ward.mean("older")) == ({"CA"}, 58)


def test_unknown_codes_show_on_a_bed_that_nobody_was_admitted_to(ward):
    assert ward.send(observed(ago(0), obx("7701^Puls^99ACME", 170), bed="unknown")) == {"AA"}
    assert "7701" in ward.alerts("unknown")["input_unused"]["message"]
