"""No route gives patient data or takes an action without the right role."""

import json
import time

import pytest
from aiohttp import web
from playwright.sync_api import expect

from evaluation.support.commands import Commands, wait_for
from tests.support.boards import CLINICIAN, PASSWORDS, VIEWER, add_users, ask, basic
from tests.support.certificates import Authority
from tests.support.golden import fields, golden
from wardflow.streams.access.guard import Guard
from wardflow.streams.board.routes import add_board
from wardflow.streams.settings import AccessSettings, HttpSettings
from wardflow.streams.web import Health, monitoring_app

PAUSE = {"type": "pause", "bed": "sim-001", "seconds": 60, "by": "somebody else"}
KEY = "k" * 32


def routes():
    """Return every route of a board, so that a new one is tested too."""
    app = monitoring_app(Health())
    add_board(app, None, None, Guard(HttpSettings(), AccessSettings()))
    return sorted(
        {route.resource.canonical for route in app.router.routes() if isinstance(route.resource, web.Resource)}
    )


class Site:
    def __init__(self, wardflow):
        self.wardflow, self.authority = wardflow, Authority(wardflow.folder)
        add_users(wardflow)
        wardflow.variables["WARDFLOW_ACCESS_KEY"] = KEY
        self.flags = wardflow.configured('[http]\ncert_file = "server.pem"\n[access]\nusers_file = "users.json"')
        self.start()

    def start(self, port=None):
        self.demo = self.wardflow.start("demo", "--beds", 1, *self.flags, port=port)
        self.url = f"https://127.0.0.1:{self.demo.port}"
        wait_for(lambda: "The board is at https" in self.demo.log.read_text(), 120)
        wait_for(lambda: self.ask("/api/ward", **basic(VIEWER)).json["beds"])

    def ask(self, *arguments, **more):
        return ask(self.demo.port, *arguments, tls=self.authority.client(), **more)

    def cookie(self, name, password=None):
        answer = self.ask("/api/sign-in", {"name": name, "password": password or PASSWORDS[name]})
        return {"Cookie": answer.headers["Set-Cookie"].partition(";")[0]}

    def audit(self, event):
        lines = map(json.loads, (self.wardflow.folder / "wardflow-audit.jsonl").read_text().splitlines())
        return [line for line in lines if line["event"] == event]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("site")) as wardflow:
        yield Site(wardflow)


@pytest.mark.server
def test_without_signing_in_nobody_sees_patient_data_or_changes_anything(site):
    good = site.cookie(CLINICIAN)["Cookie"]
    forged = [
        {},
        {"Cookie": good[:-1] + "01"[good[-1] == "0"]},
        {"X-Forwarded-User": CLINICIAN},
        {"Authorization": "Bearer x"},
    ]
    for path in routes():
        for method in ("GET", "HEAD", "POST", "PUT", "DELETE"):
            for headers in forged:
                answer = site.ask(
                    f"{path}?bed=sim-001", None if method in ("GET", "HEAD") else PAUSE, method=method, **headers
                )
                assert "sim-" not in answer.text
                assert answer.status == 401 or not path.startswith("/api/"), (path, method)
    assert {"/api/ward", "/api/history", "/api/waveforms", "/api/actions"} <= set(routes())
    assert site.ask("/").headers["Location"] == "sign-in"
    assert [site.ask(path).status for path in ("//api/ward", "/metrics/../api/ward", "/api%2Fward")] == [401] * 3
    assert site.audit("action") == []


@pytest.mark.server
def test_a_viewer_sees_and_only_a_clinician_acts_under_their_own_name(site):
    for way in (basic, site.cookie):
        assert site.ask("/api/history?bed=sim-001", **way(VIEWER)).json["bed"] == "sim-001"
        assert site.ask("/api/actions", PAUSE, **way(VIEWER)).status == 403
        assert site.ask("/api/actions", PAUSE, **way(CLINICIAN)).json["by"] == CLINICIAN
    assert [(line["user"], line["action"]["type"]) for line in site.audit("action")] == [(CLINICIAN, "pause")] * 2
    assert (VIEWER, "sim-001") in [(line["user"], line.get("bed")) for line in site.audit("view")]
    assert (VIEWER, 403) in [(line["user"], line["status"]) for line in site.audit("refused")]


