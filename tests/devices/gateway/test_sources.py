"""What TCP and Python sources put in the spool."""

import asyncio
from contextlib import closing

import pytest

from evaluation.support.topics import run
from wardflow.devices import decode
from wardflow.devices.gateway.settings import PythonSettings, TcpSettings
from wardflow.devices.gateway.sources.runner import run_sources
from wardflow.devices.gateway.spool import Spool


async def spooled(path, source, count):
    """Run the source until the spool holds `count` messages, counting those of earlier runs."""
    with closing(Spool(path, 10**9)) as spool:
        running = asyncio.create_task(run_sources([source], spool))
        try:
            async with asyncio.timeout(30):
                while len(batch := await anext(spool.batches())) < count:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
            return [decode(record.value) for record in batch]
        finally:
            running.cancel()
            await asyncio.wait([running])


@pytest.mark.server
def test_a_reading_that_a_device_sends_on_connecting_is_not_new_to_a_restarted_gateway(tmp_path):
    greetings = [b"BP,120,60,80\n", b"BP,120,60,80\nBP,70,40,50\n"]

    async def greet(reader, writer):
        with closing(writer):
            writer.write(greetings.pop(0))
            await reader.read()

    async def twice():
        async with await asyncio.start_server(greet, "127.0.0.1", 0) as device:
            source = TcpSettings(type="tcp", bed="4", host="127.0.0.1", port=device.sockets[0].getsockname()[1])
            await spooled(tmp_path / "spool", source, 1)
            return await spooled(tmp_path / "spool", source, 2)

    assert [cuff.reading.mean_mmhg for cuff in run(twice())] == [80, 50]


FAILS_ONCE = """
import threading

calls = []

def read():
    calls.append(None)
    if len(calls) > 1:
        threading.Event().wait()
    raise KeyError("Doe")
"""


def test_a_python_source_that_fails_says_so_on_its_bed_and_quotes_nothing(tmp_path, monkeypatch):
    (tmp_path / "failing_source.py").write_text(FAILS_ONCE)
    monkeypatch.syspath_prepend(tmp_path)
    source = PythonSettings(type="python", bed="4", function="failing_source:read")
    (problem,) = run(spooled(tmp_path / "spool", source, 1))
    assert (problem.bed, problem.kind) == ("4", "input_unused")
    assert ("KeyError" in problem.message, "Doe" in problem.message) == (True, False)


NUMBERS = """
import threading

from wardflow.models import NumberReading

def read(as_dictionary, calls):
    calls.append(None)
    if len(calls) > 1:
        threading.Event().wait()
    yield NumberReading(1, {"temperature_c": 37})
    values = {"pulse_rate_bpm": 72, "spo2_percent": 127}
    yield values if as_dictionary else NumberReading(2, values)
    threading.Event().wait()
"""


@pytest.mark.parametrize("as_dictionary", [True, False])
def test_a_python_source_yields_numbers_and_an_impossible_one_is_named(tmp_path, monkeypatch, as_dictionary):
    (tmp_path / "number_source.py").write_text(NUMBERS)
    monkeypatch.syspath_prepend(tmp_path)
    options = {"as_dictionary": as_dictionary, "calls": []}
    source = PythonSettings(type="python", bed="4", function="number_source:read", options=options)
    expected = [{"temperature_c": 37}, {"pulse_rate_bpm": 72}][: 1 + as_dictionary]
    *numbers, problem = run(spooled(tmp_path / "spool", source, len(expected) + 1))[: len(expected) + 1]
    assert [each.reading.values for each in numbers] == expected
    assert (problem.kind, "oxygen saturation is 127" in problem.message) == ("input_unused", True)
