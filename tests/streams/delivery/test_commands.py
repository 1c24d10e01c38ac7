"""`deliver`, `resend` and `test-alert`, with a real Kafka and a real Alertmanager."""

import json
import signal
import time

import pytest
from cloudevents.core.bindings.kafka import KafkaMessage, from_kafka_event

from deploy.local.process import fetch, free_port
from evaluation.support.commands import wait_for
from evaluation.support.receivers import MllpReceiver, WebReceiver
from tests.support.alerts import ODD_NAME
from tests.support.servers import alertmanager
from wardflow.devices import Admit, Cuff, Discharge
from wardflow.devices.infra.clock import now_us
from wardflow.models import CuffReading
from wardflow.streams.delivery.destinations.hl7 import control_id

NO_INFLUX = "[influx]\nenabled = false\n"


def cuff(bed, mean_mmhg):
    return Cuff(bed, CuffReading(now_us(), mean_mmhg + 30, mean_mmhg - 15, mean_mmhg))


def hypotensive_patient(bed, mean_mmhg=62):
    """Return the messages that admit a patient and raise a hypotension alert."""
    return [Admit(bed, "stay", now_us(), simulated=True), cuff(bed, mean_mmhg)]


def test_alertmanager_fires_and_resolves_and_misses_a_dead_engines_heartbeat(wardflow, topics, server):
    def firing():
        alerts = json.loads(fetch(f"{manager.url}/api/v2/alerts"))
        return {(each["labels"]["alertname"], each["labels"].get("priority")): each for each in alerts}

    def fires(*wanted):
        return wait_for(lambda: set(alerts := firing()) == set(wanted) and [alerts[each] for each in wanted], 30)

    heartbeat = ("heartbeat", None)
    with server(lambda: alertmanager(wardflow.folder)) as manager:
        route = {"name": "manager", "type": "alertmanager", "url": manager.url, "resend_s": 1, "heartbeat_s": 0.5}
        wardflow.start("deliver", *wardflow.configured(NO_INFLUX, destinations=[route]))
        worker = wardflow.start("worker").wait_until()
        topics.send(hypotensive_patient(ODD_NAME))
        alert, _ = fires(("hypotension", "medium"), heartbeat)
        assert alert["labels"].items() >= {"bed": ODD_NAME, "simulated": "true"}.items()
        assert "62 mmHg" in alert["annotations"]["summary"]

        manager.kill()  # it keeps no alerts on disk
        manager.start()
        fires(("hypotension", "medium"), heartbeat)
        topics.send([cuff(ODD_NAME, 50)])
        fires(("hypotension", "high"), heartbeat)
        topics.send([Discharge(ODD_NAME), *hypotensive_patient("next")])
        wait_for(lambda: set(firing()) == {("hypotension", "medium"), heartbeat})
        worker.stop(signal.SIGKILL)
        assert fires(("hypotension", "medium"))[0]["labels"]["bed"] == "next"

    for record in topics.records("alerts"):
        event = from_kafka_event(KafkaMessage(dict(record.headers), record.key, record.value))
        data = event.get_data()
        assert (event.get_id(), event.get_subject()) == (data["id"], data["bed"])
        assert event.get_type() == f"wardflow.alert.{data['kind']}.{data['phase']}"
        assert event.get_extension("simulated") == str(data["simulated"]).lower()


def test_deliver_killed_repeatedly_gives_each_destination_every_event_in_order(wardflow, topics):
    beds = [f"{ward}-{number}" for ward in "WE" for number in range(6)]
    with WebReceiver(*[503, 204] * 3, usual=lambda _: time.sleep(0.05) or 204) as hook, MllpReceiver() as link:
        routes = [hook.settings(kinds=["physiological"]), link.settings(wards=["West"], kinds=["hypotension"])]
        flags = wardflow.configured(f'{NO_INFLUX}[wards]\nWest = ["W-*"]', destinations=routes)
        wardflow.start("worker").wait_until()
        topics.write("alerts", [(b"W-0", b"rubbish")])
        topics.send(message for bed in beds for message in (*hypotensive_patient(bed), Discharge(bed)))
        for enough in (5, 15, 24):
            deliver = wardflow.start("deliver", *flags)
            wait_for(lambda: len(set(hook.ids)) >= enough)  # noqa: B023
            if enough < 24:
                deliver.stop(signal.SIGKILL)
        events = [json.loads(record.value) for record in topics.records("alerts") if record.value != b"rubbish"]
        for bed in beds:
            arrived = dict.fromkeys(event["id"] for event in hook.events if event["bed"] == bed)
            assert list(arrived) == [event["id"] for event in events if event["bed"] == bed]
        wait_for(lambda: set(link.ids) == {control_id(event["id"]) for event in events if event["bed"][0] == "W"})

        hook.usual = lambda request: 422 if b"E-9" in request.body else 204
        topics.send(hypotensive_patient("E-9"))
        wait_for(lambda: deliver.metric("wardflow_sink_dead_letters", sink="hook") == 1)
        hook.usual = 204
        assert "hook: 1 sent again, 0 waiting" in wardflow.run("resend", *flags).stdout
        wait_for(lambda: deliver.metric("wardflow_sink_dead_letters") == 0)
        assert deliver.stop() == 0
        sent = len(hook.ids)
        wardflow.start("deliver", *flags).wait_until()
        topics.send([Discharge("E-9")])
        wait_for(lambda: len(hook.ids) > sent)
    assert [(event["bed"], event["phase"]) for event in hook.events[sent - 1 :]] == [("E-9", "start"), ("E-9", "end")]
    assert "E-9" not in deliver.log.read_text()


@pytest.mark.server
def test_a_test_alert_proves_the_routes_that_take_it(wardflow):
    with WebReceiver() as hook, MllpReceiver() as link:
        routes = [hook.settings(wards=["West"]), link.settings()]
        flags = wardflow.configured('[wards]\nWest = ["W-*"]', destinations=routes)
        assert "hook: its route does not take" in wardflow.run("test-alert", *flags).stdout
        link.answers = ["AR"]
        printed = wardflow.run("test-alert", *flags, "--bed", "W-1", expect=1).stdout
    assert sorted(printed.splitlines()) == [
        "hook: accepted the alert and its end",
        "mllp: FAILED: a negative acknowledgement, AR",
    ]
    assert [(event["phase"], event["simulated"]) for event in hook.events] == [("start", True), ("end", True)]
    assert [message["MSH.11"] for message in link.accepted] == ["D", "D"]


@pytest.mark.server
@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ({"url": "ftp://127.0.0.1/s3cret"}, "must begin with http"),
        ({"url": "http://me:s3cret@127.0.0.1"}, "use secret_file"),
        ({"secret": "s3cret"}, "name its secret_file"),
        ({"secret_file": "secret.txt"}, "whsec_"),
        ({"wards": ["North"]}, "'North', which is not in [wards]"),
        ({"kinds": ["hypotensoin"]}, "destinations.1.webhook.kinds.1"),
    ],
)
def test_a_mistake_in_a_destination_exits_2_and_shows_no_secret(wardflow, route, cause):
    (wardflow.folder / "secret.txt").write_text("s3cret")
    route = {"name": "hook", "type": "webhook", "url": f"http://127.0.0.1:{free_port()}", **route}
    printed = wardflow.run("test-alert", *wardflow.configured(destinations=[route]), expect=2).stderr
    assert cause in printed
    assert "s3cret" not in printed
