"""`wardflow inspect` on saved HL7: shows what a gateway would take from each message, and why not the rest."""

import io
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wardflow.cli.errors import UsageError
from wardflow.cli.settings import load_settings
from wardflow.devices.hl7.acknowledgements import acknowledgements
from wardflow.devices.hl7.census import Census
from wardflow.devices.hl7.codes import guess_from_label, meaning_of
from wardflow.devices.hl7.feed import DEVICE_EVENTS, FeedResult, Hl7Feed
from wardflow.devices.hl7.observations import Observations, Outcome
from wardflow.devices.hl7.saved import messages_in
from wardflow.devices.hl7.settings import FeedSettings
from wardflow.devices.hl7.text import Hl7Error, Segment, parse
from wardflow.devices.hl7.vendors import vendor_named
from wardflow.devices.infra.clock import now_us
from wardflow.devices.messages import Admit, Cuff, Discharge, Frame, Message, Numbers, Problem
from wardflow.models import NumberReading
from wardflow.models.inputs import LABELS, SECOND_US
from wardflow.models.measurements import INPUTS

MAX_FILE_BYTES = 64 * 2**20
MAX_VALUE_CHARS = 24
UNWRAPPED_WIDTH = 400  # for output to a file or a pipe, so that each row stays on one line


def print_messages(path: Path, mapping: Mapping[str, str], config: Path | None) -> None:
    """Give the file's messages to a new gateway, each at the time in its MSH-7, and print what comes of each."""
    settings = _feed_settings(mapping, config)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise UsageError(
            f"{path}: it has over {MAX_FILE_BYTES // 2**20} MiB of HL7; save only the messages of interest"
        )
    blocks = messages_in(path.read_bytes())
    if not blocks:
        raise UsageError(f"{path}: it holds no HL7 message, since no line begins with an MSH segment")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # the terminal may not have the message's characters
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = UNWRAPPED_WIDTH
    console.print(_printable(f"{path.name}: HL7, {len(blocks)} message{'s' * (len(blocks) > 1)}"), style="bold")
    inspector = _Inspector(settings, console)
    for number, block in enumerate(blocks, 1):
        inspector.print_message(number, block)


