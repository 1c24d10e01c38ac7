"""Numbers, observations by hand and limits on a running ward: by the API and in Chromium."""

import re
import signal

import pytest
from playwright.sync_api import expect

from deploy.local.process import free_port
from evaluation.support.commands import Commands, wait_for
from tests.support import boards
from tests.support.pages import card, confirm, shown, tile


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("observations")) as commands:
        flags = commands.configured(sources=[{"type": "hl7", "port": free_port()}])
        yield commands.start("ward", *flags).wait_until()


def post(ward, **action):
    return boards.ask(ward.port, "/api/actions", {"by": "Kim", **action})


def bed_named(ward, name):
    return next(bed for bed in ward.api("ward")["beds"] if bed["bed"] == name)


@pytest.mark.server
def test_an_observation_has_flat_fields(ward):
    post(ward, type="admit", bed="a1")
    fields = {"spo2_percent": 93, "systolic_mmhg": 105, "diastolic_mmhg": 60, "temperature_c": None, "on_oxygen": True}
    assert post(ward, type="observe", bed="a1", **fields).json["refused"] is None
    latest = wait_for(lambda: bed_named(ward, "a1")["latest"])
    assert [latest[name]["value"] for name in ("spo2_percent", "cuff_systolic_mmhg", "news2")] == [93, 105, 5]
    assert "temperature_c" in latest["news2"]["missing"]


@pytest.mark.server
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"spo2_percent": 120, "temperature_c": 37}, "oxygen saturation is 120, outside"),
        ({"spo2": 95}, "'spo2' cannot be observed"),
        ({"news2": 0}, "'news2' cannot be observed"),
        ({"pulse_rate_bpm": "80"}, "pulse_rate_bpm must be a number"),
        ({"pulse_rate_bpm": True}, "pulse_rate_bpm must be a number"),
        ({"pulse_rate_bpm": 10**400}, "out of range"),
        ({"systolic_mmhg": 70, "diastolic_mmhg": 120}, "is not a cuff reading"),
        ({"consciousness": "asleep"}, "consciousness"),
        ({"on_oxygen": "yes"}, "on_oxygen"),
        ({"values": 3}, "values"),
        ({}, "no measurement"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_observation_is_told_why(ward, fields, cause):
    answer = post(ward, type="observe", bed="a1", **fields)
    assert answer.status == 400
    assert cause in answer.json["error"]


def test_a_nurse_enters_observations_corrects_a_slip_and_changes_the_spo2_scale(ward, page):
    post(ward, type="admit", bed="n1")
    page.goto(f"{ward.url}/#bed=n1")
    dialog, bed = page.get_by_role("dialog"), card(page, "n1")
    page.get_by_role("button", name="Enter observations").click()
    dialog.get_by_label("Your name").fill("Kim")
    for typed, cause in (("368", "temperature is 368, outside the possible range of 25 to 45"), ("3x", "be a number")):
        dialog.get_by_label("Temperature").fill(typed)
        dialog.get_by_role("button", name="Record").click()
        expect(dialog).to_contain_text(cause)
    dialog.get_by_label("Temperature").fill("36,8")
    confirm(page, "Record")
    expect(bed.locator("dt")).to_have_text(["Temp", "NEWS2"])
    expect(bed.locator(".value span")).to_have_text(["36.8", "≥0"])
    expect(bed).to_contain_text("NEWS2 incomplete: it lacks respiratory rate, oxygen saturation, air or oxygen")

    page.get_by_role("button", name="Enter observations").click()
    expect(dialog.get_by_label("Temperature")).to_have_value("")
    entered = {"Pulse rate": 80, "Oxygen saturation": 88, "Respiratory": 16, "systolic": 130, "diastolic": 70}
    for label, value in entered.items():
        dialog.get_by_label(label).fill(str(value))
    dialog.get_by_label("Air or oxygen").select_option("On air")
    dialog.get_by_label("Consciousness").select_option("Alert")
    confirm(page, "Record")
    expect(shown(bed, "NEWS2")).to_have_text("3")
    expect(tile(bed, "Pressure")).to_contain_text("130/70 (90)by hand")
    expect(bed.locator(".alarming dt")).to_have_text(["SpO₂"])
    expect(bed).to_contain_text(re.compile("On air.*alert.*Numbers only", re.DOTALL))
    expect(bed).not_to_contain_text("incomplete")
    expect(page.locator("#history")).to_contain_text("Observed: Pulse 80 bpm, SpO₂ 88%, Resp 16/min")
    expect(page.locator("#trends")).to_contain_text(re.compile("Oxygen saturation, %by handlimit.*NEWS2", re.DOTALL))

    page.get_by_role("button", name="Set limits").click()
    dialog.get_by_label("SpO₂ scale").select_option("2")
    confirm(page, "Set")
    expect(page.locator("#limits")).to_contain_text("SpO₂ under85%SpO₂ scale2")
    expect(bed.locator(".alarming")).to_have_count(0)


def test_an_old_value_is_marked(ward, page):
    def aged(route):
        answer = route.fetch().json()
        latest = next(bed for bed in answer["beds"] if bed["bed"] == "o1")["latest"]
        latest["spo2_percent"] |= {"age_s": 6 * 3600, "current": False}
        route.fulfill(json=answer)

    post(ward, type="admit", bed="o1")
    post(ward, type="observe", bed="o1", spo2_percent=97)
    wait_for(lambda: bed_named(ward, "o1")["latest"])
    page.route("**/api/ward*", aged)
    page.goto(ward.url)
    bed = card(page, "o1")
    expect(tile(bed, "SpO₂")).to_contain_text("old: 6 h")
    expect(shown(bed, "SpO₂")).to_have_css("text-decoration-line", "line-through")
    page.unroute_all(behavior="ignoreErrors")


def test_the_risk_of_hypotension_is_a_percentage_with_a_chart(ward, page):
    post(ward, type="admit", bed="r1")
    post(ward, type="observe", bed="r1", systolic_mmhg=98, diastolic_mmhg=56)
    risk = wait_for(lambda: bed_named(ward, "r1")["latest"])["hypotension_risk"]
    page.goto(f"{ward.url}/#bed=r1")
    expect(tile(card(page, "r1"), "Risk")).to_contain_text(re.compile(r"\d%"))
    assert int(shown(card(page, "r1"), "Risk").inner_text()) == pytest.approx(100 * risk["value"], abs=0.51)
    expect(page.locator("#trends")).to_contain_text("Risk of hypotension within the hour, %")


def test_on_kafka_observations_follow_a_move_and_outlast_the_board(wardflow, topics):
    def values(bed):
        latest = next((each["latest"] for each in board.api("ward")["beds"] if each["bed"] == bed), {})
        return {name: each["value"] for name, each in latest.items() if each["current"]}

    worker, board = wardflow.start("worker"), wardflow.start("board")
    worker.wait_until()
    board.wait_until()
    post(board, type="admit", bed="k1")
    post(board, type="observe", bed="k1", spo2_percent=97, on_oxygen=False)
    observed = wait_for(lambda: values("k1"), 60)
    assert observed == {"spo2_percent": 97, "on_oxygen": False, "news2": 0}
    post(board, type="move", bed="k1", to_bed="k2")
    wait_for(lambda: values("k2") == observed, 60)
    post(board, type="admit", bed="k1")
    board.stop(signal.SIGKILL)
    board = wardflow.start("board").wait_until()
    wait_for(lambda: values("k2") == observed, 60)
    assert values("k1") == {}
