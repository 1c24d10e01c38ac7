"""Where signals come from: recordings, a simulator, and the messages that a gateway sends to Kafka."""

from wardflow.devices.files import Recording, RecordingError, read_recording
from wardflow.devices.messages import (
    Admit,
    Cuff,
    Discharge,
    Frame,
    Message,
    MessageError,
    SetBaseline,
    SetLimits,
    decode,
    encode,
)

__all__ = [
    "Admit",
    "Cuff",
    "Discharge",
    "Frame",
    "Message",
    "MessageError",
    "Recording",
    "RecordingError",
    "SetBaseline",
    "SetLimits",
    "decode",
    "encode",
    "read_recording",
]