def _feed_settings(mapping: Mapping[str, str], config: Path | None) -> FeedSettings:
    """Return the settings of the first `hl7` source in `config`, with the codes of `--map` added."""
    values = {}
    if config:
        sources = [source for source in load_settings(config).sources if isinstance(source, FeedSettings)]
        if not sources:
            raise UsageError(f'{config}: it has no source with type = "hl7"')
        values = {name: getattr(sources[0], name) for name in FeedSettings.model_fields}
    values["codes"] = values.get("codes", {}) | {code: target for target, code in mapping.items()}
    try:
        return FeedSettings.model_validate(values)
    except ValidationError as error:
        raise UsageError(f"--map: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


class _Inspector:
    def __init__(self, settings: FeedSettings, console: Console) -> None:
        self._settings = settings
        self._console = console
        self._warnings: list[str] = []
        self._found: list[Observations] = []
        self._feed = Hl7Feed(settings, Census(), self._warnings.append, self._found.append)

    def print_message(self, number: int, block: bytes) -> None:
        self._console.print()
        try:
            segments = parse(block)
        except Hl7Error as error:
            self._console.print(f"Message {number} would be rejected: {error}.")
            return
        header = segments[0]
        self._warnings.clear()
        self._found.clear()
        result = self._feed.take(segments, self._arrival_us(header))
        sender = header.text(3) or header.text(3, 2) or "an unnamed sender"
        self._console.print(_printable(f"Message {number}: {header.raw(9)} from {sender}"), style="bold")
        if rows := [segment for segment in segments if segment.name == "OBX"]:
            self._console.print(self._table(header, rows, result), soft_wrap=False)
        lines = [_describe(message) for message in result.messages] or ["Nothing would be taken."]
        lines += [f"Logged: {warning}." for warning in self._warnings]
        for line in (*lines, _describe_answer(header, result.error)):
            self._console.print(_printable(line))

    def _arrival_us(self, header: Segment) -> int:
        with suppress(Hl7Error):
            return header.time_us(7, self._settings.timezone, now_us()) or now_us()
        return now_us()

    def _table(self, header: Segment, rows: list[Segment], result: FeedResult) -> Table:
        outcomes = {row: outcome for found in self._found for row, outcome in found.outcomes.items()}
        unknown = {row for found in self._found for row in found.unknown_numbers}
        table = Table("#", "Code", "Value", "Unit", "Result", box=None, pad_edge=False)
        for column in table.columns:
            column.overflow = "fold"
        for number, row in enumerate(rows, 1):
            outcome = outcomes.get(row) or self._unread_outcome(header, row, result)
            text = f"taken as {outcome.text}" if outcome.is_taken else f"not used: {outcome.text}"
            if row in unknown and (guess := guess_from_label(row)):
                text += f"; its label suggests {guess}, which `codes` can map it to"
            value = row.raw(5) if len(row.raw(5)) <= MAX_VALUE_CHARS else row.raw(5)[:MAX_VALUE_CHARS] + "…"
            cells = (str(number), " ".join(row.components(3, 2)).strip(), value, row.text(6, 2) or row.text(6), text)
            table.add_row(*(Text(_printable(cell)) for cell in cells))
        return table

    def _unread_outcome(self, header: Segment, row: Segment, result: FeedResult) -> Outcome:
        """Say why a row was not even read."""
        if header.text(9) != "ORU":
            return Outcome(False, "observations are read only from ORU messages")
        if header.text(9, 2) in DEVICE_EVENTS:
            return Outcome(False, "it is part of the device's own alarm or event")
        reason = str(result.error) if result.error else "the bed is not in one of the source's `units`"
        meaning = meaning_of(row, vendor_named(f"{header.raw(3)} {header.raw(4)}"), self._settings.codes)
        if meaning and meaning.name in INPUTS:
            return Outcome(False, f"it is the {INPUTS[meaning.name].label}, but {reason}")
        return Outcome(False, reason)


def _describe(message: Message) -> str:
    match message:
        case Numbers(reading=reading):
            what = f"numbers at {_time(reading.time_us)}: {', '.join(_values_in(reading))}"
        case Cuff(reading=cuff):
            pressures = (cuff.systolic_mmhg, cuff.diastolic_mmhg)
            both = "/".join("?" if mmhg is None else f"{mmhg:.0f}" for mmhg in pressures)
            what = f"cuff reading at {_time(cuff.time_us)}: {both} ({cuff.mean_mmhg:.0f}) mmHg"
        case Frame():
            labels = ", ".join(LABELS[waveform.role] for waveform in message.waveforms)
            what = f"waveforms from {_time(message.start_us)}: {labels}"
        case Admit():
            what = (
                f"the patient is moved here from {message.from_bed}" if message.from_bed else "the patient is admitted"
            )
        case Discharge():
            what = "the patient is discharged"
        case Problem():
            what = f"alert {message.kind}: {message.message}"
        case _:
            what = type(message).__name__.lower()
    return f"Bed {message.bed}: {what}"


def _values_in(reading: NumberReading) -> list[str]:
    values = [f"{name} {round(reading.values[name], 2):g}" for name in INPUTS if name in reading.values]
    if reading.on_oxygen is not None:
        values.append("on oxygen" if reading.on_oxygen else "on air")
    if reading.consciousness:
        values.append(f"consciousness {reading.consciousness}")
    return values


def _describe_answer(header: Segment, error: Hl7Error | None) -> str:
    codes = [parse(answer)[1].text(1) for answer in acknowledgements(header, error)]
    answer = f"Acknowledgement: {' and then '.join(codes) or 'none is asked for'}"
    return f"{answer}, because {error}." if error else f"{answer}."


def _time(time_us: int) -> str:
    return f"{datetime.fromtimestamp(time_us // SECOND_US, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _printable(text: str) -> str:
    """Escape control characters, so that a message cannot command the terminal."""
    return text if text.isprintable() else repr(text)
