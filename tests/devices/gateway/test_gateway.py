"""`wardflow gateway --config` and `wardflow ward`, on real sockets, a pseudo-terminal and a real broker."""

import json
import os
import pty
import re
import signal
import socket
import tty

import hl7.client
import numpy as np
import pytest

from deploy.local.process import answers, fetch, free_port
from evaluation.support.commands import wait_for
from evaluation.support.patients import patient
from tests.support.hl7_messages import adt, answer, connect, cuff_numbers, pressure_wave, send, stamp
from tests.support.wards import SECOND_US
from wardflow.devices import Admit, Discharge, Frame, Numbers, decode
from wardflow.devices.infra.clock import now_us
from wardflow.devices.infra.sender import partition_of


def configured(wardflow, *sources):
    return wardflow.configured(sources=sources)


def arrived(topics, bed, kind=Frame):
    messages = (decode(record.value) for record in topics.records("signals") if record.key == bed.encode())
    return [message for message in messages if isinstance(message, kind)]


def mindray(data, name, bed, time_us, ending):
    values = {"Datetime": stamp(time_us + SECOND_US), "DatetimeSub1": stamp(time_us), "Unit": "ICU", "Bed": bed}
    text = (data / f"formats/hl7/mindray-egateway/{name}Template.txt").read_text()
    return ending.join(re.sub(r"{{\.(\w+)}}", lambda name: values.get(name[1], f"P{bed}"), text).splitlines()) + ending


def test_other_peoples_messages_arrive_with_the_right_values_and_times(wardflow, topics, data):
    port, start_us = free_port(), now_us() // 1000 * 1000
    gateway = wardflow.start("gateway", *configured(wardflow, {"type": "hl7", "port": port})).wait_until()
    ways = {"1": ("\r", None), "2": ("\r", 1), "3": ("\n", None), "4": ("\r\n", 7)}
    with connect(port) as connection:
        for bed, (ending, piece) in ways.items():
            for name in ("Vital", "WaveForm", "Alarm"):
                assert send(connection, mindray(data, name, bed, start_us, ending), piece) == "CA"
        for trigger in ("A01", "A08", "A02", "A03"):
            assert send(connection, (data / f"formats/hl7/adt-microsoft/ADT-{trigger}-02.hl7").read_text()) == "AA"
    bed = "HUH AE OMU-OMU B-Bed 03"
    assert wait_for(lambda: arrived(topics, bed, Discharge))[0].encounter == arrived(topics, bed, Admit)[0].encounter

    rows = hl7.parse(mindray(data, "WaveForm", "1", start_us, "\r")).segments("OBX")
    line, pleth = (np.array(str(rows[k][5]).split("^"), float) for k in (0, 8))
    for bed in ways:
        (frame,) = arrived(topics, f"ICU-{bed}")
        found = {waveform.role: waveform for waveform in frame.waveforms}
        assert {(w.start_us, w.end_us) for w in frame.waveforms} == {(start_us, start_us + SECOND_US)}
        assert (found["radial"].rate_hz, found["radial"].samples) == (128, pytest.approx(line / 10))
        assert (found["ppg"].rate_hz, found["ppg"].samples) == (60, pytest.approx(pleth))
        (numbers,) = arrived(topics, f"ICU-{bed}", Numbers)
        assert set(found) == {"radial", "ppg"}
        assert numbers.reading.values == {
            "pulse_rate_bpm": 87,
            "spo2_percent": 97,
            "respiratory_rate_per_min": 20,
            "temperature_c": pytest.approx(36.89, abs=0.01),
            "systolic_mmhg": 120,
            "diastolic_mmhg": 80,
            "mean_mmhg": 93,
            "perfusion_index_percent": 3.06,
        }
    assert gateway.stop() == 0


