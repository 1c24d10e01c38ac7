"""Standby, retiring a sensor, limits, moves and swaps, on a running ward: by command, by the API and in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from deploy.local.process import free_port
from evaluation.support.commands import Commands, wait_for
from tests.support import boards
from tests.support.alerts import ODD_NAME
from tests.support.hl7_messages import connect, cuff_numbers, send
from tests.support.pages import card, confirm
from wardflow.devices.infra.clock import now_us


class RunningWard:
    def __init__(self, commands):
        self.commands, self._port = commands, free_port()
        flags = commands.configured(sources=[{"type": "hl7", "port": self._port}])
        self.service = commands.start("ward", *flags).wait_until()

    def cuff(self, bed, mean_mmhg):
        """From a monitor that names nobody."""
        values = (mean_mmhg + 25, mean_mmhg - 12, mean_mmhg)
        with connect(self._port) as connection:
            assert send(connection, cuff_numbers(now_us(), "", bed, values, taken_us=now_us())) == "AA"
        wait_for(lambda: (self.bed(bed).get("pressure") or {}).get("mean_mmhg") == mean_mmhg)

    def bed(self, name):
        return next((bed for bed in self.service.api("ward")["beds"] if bed["bed"] == f"W-{name}"), {})

    def run(self, *arguments):
        return self.commands.run(*arguments, "--ward", self.service.url)

    def post(self, **action):
        return boards.ask(self.service.port, "/api/actions", {"by": "Kim", **action})


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("round")) as commands:
        yield RunningWard(commands)


@pytest.mark.server
def test_by_command(ward):
    ward.cuff("c1", 85)
    first = ward.bed("c1")["encounter"]
    ward.run("limits", "W-c1", "--hypotension", 75)
    ward.run("limits", "W-c1", "--drop", 20, "--pulse-high", 110)
    ward.run("admit", "W-c2", "--from", "W-c1")
    ward.run("swap", "W-c2", "W-c3")
    ward.run("retire", "W-c3", "cuff")
    ward.run("standby", "W-c3", "--minutes", 20, "--location", "CT")
    bed = ward.bed("c3")
    assert (bed["encounter"], bed["standby"]["location"], ward.bed("c1"), ward.bed("c2")) == (first, "CT", {}, {})
    assert bed["pressure"]["mean_mmhg"] == 85
    assert list(bed["limits"].values())[:5] == [75, 20, 40, 110, 0]
    ward.run("resume", "W-c3")
    ward.run("limits", "W-c3")
    assert (ward.bed("c3")["standby"], ward.bed("c3")["limits"]["hypotension_mmhg"]) == (None, 65)


@pytest.mark.server
def test_by_the_api(ward):
    ward.cuff("p1", 85)
    first = ward.bed("p1")["encounter"]
    for limits in ({"hypotension_mmhg": 75}, {"drop_percent": 20}):
        ward.post(type="set_limits", bed="W-p1", limits=limits)
    ward.post(type="admit", bed="W-p2", from_bed="W-p1")
    bed = ward.bed("p2")
    assert (bed["encounter"], list(bed["limits"].values())[:2], ward.bed("p1")) == (first, [75, 20], {})
    assert bed["latest"]["cuff_mean_mmhg"]["value"] == 85


@pytest.mark.server
@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"type": "standby", "minutes": 0}, "at most 1440 minutes"),
        ({"type": "standby", "minutes": 5, "location": "a\nb"}, "printable"),
        ({"type": "retire", "role": "ecg"}, "role"),
        ({"type": "swap", "with_bed": "W-p9"}, "itself"),
        ({"type": "set_limits", "limits": {"hypotension": 70}}, "the limits are"),
        ({"type": "set_limits", "limits": {"pulse_rate_low_bpm": 5}}, "outside 25 to 80"),
    ],
)
def test_a_bad_action_is_told_why(ward, action, cause):
    answer = ward.post(bed="W-p9", **action)
    assert (answer.status, cause in answer.json["error"]) == (400, True)


def test_a_nurse_swaps_two_patients_clears_an_unseen_alert_and_uses_standby(ward, page):
    for bed, mean_mmhg in (("n1", 48), ("n2", 45), ("n2", 88)):
        ward.cuff(bed, mean_mmhg)
    page.goto(ward.service.url)
    expect(card(page, "W-n2")).to_contain_text("Hypotension: ended unseen")

    page.get_by_role("button", name="Admit").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("textbox", name="Bed").fill("W-n1")
    dialog.get_by_role("combobox").select_option(label="Moved from W-n2, with their baselines")
    dialog.get_by_label("Your name").fill("Kim")
    dialog.get_by_role("button", name="Admit").click()
    expect(dialog).to_contain_text(re.compile("W-n1 is occupied.*open alert: Hypotension.*Swap", re.DOTALL))
    confirm(page, "Move")
    expect(card(page, "W-n2")).to_contain_text(re.compile(r"\(48\).*Hypotension, high priority", re.DOTALL))

    page.get_by_role("button", name="Acknowledge the ended Hypotension in W-n1").click()
    confirm(page, "Acknowledge")
    expect(card(page, "W-n1")).to_contain_text("No alerts")

    card(page, "W-n1").click()
    page.get_by_role("button", name="Standby", exact=True).click()
    dialog.get_by_label("Where").fill(ODD_NAME)
    confirm(page, "Standby")
    expect(page.locator("#card")).to_contain_text(re.compile(f"Not monitored until .*{re.escape(ODD_NAME)}"))
    expect(page.locator("#history")).to_contain_text("Standby for 30 min")
    page.get_by_role("button", name="End standby").click()
    confirm(page, "End standby")
    page.get_by_role("button", name="Retire a sensor").click()
    dialog.get_by_label("Sensor").select_option("Cuff")
    confirm(page, "Retire")
    expect(page.locator("#history")).to_contain_text(re.compile("Cuff retiredBy Kim.*Standby endedBy Kim"))
