"""Waveforms from a WFDB record."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
import wfdb

from wardflow.devices.files.recording import Recording
from wardflow.devices.files.roles import Column, assign_roles
from wardflow.models import Waveform
from wardflow.models.outputs import EPOCH
from wardflow.models.signals import LATEST_US


@contextmanager
def _library_errors(part: str) -> Iterator[None]:
    """The wfdb package meets a damaged file with whatever exception its parsing happens to raise."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise ValueError(f"its WFDB {part} is damaged or cut short ({error})") from error


def read_wfdb(header: Path, mapping: Mapping[str, str]) -> Recording:
    name = str(header.absolute().with_suffix(""))
    with _library_errors("header"):
        described = wfdb.rdheader(name, rd_segments=True)
        segments = [segment for segment in getattr(described, "segments", [described]) if segment]
        units = {label: unit for part in segments for label, unit in zip(part.sig_name, part.units, strict=True)}
        columns = [Column(label or "", units.get(label) or "") for label in described.sig_name]
    notes: list[str] = []
    choices = assign_roles(columns, mapping, notes)
    with _library_errors("signal file"):
        record = wfdb.rdrecord(name, channels=[choice.position for choice in choices.values()], smooth_frames=False)
    waveforms = tuple(
        Waveform(role, 0, float(record.fs * per_frame), (samples * choice.scale).astype(np.float32))
        for (role, choice), samples, per_frame in zip(
            choices.items(), record.e_p_signal, record.samps_per_frame, strict=True
        )
    )
    began = record.base_datetime
    start_us = (began.replace(tzinfo=UTC) - EPOCH) // timedelta(microseconds=1) if began else 0
    labels = {role: choice.label for role, choice in choices.items()}
    return Recording(waveforms, labels, start_us=start_us if 0 < start_us < LATEST_US else 0, notes=tuple(notes))