def test_a_broker_outage_and_a_killed_gateway_lose_no_frame(wardflow, topics, kafka):
    port, start_us = free_port(), now_us() // 1000 * 1000 - 90 * SECOND_US
    arguments = ("gateway", *configured(wardflow, {"type": "hl7", "port": port}))
    waves = [pressure_wave(start_us + k * SECOND_US, 1, "a", [k] * 200) for k in range(90)]

    def feed(texts):
        with connect(port) as connection:
            assert {send(connection, text) for text in texts} == {"AA"}

    gateway = wardflow.start(*arguments).wait_until()
    feed(waves[:20] + waves[19:20])
    kafka.kill()
    try:
        feed(waves[20:40])
        gateway.stop(signal.SIGKILL)
        gateway = wardflow.start(*arguments)
        feed(waves[40:70])
        assert (answers(f"{gateway.url}/healthz"), answers(f"{gateway.url}/readyz")) == (True, False)
        assert gateway.metric("wardflow_spool_bytes") > 50 * 800
    finally:
        kafka.start()
    feed(waves[70:])
    wait_for(lambda: gateway.metric("wardflow_spool_bytes") == 0)
    assert list(dict.fromkeys(frame.waveforms[0].samples[0] for frame in arrived(topics, "W-a"))) == list(range(90))
    assert len({admission.encounter for admission in arrived(topics, "W-a", Admit)}) == 1


def test_a_transfer_between_partitions_keeps_the_baseline_and_an_admission_does_not(wardflow, topics):
    assert len({partition_of(f"W-{bed}".encode(), topics.partitions) for bed in "ad"}) == 2
    port, start_us = free_port(), now_us() - 100 * SECOND_US
    services = [
        wardflow.start("gateway", *configured(wardflow, {"type": "hl7", "port": port})),
        wardflow.start("worker"),
    ]
    services[1].wait_until()

    def baseline(bed, time_us, patient, mean_mmhg):
        assert client.send_message(cuff_numbers(time_us, patient, bed, (150, 60, mean_mmhg))).count(b"MSA|AA") == 1
        rows = wait_for(
            lambda: [r for r in topics.values("vitals") if (r["bed"], r["mean_mmhg"]) == (f"W-{bed}", mean_mmhg)]
        )
        return rows[-1]["baseline_mean_mmhg"]

    def handed_over(bed):
        return any(b"handover" in record.value and record.key == bed for record in topics.records("signals"))

    connect(port).close()
    with hl7.client.MLLPClient("127.0.0.1", port) as client:
        client.send_message(adt("A01", start_us, "MRN1", "a"))
        assert baseline("a", start_us + SECOND_US, "MRN1", 110) == 110
        client.send_message(adt("A02", start_us + 10 * SECOND_US, "MRN1", "d"))
        client.send_message(adt("A01", start_us + 11 * SECOND_US, "MRN2", "a"))
        wait_for(lambda: handed_over(b"W-d"))
        assert baseline("d", start_us + 20 * SECOND_US, "MRN1", 90) == 100  # the mean of its first readings
        assert baseline("a", start_us + 20 * SECOND_US, "MRN2", 80) == 80

        wardflow.run("admit", "W-x", "--from", "W-d")
        wait_for(lambda: handed_over(b"W-x"))
        assert baseline("x", now_us(), "", 70) == 90
    wardflow.run("discharge", "W-x")
    wait_for(lambda: services[1].metric("wardflow_beds") == 1)
    assert "MRN" not in "".join(service.log.read_text() for service in services) + str(topics.values("actions"))


@pytest.mark.server
def test_bad_hl7_is_answered_and_the_next_message_is_taken(wardflow):
    port = free_port()
    gateway = wardflow.start(
        "gateway", "--kafka", f"127.0.0.1:{free_port()}", *configured(wardflow, {"type": "hl7", "port": port})
    )
    with connect(port) as connection:
        assert [send(connection, text) for text in ("rubbish", adt("A01", now_us(), "", "a"))] == ["AR", "AE"]
        assert send(connection, adt("A01", now_us(), 1, "a")) == "AA"
        connection.sendall(b"\x0b" + b"M" * 2**20)
        assert "over 1048576 bytes" in answer(connection)["ERR.8"]
    assert gateway.metric("wardflow_source_errors_total") == 3
    wardflow.variables["WARDFLOW_GATEWAY_SPOOL"] = "another.db"
    assert (
        "cannot listen for HL7"
        in wardflow.run(
            "gateway", "--config", "ward.toml", "--port", 0, "--kafka", f"127.0.0.1:{free_port()}", expect=2
        ).stderr
    )


