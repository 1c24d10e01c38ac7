"""Finds the HL7 messages in a saved file, such as an interface engine's log or a capture of MLLP."""

import codecs
import re
from pathlib import Path

from wardflow.devices.hl7.charsets import wide_codec

SNIFFED_BYTES = 4096
# A message begins at the start of a line or of an MLLP block, perhaps after a log's time stamp.
_HEADER = re.compile(rb"MSH\|\^~\\{1,2}&|(?:^|(?<=[\r\n\x0b]))MSH(?![,;\t ])([!-/:-@\[-`{-~])[!-/:-@\[-`{-~]{4,5}\1")
# How logs and manuals write the control characters
_SPELT_OUT = {b"\r": rb"<CR>|<LF>", b"\x0b": rb"<SB>|<VT>", b"\x1c": rb"<EB>|<FS>"}


def is_saved_hl7(path: Path) -> bool:
    """Whether the file is named as HL7, or has a message near its start."""
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".hl7" or bool(messages_in(file.read(SNIFFED_BYTES)))
    except OSError:
        return False


def messages_in(data: bytes) -> list[bytes]:
    """Return each message's bytes. Whatever comes before the first, or after the end of an MLLP block, is left out."""
    if codec := wide_codec(data):  # an editor saved it so
        data = data.decode(codec, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    for character, spellings in _SPELT_OUT.items():
        data = re.sub(spellings, character, data)
    starts = [match.start() for match in _HEADER.finditer(data)]
    stops = [*starts[1:], len(data)] if starts else []
    return [re.split(rb"[\x0b\x1c\x1a]", data[start:stop])[0] for start, stop in zip(starts, stops, strict=True)]
