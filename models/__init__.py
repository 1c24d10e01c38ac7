"""Physiology and estimation. One `Monitor` for each patient turns signals into vitals and alerts.

Start with `Monitor`. It takes `Waveform`, `CuffReading` and `NumberReading`, and returns `Vitals` and `AlertEvent` in
an `Output`.
"""

from wardflow.models.inputs import CuffReading, NumberReading, Role, Waveform
from wardflow.models.monitor import Monitor
from wardflow.models.outputs import AlertEvent, Output, Vitals
from wardflow.models.patient.snapshot import SnapshotError
from wardflow.models.risk_profile import RiskProfile
from wardflow.models.settings import Limits, MonitorSettings, Sensors

__all__ = [
    "AlertEvent",
    "CuffReading",
    "Limits",
    "Monitor",
    "MonitorSettings",
    "NumberReading",
    "Output",
    "RiskProfile",
    "Role",
    "Sensors",
    "SnapshotError",
    "Vitals",
    "Waveform",
]
