"""Runs a monitor over a whole recording, for `wardflow analyze` and for Python programs."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from wardflow.devices.files import Recording, read_recording
from wardflow.devices.messages import MAX_FRAME_S, Cuff, Frame, Numbers
from wardflow.models import Monitor, MonitorSettings, Output

BED = "recording"  # a file's name may identify a patient, so it stays out of the alerts
ENCOUNTER = "analysis"


def monitor_recording(
    recording: Recording | Path | str,
    *,
    settings: MonitorSettings | None = None,
    radius_mm: float | None = None,
    cuff: Path | str | None = None,
    mapping: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
) -> Output:
    """Monitor a whole recording, and return the vitals and alerts that `wardflow analyze` would write for it.

    The bed is named "recording" and the encounter "analysis". In each result, `time_s` counts from the start of the
    recording. `time` is the date and time, which counts from 1970 if the file has no date.

    Args:
        recording: The path of a file, or a recording that has been read already.
        settings: The alert limits and the sensors' constants. The defaults are used if it is left out.
        radius_mm: The artery's radius at baseline, in mm. With it, the ring's radius and resistance have units.
        cuff: As for `read_recording`. Only with a path.
        mapping: As for `read_recording`. Only with a path.
        rate_hz: As for `read_recording`. Only with a path.

    Returns:
        Every row of vitals and every alert event, in order of time.

    Raises:
        RecordingError: A file cannot be read, or holds nothing to monitor.
        ValueError: The radius is out of range, or an option for reading a file is given with a `Recording`.

    Example:
        A minute of arterial pressure whose mean is 55 mmHg:

        >>> import numpy as np
        >>> from wardflow.devices import Recording, monitor_recording
        >>> from wardflow.models import Waveform
        >>> phase = 2 * np.pi * 1.2 * np.arange(6000) / 100
        >>> pressure = Waveform("radial", 0, 100.0, 55 + 14 * np.sin(phase) + 6 * np.sin(2 * phase))
        >>> vitals, alerts = monitor_recording(Recording([pressure], {"radial": "ART"}))
        >>> len(vitals), round(vitals[-1].pulse_rate_bpm), round(vitals[-1].mean_mmhg)
        (60, 72, 55)
        >>> [alert.kind for alert in alerts]
        ['hypotension']
    """
    if not isinstance(recording, Recording):
        recording = read_recording(recording, cuff=cuff, mapping=mapping, rate_hz=rate_hz)
    elif any(option is not None for option in (cuff, mapping, rate_hz)):
        raise ValueError("cuff, mapping and rate_hz apply to a file; give them to read_recording, or pass a path")
    whole = Output([], [])
    for vitals, alerts in monitor_by_minute(recording, settings, radius_mm):
        whole.vitals.extend(vitals)
        whole.alerts.extend(alerts)
    return whole


def monitor_by_minute(
    recording: Recording, settings: MonitorSettings | None = None, radius_mm: float | None = None
) -> Iterator[Output]:
    """Yield a monitor's output for each minute and each reading, so that a long recording needs little memory."""
    monitor = Monitor(BED, ENCOUNTER, recording.start_us, settings=settings)
    if radius_mm is not None:
        monitor.set_radius(radius_mm)
    for _, message in recording.timeline(BED, recording.start_us, frame_s=int(MAX_FRAME_S)):
        if isinstance(message, Frame):
            yield monitor.push(*message.waveforms)
        elif isinstance(message, Cuff | Numbers):
            yield monitor.add_reading(message.reading)
    yield monitor.flush()
