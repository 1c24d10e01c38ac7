"""Decodes a message's bytes, by the character set that it declares in MSH-18."""

import codecs
import re
from contextlib import suppress

# The names of HL7's table 0211, and the common names that senders use instead. They are in upper case, with only their
# letters and digits. ASCII and 8859/1 are left out: senders leave those defaults in place and then write UTF-8.
CODEC_BY_NAME = {
    **{f"{prefix}8859{part}": f"iso8859-{part}" for prefix in ("", "ISO") for part in (*range(2, 10), 13, 15)},
    **{f"{prefix}{page}": f"cp{page}" for prefix in ("CP", "WINDOWS") for page in range(1250, 1259)},
    **dict.fromkeys(("GB180302000", "GB18030", "GBK", "GB2312"), "gb18030"),
    **dict.fromkeys(("ISOIR87", "ISOIR159", "JISX0202", "ISO2022JP"), "iso2022_jp_ext"),
    **dict.fromkeys(("ISOIR14", "SHIFTJIS", "SJIS"), "cp932"),
    **dict.fromkeys(("KSX1001", "EUCKR"), "cp949"),
    "BIG5": "cp950",
}
FIRST_CHARSET_FIELD = 16  # MSH-18, or a field nearby: senders miscount, and a character's second byte may look like |
MAX_HEADER_BYTES = 4096


def decoded(data: bytes) -> tuple[str, str]:
    """Return the text and the name of its codec. Bytes that do not fit MSH-18 are read as UTF-8, or else Latin-1."""
    for codec in (wide_codec(data), _declared_codec(data), "utf-8"):
        if codec:
            with suppress(UnicodeError):
                return data.decode(codec).removeprefix("\ufeff"), codec
    return data.decode("latin-1"), "latin-1"


def wide_codec(data: bytes) -> str | None:
    """Return the codec if the bytes are UTF-32 or UTF-16, which their first character shows."""
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if data.startswith((codecs.encode("\ufeff", codec), codecs.encode("MSH", codec))):
            return codec
    return None


def _declared_codec(data: bytes) -> str | None:
    header = re.split(r"[\r\n]", data[:MAX_HEADER_BYTES].lstrip().decode("latin-1"), maxsplit=1)[0]
    if len(header) < len("MSH|^~"):
        return None
    field_separator, repetition_separator = header[3], header[5]
    for field in header.split(field_separator)[FIRST_CHARSET_FIELD - 1 :]:
        for name in reversed(field.split(repetition_separator)):  # an alternative set includes the default one
            if codec := CODEC_BY_NAME.get(re.sub("[^A-Z0-9]", "", name.upper())):
                return codec
    return None
