import asyncio
import signal
from itertools import islice

import pytest
from standardwebhooks import Webhook

from evaluation.support.commands import wait_for
from evaluation.support.patients import events
from evaluation.support.receivers import MllpReceiver, WebReceiver
from tests.support.alerts import SECRET
from wardflow.devices.simulator.ward import BRISK_BLEED_SHOWS_S, ward_timeline
from wardflow.models import MonitorSettings
from wardflow.models.alarms.kinds import KINDS
from wardflow.streams.beds.bed_set import BedSet
from wardflow.streams.standalone.demo import Demo
from wardflow.streams.store.database import Notes, database


def test_a_patient_declines_in_the_first_two_minutes_even_at_real_time():
    ward, start_us = BedSet(MonitorSettings()), 10**15
    for due_us, message in ward_timeline(1, 0, start_us, history_s=BRISK_BLEED_SHOWS_S):
        if events(ward.apply(message, due_us), "decompensation_warning") or due_us > start_us + 120e6:
            break
    assert 0 < due_us - start_us < 120e6


def test_a_bed_with_only_numbers_raises_limit_alerts_and_news2_early_in_the_demo():
    ward, start_us = BedSet(MonitorSettings()), 10**15
    begun = set()
    for due_us, message in ward_timeline(0, 0, start_us, history_s=BRISK_BLEED_SHOWS_S, number_beds=3):
        if due_us > start_us + 30 * 60e6:
            break
        output = ward.apply(message, due_us)
        begun |= {(event.bed, event.kind) for kind in KINDS for event in events(output, kind)}
    assert begun >= {("sim-001", "spo2_low"), ("sim-001", "respiratory_rate_high"), ("sim-001", "early_warning_score")}
    assert {bed for bed, _ in begun} == {"sim-001"}


@pytest.mark.server
def test_the_demo_delivers_and_carries_on_from_its_data_after_a_kill(wardflow):
    wardflow.variables["WARDFLOW_WEBHOOK_SECRET"] = SECRET
    with WebReceiver(usual=503) as hook, MllpReceiver() as link:
        flags = ("--beds", 2, "--speed", 20, "--data", "kept", "--webhook", hook.url, "--hl7", f"127.0.0.1:{link.port}")
        demo = wardflow.start("demo", *flags).wait_until()
        wait_for(lambda: "decompensation_warning" in map(str, (each["OBX2.3"] for each in link.accepted)))
        (warning,) = demo.api("ward")["beds"][0]["alerts"]
        trend = demo.api("history", bed="sim-001")["trend"]["time"]
        assert demo.metric("wardflow_frames_total") > 0
        assert "another process is using it" in wardflow.run("demo", *flags, "--port", 0, expect=2).stderr
        demo.stop(signal.SIGKILL)

        hook.usual = 204
        demo = wardflow.start("demo", *flags).wait_until()
        wait_for(lambda: warning in hook.events)
        wait_for(lambda: (later := demo.api("history", bed="sim-001")["trend"]["time"]) > trend and later)
        assert demo.api("history", bed="sim-001")["trend"]["time"][: len(trend)] == trend
        assert warning["alert_id"] in [alert["alert_id"] for alert in demo.api("ward")["beds"][0]["alerts"]]
        assert demo.stop() == 0
    assert all(Webhook(SECRET).verify(request.body, request.headers) for request in hook.seen)
    assert "give those again" in wardflow.run("demo", "--data", "kept", expect=2).stderr


@pytest.mark.parametrize(
    ("stored", "beds", "number_beds", "expected"),
    [
        (None, None, None, 12),
        (None, 2, None, 2),
        (None, 2, 1, 3),
        (b'{"beds": 9, "seed": 0, "start_us": 1800000000000000, "messages": 0}', None, None, 9),
    ],
)
def test_the_demo_has_number_beds_unless_its_beds_were_counted_or_stored_without(stored, beds, number_beds, expected):
    class EnoughError(Exception):
        pass

    def take(messages):
        seen.update(message.bed for message in islice(messages, 150))
        if demo.clock() > began_us + 5e6:
            raise EnoughError

    with database(None) as db:
        if stored:
            Notes(db).write("demo", stored)
        demo = Demo(beds, 0, 1.0, Notes(db), number_beds)
        seen, began_us = set(), demo.clock()
        with pytest.raises(EnoughError):
            asyncio.run(demo.run(take))
    assert seen == {f"sim-{number:03d}" for number in range(1, expected + 1)}
