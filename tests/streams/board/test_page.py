"""The board in Chromium, in one process and on Kafka."""

import re
import signal

from playwright.sync_api import expect

from evaluation.support.commands import wait_for
from tests.support.alerts import ODD_NAME
from tests.support.pages import card, confirm, shown

UNKNOWN = "\N{EN DASH}"


def test_a_nurse_watches_a_decline_acknowledges_it_reloads_and_sees_the_server_stop(wardflow, page):
    flags = ("demo", "--beds", 4, "--speed", 5, "--data", "kept")
    demo = wardflow.start(*flags).wait_until()
    page.goto(demo.url)
    first = page.locator("article").first
    expect(page.locator("article")).to_have_count(4, timeout=30_000)
    expect(page.get_by_text("Simulated patients")).to_be_visible()
    expect(first).to_contain_text("Pressure may fall, medium priority", timeout=60_000)
    expect(first).to_contain_text(re.compile(r"sim-001.*cuff, \d+ (s|min) ago.*resistance was up \d+%", re.DOTALL))

    first.get_by_role("link").focus()  # from here on, by keyboard alone
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.keyboard.type(ODD_NAME + "\n")
    expect(first).to_contain_text(f"acknowledged by {ODD_NAME}")
    expect(first.get_by_role("link")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#waves figcaption")).to_have_text(["PVDF ring", "PPG"])
    expect(page.locator("#trends figure", has_text="Vascular resistance").locator(".mark")).to_have_count(1)
    page.reload()
    expect(page.locator("#history")).to_contain_text(f"Acknowledged: Pressure may fallBy {ODD_NAME}")
    page.keyboard.press("Escape")
    expect(page.locator("article")).to_have_count(4)

    for stop in (signal.SIGSTOP, signal.SIGKILL):
        demo.process.send_signal(stop)
        expect(page.get_by_role("alert")).to_contain_text("Connection lost", timeout=5000)
        expect(page.get_by_role("alert")).to_be_visible()
        assert set(page.locator("article .value").all_inner_texts()) == {UNKNOWN}
        if stop == signal.SIGSTOP:
            demo.process.send_signal(signal.SIGCONT)
        else:
            demo = wardflow.start(*flags, port=demo.port).wait_until()
        expect(page.get_by_role("alert")).to_be_hidden(timeout=15_000)
    expect(first).to_contain_text(f"acknowledged by {ODD_NAME}")


def test_on_kafka_actions_outlast_the_worker_and_the_board_and_a_stopped_feed_shows(wardflow, topics, page):
    flags = wardflow.configured('[wards]\nWest = ["sim-*"]')
    worker, board = wardflow.start("worker"), wardflow.start("board", *flags)
    worker.wait_until()
    gateway = wardflow.start("gateway", "--simulate", 2)
    page.goto(board.wait_until().url)
    expect(shown(card(page, "sim-002"), "Pulse")).to_have_text(re.compile(r"\d+"), timeout=60_000)

    page.get_by_role("button", name="Admit").click()
    page.get_by_role("dialog").get_by_role("textbox", name="Bed").fill(ODD_NAME)
    confirm(page, "Admit")
    expect(card(page, ODD_NAME)).to_contain_text("No data")
    page.get_by_label("Ward", exact=True).select_option("West")
    expect(page.locator("article .name")).to_have_text(["sim-001", "sim-002"])
    card(page, "sim-002").click()
    expect(page.locator("#waves figure")).to_have_count(2, timeout=10_000)
    for button, verb in (("Pause alerts", "Pause"), ("Reset baseline", "Reset")):
        page.get_by_role("button", name=button).click()
        confirm(page, verb)

    for service in (worker, board):
        service.stop(signal.SIGKILL)
    board = wardflow.start("board", *flags, port=board.port).wait_until()
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text(re.compile("no bed is being monitored|No live data"))
    expect(page.locator("#history")).to_contain_text(re.compile("Baseline resetBy Kim.*paused for 5 minBy Kim"))
    wardflow.start("worker")
    expect(page.get_by_role("alert")).to_be_hidden(timeout=60_000)
    expect(page.locator("#card")).to_contain_text("Alerts paused until")

    gateway.process.send_signal(signal.SIGSTOP)
    expect(shown(page.locator("#card"), "Pulse")).to_have_text(UNKNOWN, timeout=5500)
    expect(page.locator("#waves figure")).to_have_count(0)
    expect(page.locator("#card li")).to_contain_text("No data from bed", timeout=30_000)
    expect(page.locator("#card li")).not_to_contain_text("paused")  # it breaks through
    page.get_by_role("button", name="Acknowledge No data from bed").click()
    confirm(page, "Acknowledge", by="Ali")
    expect(page.locator("#card")).to_contain_text("acknowledged by Ali")
    page.get_by_role("button", name="Discharge").click()
    confirm(page, "Discharge")
    expect(page.get_by_text("Nobody is being monitored in sim-002")).to_be_visible()
    done = [(event["action"], event["by"]) for event in topics.values("actions") if event["bed"] == "sim-002"]
    assert list(dict.fromkeys(done))[1:] == [
        ("pause", "Kim"),
        ("set_baseline", "Kim"),
        ("acknowledge", "Ali"),
        ("discharge", "Kim"),
    ]


def test_with_200_beds_it_fits_any_screen_finds_a_bed_sounds_and_never_hides_an_alert(wardflow, page):
    demo = wardflow.start("demo", "--beds", 200, "--speed", 4).wait_until()
    page.add_init_script("OscillatorNode.prototype.stop = () => { window.beeps = (window.beeps ?? 0) + 1; }")
    page.goto(demo.url)
    page.get_by_role("button", name="Sound off").click()
    expect(page.locator("article")).to_have_count(200, timeout=60_000)
    expect(page.locator("article").first).to_contain_text("Medium priority", timeout=90_000)
    wait_for(lambda: page.evaluate("window.beeps") >= 4, 20)
    for width, height in ((3840, 2160), (768, 1024), (1920, 1080)):
        page.set_viewport_size({"width": width, "height": height})
        spilling = "all => all.filter(node => node.scrollWidth > node.clientWidth).length"
        assert page.locator("html, article").evaluate_all(spilling) == 0

    elsewhere = page.get_by_role("link", name=re.compile("unacknowledged alerts? in other beds"))
    page.locator("article").last.scroll_into_view_if_needed()
    elsewhere.click()
    expect(page.locator("article").first).to_be_in_viewport()
    page.get_by_label("Find a bed").fill("M-177")
    expect(page.locator("article .name")).to_have_text(["sim-177"])
    expect(elsewhere).to_be_visible()
    card(page, "sim-177").click()
    expect(page.locator("#trends")).to_contain_text("Pulse rate, bpm")


def test_a_bed_with_a_line_shows_central_pressure(wardflow, page):
    page.goto(wardflow.start("demo", "--beds", 5).wait_until().url)
    card(page, "sim-005").get_by_role("link").click()
    central = page.get_by_role("region", name="Central pressure")
    expect(central).to_contain_text(re.compile(r"from one line.* s ago\s*Pressure, mmHg\d+/\d+"), timeout=30_000)
    expect(page.locator("#trends")).to_contain_text("aorta, estimated")