@pytest.mark.server
def test_only_a_clinician_enters_observations_and_their_values_are_in_no_log(site):
    observe = {"type": "observe", "bed": "sim-001", "temperature_c": 38.4321, "consciousness": "confused"}
    assert site.ask("/api/actions", observe, **basic(VIEWER)).status == 403
    assert site.ask("/api/actions", observe, **basic(CLINICIAN)).json["by"] == CLINICIAN
    line = site.audit("action")[-1]
    assert (line["user"], line["action"]["observed"]) == (CLINICIAN, ["temperature_c", "consciousness"])
    logged = json.dumps(line["action"]) + site.demo.log.read_text()
    assert "38.4321" not in logged
    assert "confused" not in logged


@pytest.mark.server
@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Content-Type": "application/x-www-form-urlencoded"},
    ],
)
def test_another_site_cannot_use_a_clinicians_session(site, headers):
    assert site.ask("/api/actions", PAUSE, **site.cookie(CLINICIAN), **headers).status in (403, 415)


@pytest.mark.server
def test_guessing_is_slowed_at_that_address_only(site):
    tries = [site.ask("/api/ward", source="127.0.0.2", **basic(CLINICIAN, f"guess-{k}")) for k in range(6)]
    assert [answer.status for answer in tries] == [401] * 5 + [429]
    right = site.ask("/api/sign-in", {"name": CLINICIAN, "password": PASSWORDS[CLINICIAN]}, source="127.0.0.2")
    assert (right.status, 0 < int(right.headers["Retry-After"]) <= 30) == (429, True)
    assert site.ask("/api/ward", **basic(CLINICIAN)).status == 200
    site.ask("/api/sign-in", {"name": PASSWORDS[VIEWER], "password": "typed in the wrong box"})
    assert [line["name"] for line in site.audit("sign_in_failed")][-6:] == [CLINICIAN] * 5 + [None]


@pytest.mark.server
def test_a_session_ends_with_signing_out_a_new_password_or_removal(site):
    def change(*arguments, typed=""):
        site.wardflow.run("user", *arguments, *site.flags, typed=typed)

    change("add", "locum", "--role", "clinician", typed="a first password")
    first, second = (site.cookie("locum", "a first password") for _ in range(2))
    site.ask("/api/sign-out", {}, **first)
    assert [site.ask("/api/ward", **each).status for each in (first, second)] == [401, 200]
    change("add", "locum", "--role", "viewer", typed="a second password")
    third = site.cookie("locum", "a second password")
    assert [site.ask("/api/ward", **each).status for each in (second, third)] == [401, 200]
    change("remove", "locum")
    assert site.ask("/api/ward", **third).status == 401
    assert "password" not in (site.wardflow.folder / "users.json").read_text()


@pytest.mark.server
def test_the_commands_sign_in_too(site, monkeypatch):
    command = ("baseline", "sim-001", "--radius-mm", 1.25, "--ward", site.url, "--by", CLINICIAN)
    assert "not trusted" in site.wardflow.run(*command, expect=2).stderr
    monkeypatch.setitem(site.wardflow.variables, "SSL_CERT_FILE", str(site.authority.ca_file))
    assert "WARDFLOW_ACCESS_PASSWORD" in site.wardflow.run(*command, expect=2).stderr
    monkeypatch.setitem(site.wardflow.variables, "WARDFLOW_ACCESS_PASSWORD", PASSWORDS[CLINICIAN])
    site.wardflow.run(*command)
    radius_mm = wait_for(
        lambda: (site.ask("/api/ward", **basic(VIEWER)).json["beds"][0]["vitals"] or {}).get("radius_mm")
    )
    assert radius_mm == pytest.approx(1.25, rel=0.4)


