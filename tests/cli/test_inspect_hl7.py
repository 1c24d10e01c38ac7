"""`wardflow inspect` on saved HL7."""

import pytest
from typer.testing import CliRunner

from tests.support.hl7_messages import cuff_numbers, message, observed, obx
from tests.support.wards import SECOND_US, START_US
from wardflow.cli.app import app

T = START_US
ROWS = [
    obx("150364^MDC_TEMP_BODY^MDC", 101.3, "[degF]"),
    obx("147842", 90, "bpm"),
    obx("149530", 88, "bpm"),
    obx("150456", 140, "%"),
    obx("150488", -100),
    obx("7701^Resp^99ACME", 36, "/min"),
]
MESSAGES = [observed(T, *ROWS, patient="MRN4711"), *(cuff_numbers(T + k * SECOND_US, "", "a") for k in (1, 2))]


@pytest.fixture
def inspect(tmp_path):
    def run(data, *flags, name="saved.txt"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        result = CliRunner().invoke(app, ["inspect", str(tmp_path / name), *map(str, flags)])
        return result.output if result.exit_code == 0 else f"failed: {result.exception}"

    return run


def test_each_row_is_shown_as_taken_or_with_the_reason_why_not(inspect):
    output = inspect("".join(MESSAGES))
    results = [
        "taken as the temperature, 38.5 °C",
        "taken as the pulse rate, 90",
        "not used: another row gives the pulse rate",
        "not used: the oxygen saturation is 140",
        "not used: the monitor has no value",
        "its label suggests respiratory_rate_per_min",
    ]
    assert [result in line for result, line in zip(results, output.splitlines()[4:], strict=False)] == [True] * 6
    assert (output.count("120/70 (88) mmHg"), output.count("it repeats an earlier")) == (1, 3)
    assert ("Acknowledgement: AE" in output, "MRN4711" in output, "Doe" in output) == (True, False, False)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: (text.replace("\r", "\n") + "\n").encode(),
        lambda text: text.replace("\r", "\r\n").encode(),
        lambda text: f"\x0b{text}\x1c\r".encode(),
        lambda text: f"09:30:00 received <VT>{text.replace(chr(13), '<CR>')}<FS><CR>\n".encode(),
        lambda text: text.encode("utf-16-le"),
    ],
    ids=["LF", "CRLF", "MLLP", "a log", "UTF-16"],
)
def test_the_way_of_saving_makes_no_difference(inspect, save):
    assert inspect(b"".join(map(save, MESSAGES))) == inspect("".join(MESSAGES))


def test_a_sites_map_is_used(inspect, tmp_path):
    (tmp_path / "ward.toml").write_text('[[sources]]\ntype = "hl7"\ncodes = { 7701 = "respiratory_rate_per_min" }\n')
    for flags in (("--config", tmp_path / "ward.toml"), ("--map", "respiratory_rate_per_min=7701")):
        assert "respiratory_rate_per_min 36" in inspect(MESSAGES[0], *flags)
    assert inspect(MESSAGES[0], "--map", "breaths=7701").startswith("failed: --map: 7701 cannot stand for 'breaths'")


def test_a_message_with_no_bed_still_shows_which_codes_are_known(inspect):
    assert "it is the pulse rate, but PV1-3 names no bed" in inspect(message("ORU^R01", T, obx("147842", 90)))


def test_a_message_cannot_command_the_terminal(inspect):
    assert "\x1b" not in inspect(observed(T, obx("\x1b[2J", "\x1b[2J"), obx("\x1b[2J", 5), sender="\x1b[2J"))


def test_a_file_that_is_only_named_as_hl7_is_refused(inspect):
    assert "holds no HL7 message" in inspect("nothing", name="saved.hl7")
