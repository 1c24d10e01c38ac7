"""Finds each patient's files, and runs a monitor over them. `examine` is the work that the processes share."""

from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track

from wardflow.cli.evaluate.views import NothingToScoreError, View, views_of
from wardflow.cli.processes import PROCESS_DIED, on_every_core
from wardflow.devices import RecordingError, read_recording
from wardflow.devices.files.folder import list_recordings
from wardflow.devices.monitoring import monitor_by_minute
from wardflow.models import MonitorSettings, Output
from wardflow.models.prediction import risk_fitting
from wardflow.models.scoring.results import Cohort
from wardflow.models.scoring.stay import Run, Stay, record_run
from wardflow.models.scoring.threshold import sweep

CUFF_ENDING = "-cuff"  # NAME-cuff.csv holds the cuff readings of the recording NAME


class Patient(NamedTuple):
    """One patient's files, and how to read them."""

    path: Path
    cuff: Path | None = None
    mapping: Mapping[str, str] | None = None
    rate_hz: float | None = None


@dataclass(frozen=True)
class Examined:
    """What became of one patient's recording. If it was left out, it has no stays, and its note says why."""

    stays: dict[Cohort, Stay] = field(default_factory=dict)
    without_ring: dict[Cohort, Stay] = field(default_factory=dict)
    for_fitting: risk_fitting.Prepared | None = None
    notes: tuple[str, ...] = ()

    @property
    def main_stay(self) -> Stay:
        """The stay that scores the recording as it is."""
        return next(iter(self.stays.values()))


def patients_in(folder: Path, mapping: Mapping[str, str] | None = None, rate_hz: float | None = None) -> list[Patient]:
    """List a folder's recordings, each with its file of cuff readings if it has one. Raises RecordingError."""
    recordings = list_recordings(folder).recordings
    cuffs = {name: recordings.get(name + CUFF_ENDING) for name in recordings}
    paired = set(cuffs.values())
    return [Patient(path, cuffs[name], mapping, rate_hz) for name, path in recordings.items() if path not in paired]


class _AcceptedMeans:
    """The means that a monitor took to be the patient's. The risk is made from these, so it is fitted on them."""

    def __init__(self) -> None:
        self._line = array("d")
        self._cuff = array("d")

    def copied_from(self, outputs: Iterable[Output]) -> Iterator[Output]:
        for output in outputs:
            for row in output.vitals:
                if row.mean_mmhg is not None and row.pressure_source != "cuff":
                    self._line.extend((row.time_s, row.mean_mmhg))
                if row.cuff_mean_mmhg is not None:
                    self._cuff.extend((row.time_s, row.cuff_mean_mmhg))
            yield output

    def prepared(self, limit_mmhg: float) -> risk_fitting.Prepared:
        line, cuff = (np.array(pairs).reshape(-1, 2).T for pairs in (self._line, self._cuff))
        return risk_fitting.prepare(risk_fitting.Stay(line[0], line[1], cuff[0], cuff[1]), limit_mmhg)


def _run(view: View, settings: MonitorSettings, means: _AcceptedMeans | None = None) -> Run:
    outputs = monitor_by_minute(view.recording, settings)
    return record_run(means.copied_from(outputs) if means else outputs, view.course, view.delay_s)


def _examine(patient: Patient, settings: MonitorSettings, tests_ring: bool, will_fit: bool) -> Examined:
    recording = read_recording(patient.path, cuff=patient.cuff, mapping=patient.mapping, rate_hz=patient.rate_hz)
    limit_mmhg = settings.limits.hypotension_mmhg
    means = _AcceptedMeans() if will_fit else None
    stays: dict[Cohort, Stay] = {}
    without_ring: dict[Cohort, Stay] = {}
    for view in views_of(recording, settings):
        run = _run(view, settings, None if stays else means)
        stays[view.cohort] = Stay(view.course, run, sweep(view.course, limit_mmhg))
        if tests_ring and view.has_ring:
            without_ring[view.cohort] = replace(stays[view.cohort], run=_run(view.without_ring(), settings))
    return Examined(stays, without_ring, means.prepared(limit_mmhg) if means else None, recording.notes)


def examine(patient: Patient, settings: MonitorSettings, tests_ring: bool = False, will_fit: bool = False) -> Examined:
    """Monitor one patient's recording in each way that it is scored."""
    # A warning that a site has silenced is the very thing to judge. Central pressure plays no part, and is slow.
    settings = replace(settings, silent=False, central="off")
    try:
        return _examine(patient, settings, tests_ring, will_fit)
    except (RecordingError, NothingToScoreError) as error:
        return Examined(notes=(str(error).removeprefix(f"{patient.path}: "),))
    except Exception as error:  # even a fault of ours in one recording must not cost the others
        return Examined(notes=(f"{type(error).__name__}: {error}",))


def examine_all(
    patients: Iterable[tuple[Patient, MonitorSettings]], task: str, tests_ring: bool = False, will_fit: bool = False
) -> list[Examined]:
    """Examine each patient with their settings, on every core. A terminal shows the progress of `task`."""
    jobs = [partial(examine, patient, settings, tests_ring, will_fit) for patient, settings in patients]
    console = Console(stderr=True)
    results = on_every_core(dict(enumerate(jobs)))
    shown = track(
        results, task, len(jobs), auto_refresh=False, console=console, transient=True, disable=not console.is_terminal
    )
    return [result or Examined(notes=(PROCESS_DIED,)) for _, result in shown]
