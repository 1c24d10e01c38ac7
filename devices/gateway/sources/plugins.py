"""Runs a site's own source: a Python generator of waveforms and readings. It has a thread, so it may block."""

import asyncio
import inspect
import pkgutil
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from itertools import count

from wardflow.devices.gateway.settings import PythonSettings
from wardflow.devices.gateway.sources.number_sender import NumberSender
from wardflow.devices.gateway.sources.status import SourceError, SourceStatus
from wardflow.devices.gateway.spool import Spool, SpoolError
from wardflow.devices.infra.clock import now_us
from wardflow.devices.messages import Cuff, Frame, Message, Numbers
from wardflow.devices.problems import ProblemReporter
from wardflow.models import CuffReading, NumberReading, Waveform
from wardflow.models.alarms.kinds import Kind

RESTART_WAIT_S = 1.0

SourceFunction = Callable[
    ..., Iterable[Waveform | CuffReading | NumberReading | Mapping[str, float] | Iterable[Waveform]]
]


def _load(settings: PythonSettings) -> SourceFunction:
    """Import the function, and check that it takes the options in the settings."""
    try:
        generate: SourceFunction = pkgutil.resolve_name(settings.function)
        inspect.signature(generate).bind(**settings.options)
    except Exception as error:
        raise SourceError(f"{settings.function} cannot be used as a source: {error!r}") from error
    return generate


def _is_impossible_value(error: Exception) -> bool:
    """Whether a reading or a waveform refused the source's values. Only such an error's text is safe to show."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    is_from_models = frame.f_globals.get("__name__", "").startswith("wardflow.models.")
    return isinstance(error, ValueError) and is_from_models and str(error).isprintable()


def _messages(generate: SourceFunction, settings: PythonSettings, status: SourceStatus) -> Iterator[Message]:
    """Yield what the function yields as messages, and call it again whenever it returns or raises."""
    sequence = count()
    problems = ProblemReporter()
    number_sender = NumberSender(settings.bed, status.name, status.bad_input)
    while True:
        try:
            for item in generate(**settings.options):
                status.working()
                if isinstance(item, CuffReading):
                    yield Cuff(settings.bed, item, status.name)
                elif isinstance(item, NumberReading):
                    yield Numbers(settings.bed, item, status.name)
                elif isinstance(item, Mapping):
                    yield from number_sender.send(item, now_us())
                else:
                    waveforms = (item,) if isinstance(item, Waveform) else tuple(item)
                    yield Frame(settings.bed, status.name, next(sequence), waveforms)
            status.down("its function has returned")
        except Exception as error:  # the error's text may quote a patient's data, so only its type and line are logged
            origin = traceback.extract_tb(error.__traceback__)[-1]
            status.down(f"{type(error).__name__} in {origin.name}, line {origin.lineno}")
            text = f"The source {status.name} has failed with {type(error).__name__}, and may have lost values."
            if _is_impossible_value(error):
                text = f"The source {status.name} has lost some values: {error}."
            yield from problems.report(settings.bed, Kind.INPUT_UNUSED, text, now_us())
        time.sleep(RESTART_WAIT_S)


async def read_plugin(settings: PythonSettings, spool: Spool, status: SourceStatus) -> None:
    """Put the source's messages in the spool until cancelled."""
    messages = _messages(_load(settings), settings, status)
    loop = asyncio.get_running_loop()

    def forward() -> None:
        for message in messages:
            try:
                asyncio.run_coroutine_threadsafe(spool.store([message]), loop).result()
            except ValueError as error:  # the message cannot be encoded, as when it is too large
                status.bad_input(str(error))
            except (SpoolError, RuntimeError, CancelledError):  # the gateway is stopping
                return

    threading.Thread(target=forward, name=status.name, daemon=True).start()
    await asyncio.Event().wait()
