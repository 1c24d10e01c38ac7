import contextlib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wardflow.devices import Admit, Frame, MessageError, decode, encode
from wardflow.models import Waveform

FRAME = Frame("4-12", "ring", 7, (Waveform("ppg", 10**15, 124.9, np.float32([1.5, np.nan, -2])),))


def altered(**changes):
    """The frame as another program might write it, with some of its waveform's fields changed."""
    fields = msgspec.msgpack.decode(encode(FRAME)[3:])
    fields["waveforms"][0] |= changes
    return b"WF\x01" + msgspec.msgpack.encode(fields)


def test_a_frame_keeps_its_fractional_rate_and_its_gaps():
    (waveform,) = decode(encode(FRAME)).waveforms
    assert (waveform.role, waveform.start_us, waveform.rate_hz) == ("ppg", 10**15, 124.9)
    np.testing.assert_array_equal(waveform.samples, FRAME.waveforms[0].samples)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a wardflow message"),
        (b'{"bed": "1"}', "not a wardflow message"),
        (b"WF\x09\x80", "version 9"),
        (encode(FRAME)[:-4], "truncated"),
        (b"WF\x01" + bytes(10**6), "the limit is 900000"),
        (altered(rate_hz=5.0), "outside 50 to 2000 Hz"),
        (altered(role="ecg"), "ecg"),
        (altered(start_us=-1), "1970"),
        (altered(samples=b"abc"), "32-bit floats"),
        (altered(samples=b""), "from one sample"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_message_names_its_fault(data, cause):
    with pytest.raises(MessageError, match=cause):
        decode(data)


@settings(max_examples=500)
@given(st.lists(st.tuples(st.integers(3, len(encode(FRAME)) - 1), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_bytes_give_a_message_or_a_message_error(changes):
    data = bytearray(encode(FRAME))
    for position, value in changes:
        data[position] = value
    with contextlib.suppress(MessageError):
        again = encode(decode(bytes(data)))
        assert encode(decode(again)) == again


@pytest.mark.parametrize("bed", ["", " 4", "4\n12", "x" * 65])
def test_a_bed_needs_a_short_printable_name(bed):
    with pytest.raises(ValueError, match="1 to 64 printable"):
        Admit(bed, "stay", 0)