def ring_lines(first_s, stop_s):
    rows = list(enumerate(zip(*patient(60).channels.values(), strict=True)))[200 * first_s : 200 * stop_s]
    return b"".join(b"%d,%.4f,%.4f\n" % (k, *row) for k, row in rows)


def plug_in(path):
    """A new pseudo-terminal under the same name, as when a USB cable is put back. Gives the device's end."""
    device, port = pty.openpty()
    tty.setraw(port)
    path.unlink(missing_ok=True)
    path.symlink_to(os.ttyname(port))
    return os.fdopen(device, "wb"), os.fdopen(port, "rb")


OWN_SOURCE = """
import time
from wardflow.models import CuffReading

def readings(mean):
    yield CuffReading(time.time_ns() // 1000, 90, 40, mean)
    time.sleep(3600)
"""


def test_a_ward_in_one_process_reads_serial_tcp_and_python_sources_and_reconnects(wardflow, page):
    (wardflow.folder / "own.py").write_text(OWN_SOURCE)
    box, ring = socket.create_server(("127.0.0.1", 0)), {"channels": ["pvdf", "ppg"], "rate_hz": 200}
    arguments = configured(
        wardflow,
        {"type": "serial", "bed": "serial", "device": str(wardflow.folder / "tty"), **ring},
        {"type": "tcp", "bed": "tcp", "host": "127.0.0.1", "port": box.getsockname()[1], **ring},
        {"type": "python", "bed": "<b>own</b>", "function": "own:readings"},
    )
    with (wardflow.folder / "ward.toml").open("a") as file:
        file.write("options = { mean = 50 }\n")
    ward = wardflow.start("ward", *arguments).wait_until()

    def bed(name):
        return next((bed for bed in json.loads(fetch(f"{ward.url}/api/ward"))["beds"] if bed["bed"] == name), None)

    def shows(name, time_s):
        return (vitals := (bed(name) or {}).get("vitals")) and vitals["time_s"] >= time_s and vitals

    def connected():
        device.write(b"# hello\n")
        device.flush()
        return ward.metric("wardflow_source_connections", source="serial-1")

    with box:
        for first_s in (0, 30):
            device, port = plug_in(wardflow.folder / "tty")
            with device, port:
                wait_for(connected)
                device.write(ring_lines(first_s, first_s + 30))
                device.flush()
                assert wait_for(lambda: shows("serial", first_s + 30))["resistance_source"] == "ring"  # noqa: B023
            wait_for(lambda: not ward.metric("wardflow_source_connections", source="serial-1"))
            with box.accept()[0] as connection:
                connection.sendall(ring_lines(first_s, first_s + 30))
            true_bpm = patient(60).truth["rate_bpm"][first_s + 25]
            assert wait_for(lambda: shows("tcp", first_s + 30))["pulse_rate_bpm"] == pytest.approx(true_bpm, abs=3)  # noqa: B023

    assert [alert["kind"] for alert in bed("<b>own</b>")["alerts"]] == ["hypotension"]
    wait_for(lambda: [alert["kind"] for alert in bed("tcp")["alerts"]] == ["device_silent"], 20)
    wardflow.run("admit", "new", "--ward", ward.url)
    wardflow.run("discharge", "serial", "--ward", ward.url)
    page.goto(ward.url)
    wait_for(lambda: sorted(page.locator("article .name").all_inner_texts()) == ["<b>own</b>", "new", "tcp"], 8)
    assert "Cuff only" in page.locator("article").first.inner_text()
    assert ward.stop() == 0


@pytest.mark.server
@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        ([], "no [[sources]]"),
        ([{"type": "fax"}], "sources.1: there is no type 'fax'"),
        ([{"type": "serial", "bed": "4"}], "sources.1.serial.device: Field required"),
        ([{"type": "python", "bed": "4", "function": "absent:frames"}], "absent:frames cannot be used"),
    ],
)
def test_a_mistake_in_the_sources_exits_2_naming_it(wardflow, sources, cause):
    absent = f"127.0.0.1:{free_port()}"
    assert (
        cause
        in wardflow.run("gateway", *configured(wardflow, *sources), "--kafka", absent, "--port", 0, expect=2).stderr
    )
