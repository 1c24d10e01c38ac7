"""Senders' ways of writing times, beds and characters, and of asking for acknowledgements."""

from datetime import UTC, datetime

import hl7
import pytest

from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import message, observed, obx, who
from tests.support.wards import SECOND_US, START_US
from wardflow.devices.hl7.acknowledgements import acknowledgements
from wardflow.devices.hl7.text import Hl7Error, parse

NOON_US = round(datetime(2025, 3, 5, 12, tzinfo=UTC).timestamp()) * SECOND_US
PROFILE = "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO"


def header(sent="", commit="", application="", charset="", facility=""):
    return f"MSH|^~\\&|A|{facility}|||{sent}||ORU^R01|7|P|2.6|||{commit}|{application}||{charset}|||{PROFILE}"


@pytest.mark.parametrize(
    ("text", "after_us"),
    [
        ("20250305120000250+0000", 250_000),
        ("202503051200002500+0000", 250_000),
        ("20250305120000.25Z", 250_000),
        ("20250305173000+05:30", 0),
        ("202503050700-05", 0),
    ],
)
def test_times(text, after_us):
    assert parse(header(text).encode())[0].time_us(7, None, 0) == NOON_US + after_us


@pytest.mark.parametrize(
    ("sent", "options", "taken"),
    [
        ("20250305200000+0800", {}, "20250305200000"),
        ("20250305200000+0800", {"timezone": "Europe/Berlin"}, "20250305130000"),
        ("20250305120000+0000", {}, "00000000000000"),
    ],
)
def test_a_time_with_no_zone_takes_the_sites_or_else_the_messages(sent, options, taken):
    (numbers,) = Hl7Gateway(**options).take("\r".join([header(sent), who("", "a"), obx("150456", 91) + taken]))
    assert numbers.reading.time_us == NOON_US


@pytest.mark.parametrize(
    ("location", "bed"),
    [
        ("^^&24", "24"),
        ("W7^^&24", "W7-24"),
        ("^^ICU&5", "ICU-5"),
        ("^^ICU&Bed5&3232241659&0&0", "ICU-Bed5"),
        ("^^Bed9&5&1", "Bed9"),
        ("W7^^Bed9&4&1", "W7-Bed9"),
        ("^^B-1^192.0.2.9:1", "B-1"),
    ],
)
def test_beds_in_subcomponents(location, bed):
    assert [each.bed for each in Hl7Gateway().take(observed(START_US, obx("150456", 91), bed=location))] == [bed]


@pytest.mark.parametrize(
    ("charset", "codec", "name"),
    [
        ("8859/1", "latin-1", "Süd"),
        ("8859/1", "utf-8", "Süd"),
        ("8859/2", "iso8859-2", "Łóżko"),
        ("8859/5", "iso8859-5", "Койка"),
        ("UNICODE UTF-8", "utf-8", "病床"),
        ("GB 18030-2000", "gb18030", "東區"),  # the first character's second byte is |
        ("BIG-5", "cp950", "四院"),  # and so are both of these
        ("~ISO IR87", "iso2022_jp", "病棟"),
        ("KS X 1001", "euc_kr", "병동"),
        ("UNICODE UTF-16", "utf-16", "病床"),
        ("MADE UP", "utf-8", "Süd"),
    ],
)
def test_a_message_is_read_and_answered_in_its_character_set(charset, codec, name):
    msh, _, visit = parse(f"{header(charset=charset, facility=name)}\r{who('', name)}".encode(codec))
    (answer,) = acknowledgements(msh, None)
    fields = answer.decode(codec).split("\r")[0].split("|")
    assert (visit.text(3, 3), fields[5], fields[17]) == (name, name, charset)


@pytest.mark.parametrize(
    ("commit", "application", "expected"),
    [
        ("", "", ["AA", "AE", "AR"]),
        ("AL", "NE", ["CA", "CE", "CR"]),
        ("AL", "", ["CA", "CE", "CR"]),
        ("NE", "AL", ["AA", "AE", "AR"]),
        ("AL", "AL", ["CA AA", "CA AE", "CR"]),
        ("AL", "ER", ["CA", "CA AE", "CR"]),
        ("ER", "NE", ["", "CE", "CR"]),
        ("SU", "NE", ["CA", "", ""]),
        ("NE", "NE", ["", "", ""]),
        ("NE", "", ["AA", "AE", "AR"]),
    ],
)
def test_a_sender_gets_the_acknowledgements_that_it_asks_for(commit, application, expected):
    (msh,) = parse(header(commit=commit, application=application).encode())
    errors = (None, Hl7Error(102, "a bad value"), Hl7Error(200, "a bad type"))
    answers = [[hl7.parse(answer.decode()) for answer in acknowledgements(msh, error)] for error in errors]
    assert [" ".join(answer["MSA.1"] for answer in each) for each in answers] == expected
    assert all(str(answer.segment("MSH")[21]) == PROFILE for each in answers for answer in each)


def test_an_acknowledgement_is_not_answered():
    assert acknowledgements(parse(message("ACK", START_US, "MSA|CA|1").encode())[0], None) == []
