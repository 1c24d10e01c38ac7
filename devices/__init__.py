"""Reading and monitoring recordings, and the messages that devices and staff send to a bed."""

from wardflow.devices.encoding import MessageError, decode, encode
from wardflow.devices.files import Recording, RecordingError, read_recording
from wardflow.devices.messages import (
    Acknowledge,
    Admit,
    Cuff,
    Discharge,
    Frame,
    Message,
    Move,
    Numbers,
    Observe,
    Pause,
    Resume,
    Retire,
    SetBaseline,
    SetLimits,
    SetRadius,
    Standby,
    Swap,
)
from wardflow.devices.monitoring import monitor_recording

__all__ = [
    "Acknowledge",
    "Admit",
    "Cuff",
    "Discharge",
    "Frame",
    "Message",
    "MessageError",
    "Move",
    "Numbers",
    "Observe",
    "Pause",
    "Recording",
    "RecordingError",
    "Resume",
    "Retire",
    "SetBaseline",
    "SetLimits",
    "SetRadius",
    "Standby",
    "Swap",
    "decode",
    "encode",
    "monitor_recording",
    "read_recording",
]
