import signal

from playwright.sync_api import expect

from tests.support.patients import events
from wardflow.devices.simulator.ward import BRISK_BLEED_SHOWS_S, ward_timeline
from wardflow.models import MonitorSettings
from wardflow.streams.ward import Ward


def test_a_patient_declines_in_the_first_two_minutes_even_at_real_time():
    ward, start_us = Ward(MonitorSettings()), 10**15
    for due_us, message in ward_timeline(1, 0, start_us, history_s=BRISK_BLEED_SHOWS_S):
        if events(ward.apply(message, due_us), "decompensation_warning") or due_us > start_us + 120e6:
            break
    assert 0 < due_us - start_us < 100e6


def test_the_board_shows_a_warning_and_then_that_it_has_lost_the_ward(wardflow, page):
    demo = wardflow.start("demo", "--beds", 4, "--speed", 20).wait_until()
    page.goto(demo.url)
    expect(page.locator("article")).to_have_count(4, timeout=30_000)
    first = page.locator("article").first
    expect(first).to_contain_text("Pressure may fall", timeout=60_000)
    expect(first).to_contain_text("sim-001")
    expect(page.get_by_text("Simulated patients")).to_be_visible()
    assert demo.metric("wardflow_frames_total") > 0

    assert demo.stop(signal.SIGTERM) == 0
    expect(page.get_by_role("alert")).to_contain_text("Connection lost", timeout=6000)
    expect(page.get_by_role("alert")).to_be_visible(timeout=6000)
    assert set(page.locator(".pulse").all_inner_texts()) == {"\N{EN DASH}"}
