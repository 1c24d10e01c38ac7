"""Reads a device on a serial port or a TCP connection, and connects again whenever it goes away."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

import serial

from wardflow.devices.gateway.settings import SerialSettings, TcpSettings
from wardflow.devices.gateway.sources.sample_lines import SampleLines
from wardflow.devices.gateway.sources.status import SourceStatus
from wardflow.devices.gateway.spool import Spool
from wardflow.devices.hl7.census import Census
from wardflow.devices.infra.clock import now_us

CONNECT_TIMEOUT_S = 5.0
SILENCE_TIMEOUT_S = 5.0  # a pulled cable does not close the connection, so silence is the only sign of it
# A device without waveforms may rightly be quiet for hours, so TCP's own probes check that it is still there. They
# begin after 30 s of silence, and the third unanswered one ends the connection.
KEEPALIVE_OPTIONS = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
RECONNECT_WAIT_S = 1.0
READ_INTERVAL_S = 0.05  # waking for each line would cost far more than parsing it


async def read_device(
    settings: SerialSettings | TcpSettings, census: Census, spool: Spool, status: SourceStatus
) -> None:
    """Put the device's frames, cuff readings and numbers in the spool until cancelled."""
    lines = SampleLines(settings, status.name, status.bad_input, census.repeats)
    timeout_s = SILENCE_TIMEOUT_S if settings.waveform_columns else None
    while True:
        connection = _open_tcp(settings) if isinstance(settings, TcpSettings) else _open_serial(settings)
        try:
            async with connection as reader:
                lines.connect(now_us())
                while data := await asyncio.wait_for(reader.read(2**16), timeout_s):
                    status.working()
                    await _parse_and_store(data, lines, census, spool)
                    await asyncio.sleep(READ_INTERVAL_S)
            status.down("the connection was closed")
        except TimeoutError:
            status.down("the device is not answering")
        except (OSError, ValueError) as error:  # pyserial raises ValueError for a baud rate that the port cannot do
            status.down(str(error))
        finally:
            if messages := lines.disconnect():
                await spool.store(messages)
        await asyncio.sleep(RECONNECT_WAIT_S)


async def _parse_and_store(data: bytes, lines: SampleLines, census: Census, spool: Spool) -> None:
    version_before = census.repeats.version
    messages = lines.feed(data, now_us())
    census_changed = census.repeats.version != version_before
    if messages or census_changed:
        await spool.store(messages, census.dump() if census_changed else None)


@asynccontextmanager
async def _open_tcp(settings: TcpSettings) -> AsyncIterator[asyncio.StreamReader]:
    connecting = asyncio.open_connection(settings.host, settings.port, ssl=settings.ssl_context)
    reader, writer = await asyncio.wait_for(connecting, CONNECT_TIMEOUT_S)
    with closing(writer):
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in KEEPALIVE_OPTIONS.items():
            if hasattr(socket, name):  # not every system has all three
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        yield reader


@asynccontextmanager
async def _open_serial(settings: SerialSettings) -> AsyncIterator[asyncio.StreamReader]:
    reader = asyncio.StreamReader()
    # pyserial configures and locks the port. It has no asyncio interface, so the descriptor is read as a pipe.
    with serial.Serial(settings.device, settings.baud, timeout=0, exclusive=True) as port:
        pipe = os.fdopen(os.dup(port.fileno()), "rb", 0)
        transport, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(reader), pipe
        )
        with closing(transport):
            yield reader
