"""Turns messages into bytes and back. The bytes are "WF", a version byte, and then a MessagePack map."""

import msgspec
import numpy as np
from msgspec import Struct

from wardflow.devices.messages import LIMIT_NAMES, PRESSURE_LIMITS, Message, SetLimits

MAGIC = b"WF"
VERSION = 1
MAX_MESSAGE_BYTES = 900_000  # under Kafka's default limit of 1 MiB for a batch
_SAMPLE_TYPE = np.dtype("<f4")
_HEADER = MAGIC + bytes([VERSION])


class MessageError(ValueError):
    """The bytes are not a message that this release can read, or a message is too large to send."""


def _pack_samples(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.astype(_SAMPLE_TYPE, copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a message cannot hold a {type(value).__name__}")


def _unpack_samples(_: type, value: object) -> object:
    if not isinstance(value, bytes) or len(value) % 4:
        raise ValueError("samples must be the bytes of little-endian 32-bit floats")
    return np.frombuffer(value, _SAMPLE_TYPE)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack_samples)
_DECODER: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message, dec_hook=_unpack_samples)


def _check_size(data: bytes) -> None:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError(f"the message has {len(data)} bytes, and the limit is {MAX_MESSAGE_BYTES}")


class _NamedLimits(Struct):
    """A `SetLimits` message, decoded only far enough to see which limits its sender wrote."""

    limits: dict[str, msgspec.Raw]


def _with_given(message: SetLimits, body: memoryview) -> SetLimits:
    """Fill in `given` if the sender wrote only some limits, so that the rest are not reset to their defaults."""
    written = msgspec.msgpack.decode(body, type=_NamedLimits).limits
    if message.given or all(name in written for name in PRESSURE_LIMITS):
        return message
    return msgspec.structs.replace(message, given=tuple(name for name in LIMIT_NAMES if name in written))


def encode(message: Message) -> bytes:
    r"""Turn a message into the bytes that are sent to the signals topic.

    Args:
        message: A frame, a cuff reading or an action.

    Returns:
        The bytes "WF", a version byte and a MessagePack map.

    Raises:
        MessageError: The result would be over 900,000 bytes.

    Example:
        >>> from wardflow.devices import Discharge, encode
        >>> encode(Discharge("bed 4", "stay-1"))[:3]
        b'WF\x01'
    """
    data = _HEADER + _ENCODER.encode(message)
    _check_size(data)
    return data


def decode(data: bytes) -> Message:
    """Turn the bytes of a record on the signals topic back into a message.

    Args:
        data: The record's value. It need not be trusted: any bytes give either a message or a `MessageError`.

    Returns:
        The message.

    Raises:
        MessageError: The bytes are malformed, too large, of an unknown version, or hold a value that is out of range.

    Example:
        >>> from wardflow.devices import Pause, decode, encode
        >>> decode(encode(Pause("bed 4", 120))).seconds
        120
    """
    _check_size(data)
    if len(data) < len(_HEADER) or not data.startswith(MAGIC):
        raise MessageError('not a wardflow message: it does not begin with "WF" and a version')
    if data[len(MAGIC)] != VERSION:
        raise MessageError(f"the message has version {data[len(MAGIC)]}, and this release reads version {VERSION}")
    body = memoryview(data)[len(_HEADER) :]
    try:
        message = _DECODER.decode(body)
        return _with_given(message, body) if type(message) is SetLimits else message
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MessageError(f"malformed message: {str(error)[:300]}") from error
