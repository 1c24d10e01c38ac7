"""Where signals come from: recordings, a simulator, and the messages that a gateway sends to Kafka."""

from wardflow.devices.files import Recording, RecordingError, read_recording
from wardflow.devices.messages import (
    Acknowledge,
    Admit,
    Cuff,
    Discharge,
    Frame,
    Message,
    MessageError,
    Pause,
    SetBaseline,
    SetLimits,
    SetRadius,
    decode,
    encode,
)

__all__ = [
    "Acknowledge",
    "Admit",
    "Cuff",
    "Discharge",
    "Frame",
    "Message",
    "MessageError",
    "Pause",
    "Recording",
    "RecordingError",
    "SetBaseline",
    "SetLimits",
    "SetRadius",
    "decode",
    "encode",
    "read_recording",
]