@pytest.mark.server
def test_the_audit_trail_and_the_api_keep_their_fields(site):
    session = site.cookie(CLINICIAN)
    answers = {path: site.ask(f"/api/{path}?bed=sim-001", **session).json for path in ("ward", "history", "waveforms")}
    answers["actions"] = site.ask("/api/actions", PAUSE, **session).json
    assert fields(json.loads(golden("api-1.json"))) - fields(answers) == set()
    site.ask("/api/sign-out", {}, **session)
    site.ask("/api/sign-in", {"name": VIEWER, "password": "wrong"})
    for line in map(json.loads, golden("audit-1.jsonl").splitlines()):
        assert fields(line) - fields(site.audit(line["event"])) == set()


def test_in_a_browser_a_session_outlasts_a_restart_and_its_end_shows_a_banner(site, browser):
    def sign_in(name, password=None):
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(password or PASSWORDS[name])
        page.keyboard.press("Enter")

    page = browser.new_page(ignore_https_errors=True)
    page.goto(f"{site.url}/#bed=sim-001")
    sign_in(CLINICIAN, "not the password")
    expect(page.locator("#failure")).to_contain_text("is wrong")
    sign_in(CLINICIAN)
    page.get_by_role("button", name="Pause alerts").click()
    expect(page.get_by_label("Your name")).to_have_value(CLINICIAN)
    page.get_by_role("button", name="Pause", exact=True).click()
    expect(page.locator("#history")).to_contain_text(f"for 5 minBy {CLINICIAN}")
    (cookie,) = page.context.cookies()
    assert (cookie["secure"], cookie["httpOnly"], cookie["expires"]) == (
        True,
        True,
        pytest.approx(time.time() + 13 * 3600, abs=99),
    )

    page.get_by_role("button", name="Sign out").click()
    sign_in(VIEWER)
    expect(page.locator("article")).to_have_count(1)
    expect(page.get_by_role("button", name="Admit")).to_be_hidden()
    site.demo.stop()
    site.start(site.demo.port)
    expect(page.get_by_role("alert")).to_be_hidden(timeout=15_000)
    page.context.clear_cookies()
    expect(page.get_by_role("alert")).to_contain_text("Signed out. Nothing on this page is current.", timeout=8000)
    expect(page.locator("article")).to_have_count(0)
    page.close()


@pytest.mark.server
def test_a_proxy_names_the_user_and_nobody_else_may(wardflow):
    access = '[access]\nproxies = ["127.0.0.2"]\nuser_header = "X-User"\n'
    access += 'clinician_groups = ["nurses"]\nviewer_groups = ["screens"]'
    demo = wardflow.start("demo", "--beds", 1, *wardflow.configured(access)).wait_until()

    def statuses(source="127.0.0.2", **headers):
        return [
            ask(demo.port, *each, source=source, **headers).status for each in (["/api/ward"], ["/api/actions", PAUSE])
        ]

    def named(groups):
        return {"X-User": "Kim", "X-Forwarded-Groups": groups, "X-Forwarded-For": "forged, 10.0.0.7"}

    assert statuses(**named("staff, nurses")) == [200, 200]
    assert statuses(**named("screens")) == [200, 403]
    assert statuses(**named("porters")) == statuses("127.0.0.1", **named("nurses")) == [403, 403]
    assert statuses(**named("nurses"), **{"x-user": "another"}) == [403, 403]
    assert statuses() == [401, 401]
    assert json.loads((wardflow.folder / "wardflow-audit.jsonl").read_text().splitlines()[0])["address"] == "10.0.0.7"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["demo", "board"])
@pytest.mark.parametrize(("access", "cause"), [("", "without sign-in"), ('users_file = "users.json"', "without TLS")])
def test_it_refuses_to_listen_beyond_loopback_unguarded(wardflow, command, access, cause):
    flags = wardflow.configured(f'[http]\nhost = "192.0.2.1"\n[access]\n{access}')
    assert cause in wardflow.run(command, *flags, expect=2).stderr
