"""Listens for HL7 over MLLP, the Minimal Lower Layer Protocol. A message is acknowledged only once it is on disk."""

import asyncio
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing
from hashlib import blake2s

from wardflow.devices.gateway.settings import Hl7Settings
from wardflow.devices.gateway.sources.status import SourceError, SourceStatus
from wardflow.devices.gateway.spool import Spool, SpoolError
from wardflow.devices.hl7.acknowledgements import acknowledgements
from wardflow.devices.hl7.census import Census
from wardflow.devices.hl7.feed import FeedResult, Hl7Feed
from wardflow.devices.hl7.text import INTERNAL_ERROR, Hl7Error, Segment, acknowledgement, parse
from wardflow.devices.infra.addresses import is_among, is_loopback
from wardflow.devices.infra.clock import now_us

# MLLP sends each message as a block: START, the message, END, and a carriage return.
START = b"\x0b"
END = b"\x1c"
MAX_MESSAGE_BYTES = 2**20
MAX_CONNECTIONS = 500
MESSAGE_TIMEOUT_S = 30.0  # for the rest of a message that has begun, and for the sender to accept the acknowledgement
MAX_REMEMBERED_MESSAGES = 10_000  # a sender that missed an acknowledgement sends the same bytes again


class BlockReader:
    """Finds the MLLP blocks in a connection's bytes, however those are split into reads."""

    def __init__(self) -> None:
        self.pending = bytearray()  # the start of a block that has not ended yet

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Yield the message in each block that these bytes complete. Raises Hl7Error if a block is too long."""
        *ended, rest = data.split(END)
        for part in ended:
            self._extend(part)
            block = bytes(self.pending)
            self.pending = bytearray()
            yield block.rpartition(START)[2]
        self._extend(rest)

    def _extend(self, part: bytes) -> None:
        if not self.pending:
            part = part.lstrip(b"\r\n\0 ")  # padding between blocks must not start the next message's timeout
        self.pending += part
        if len(self.pending) > MAX_MESSAGE_BYTES:
            raise Hl7Error(INTERNAL_ERROR, f"the message has over {MAX_MESSAGE_BYTES} bytes")


def _as_block(message: bytes) -> bytes:
    return START + message + END + b"\r"


def listener_context(settings: Hl7Settings) -> ssl.SSLContext | None:
    """Return the listener's TLS context, or None if it is not to use TLS.

    HL7 has no login. So this raises SourceError if other machines could reach the listener, and the settings restrict
    its senders neither by address nor by certificate.
    """
    if not (is_loopback(settings.host) or settings.allow or settings.ca_file):
        raise SourceError(
            f"anyone could send HL7 to {settings.host}:{settings.port}; set `allow` or `ca_file` for that source"
        )
    return settings.server_context(settings.ca_file)


class Hl7Listener:
    """The server for one `hl7` source."""

    def __init__(self, settings: Hl7Settings, census: Census, spool: Spool, status: SourceStatus) -> None:
        self._settings = settings
        self._census = census
        self._spool = spool
        self._status = status
        self._feed = Hl7Feed(settings, census, status.warn)
        self._error_by_digest: dict[bytes, Hl7Error | None] = {}  # for the latest messages
        self._writers: set[asyncio.StreamWriter] = set()
        status.connections.set_function(lambda: len(self._writers))

    async def run(self) -> None:
        """Listen until cancelled."""
        host = self._settings.host
        port = self._settings.port
        try:
            server = await asyncio.start_server(self._serve, host, port, ssl=listener_context(self._settings))
        except OSError as error:
            raise SourceError(f"cannot listen for HL7 on {host}:{port}: {error.strerror}") from error
        try:
            await asyncio.Event().wait()
        finally:
            server.close()
            for writer in self._writers:
                writer.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer):
            address = writer.get_extra_info("peername")[0]
            if self._settings.allow and not is_among(address, self._settings.allow):
                self._status.bad_input(f"{address} is not in the source's `allow` list")
                return
            if len(self._writers) >= MAX_CONNECTIONS:
                self._status.bad_input(f"a connection was closed, since {MAX_CONNECTIONS} are already open")
                return
            self._writers.add(writer)
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            try:
                await self._answer_messages(reader, writer)
            except Hl7Error as error:
                self._status.bad_input(str(error))
                writer.write(_as_block(acknowledgement(None, error)))
            except TimeoutError:
                self._status.bad_input(f"a message was not finished in {MESSAGE_TIMEOUT_S:g} s")
            except (OSError, SpoolError):  # the sender gets no acknowledgement, so it keeps its message
                pass
            finally:
                self._writers.discard(writer)

    async def _answer_messages(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        blocks = BlockReader()
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(None) as deadline:
            while data := await reader.read(2**16):
                for block in blocks.feed(data):
                    deadline.reschedule(loop.time() + MESSAGE_TIMEOUT_S)
                    writer.write(b"".join(map(_as_block, await self._answer(block))))
                    await writer.drain()
                if not blocks.pending:
                    deadline.reschedule(None)  # a sender may be idle between messages for as long as it likes
                elif deadline.when() is None:
                    deadline.reschedule(loop.time() + MESSAGE_TIMEOUT_S)

    async def _answer(self, block: bytes) -> list[bytes]:
        """Apply one message, wait until the results are on disk, and return its acknowledgements."""
        header = None
        try:
            segments = parse(block)
            header = segments[0]
            messages, error, census_changed = self._take_once(block, segments)
            # A repeat has nothing to store, but this still waits for the first copy's write to finish.
            await self._spool.store(messages, self._census.dump() if census_changed else None)
        except Hl7Error as refusal:
            error = refusal
        if error:
            self._status.bad_input(str(error))
        return acknowledgements(header, error)

    def _take_once(self, block: bytes, segments: list[Segment]) -> FeedResult:
        """Give a message to the feed. If the same bytes came before, return only the error that they had then."""
        digest = blake2s(block).digest()
        if digest in self._error_by_digest:
            return FeedResult([], self._error_by_digest[digest], False)
        result = self._feed.take(segments, now_us())
        self._error_by_digest[digest] = result.error
        if len(self._error_by_digest) > MAX_REMEMBERED_MESSAGES:
            oldest = next(iter(self._error_by_digest))
            del self._error_by_digest[oldest]
        return result
