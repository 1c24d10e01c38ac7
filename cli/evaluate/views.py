"""Turns a recording into what is scored: the input for a monitor, and the course that its output is judged against."""

from array import array
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wardflow.devices import Recording
from wardflow.devices.monitoring import monitor_by_minute
from wardflow.models import CuffReading, MonitorSettings, Role, Waveform
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import SECOND_US, cuff_reading_in
from wardflow.models.measurements import LINE_DIASTOLIC, LINE_MEAN, LINE_SYSTOLIC
from wardflow.models.scoring.course import (
    MINUTE_S,
    Course,
    cuff_course,
    latest_at,
    line_course,
    minute_ends_s,
    minute_means,
    read_sparsely,
    sparse_minutes,
)
from wardflow.models.scoring.results import Cohort

LINE_ROLES: tuple[Role, ...] = ("radial", "femoral")
RING_ROLES: tuple[Role, ...] = ("pvdf", "ppg")
BLOCK_S = 10  # a waveform's mean is taken over this long, which is many beats
MIN_LINE_MINUTES = 60  # with less of a line than this, the cuff's readings say what happened
READING_DELAY_S = 5  # the row that holds a reading, and the risk that follows from it, can come this much later


class NothingToScoreError(ValueError):
    """A recording has no pressure to score a warning against."""


class View(NamedTuple):
    """One way to score a recording."""

    cohort: Cohort
    recording: Recording  # what the monitor is given
    course: Course
    delay_s: float = 0.0  # the monitor's values are read this long after each of the course's moments

    @property
    def has_ring(self) -> bool:
        return "pvdf" in self.recording.columns

    def without_ring(self) -> "View":
        others = [role for role in self.recording.columns if role not in RING_ROLES]
        return self._replace(recording=_with_channels(self.recording, others))


class _Means(NamedTuple):
    times_s: Floats
    mmhg: Floats


@dataclass(frozen=True)
class _Channels:
    """Some of a recording's channels. They stay in its temporary file."""

    waveforms: Iterable[Waveform]
    roles: Collection[Role]

    def __iter__(self) -> Iterator[Waveform]:
        return (waveform for waveform in self.waveforms if waveform.role in self.roles)


def _with_channels(recording: Recording, roles: Collection[Role]) -> Recording:
    columns = {role: label for role, label in recording.columns.items() if role in roles}
    return replace(recording, waveforms=_Channels(recording.waveforms, roles) if roles else (), columns=columns)


def _waveform_means(recording: Recording, role: Role) -> _Means:
    """Return the plain mean of a line's samples in each block of ten seconds that has at least half of them."""
    blocks = recording.duration_us // (BLOCK_S * SECOND_US) + 1
    areas = np.zeros(blocks)
    known_s = np.zeros(blocks)
    for waveform in _Channels(recording.waveforms, [role]):
        known = np.flatnonzero(np.isfinite(waveform.samples))
        block = ((waveform.start_us / SECOND_US + known / waveform.rate_hz) // BLOCK_S).astype(np.int64)
        np.add.at(areas, block, waveform.samples[known] / waveform.rate_hz)
        np.add.at(known_s, block, 1 / waveform.rate_hz)
    kept = np.flatnonzero(known_s >= BLOCK_S / 2)
    return _Means(kept.astype(float) * BLOCK_S, areas[kept] / known_s[kept])


def _line_numbers(recording: Recording) -> tuple[_Means, Floats, Floats]:
    """Return the means that a monitor reported for a line, and the systolic and diastolic pressure beside each."""
    rows = array("d")
    for reading in recording.numbers:
        if LINE_MEAN.name in reading.values:
            rows.append(reading.time_us / SECOND_US)
            rows.extend(reading.values.get(each.name, np.nan) for each in (LINE_MEAN, LINE_SYSTOLIC, LINE_DIASTOLIC))
    times_s, means, systolic, diastolic = np.array(rows).reshape(-1, 4).T
    return _Means(times_s, means), systolic, diastolic


def _cuff_means(recording: Recording, settings: MonitorSettings) -> _Means:
    """Return the cuff's readings. If the file has the cuff's raw pressure, only a monitor can read them from it."""
    if "cuff" in recording.columns:
        rows = (row for output in monitor_by_minute(recording, settings) for row in output.vitals)
        pairs = [(row.time_s - (row.cuff_age_s or 0), row.cuff_mean_mmhg) for row in rows if row.has_cuff]
        times_s, means = np.array(pairs, dtype=float).reshape(-1, 2).T
        return _Means(times_s, means)
    among_numbers = (cuff_reading_in(each.time_us, each.values) for each in recording.numbers)
    readings = [*recording.readings, *filter(None, among_numbers)]
    times_us = np.array([reading.time_us for reading in readings])
    return _Means(times_us / SECOND_US, np.array([reading.mean_mmhg for reading in readings], dtype=float))


def _as_cuff(time_s: float, systolic: float, diastolic: float, mean: float) -> CuffReading:
    time_us = round(time_s * SECOND_US)
    try:
        return CuffReading(time_us, systolic, diastolic, mean)
    except ValueError:  # a damped line's pressures can be out of order
        return CuffReading(time_us, None, None, mean)


def _sparse_view(recording: Recording, course: Course, means: Floats, systolic: Floats, diastolic: Floats) -> View:
    """Give the monitor a cuff reading from the line every 15 minutes, and a ring if there is one. Arrays are by minute.

    Each reading comes near the end of its minute, since it is that whole minute's mean.
    """
    minutes = sparse_minutes(means)
    ends_s = minute_ends_s(course.minutes)
    times_s = ends_s[minutes] - READING_DELAY_S
    pressures = (each[minutes].tolist() for each in (systolic, diastolic, means))
    readings = tuple(map(_as_cuff, times_s.tolist(), *pressures))
    channels = _with_channels(recording, RING_ROLES if "pvdf" in recording.columns else ())
    sparse = replace(read_sparsely(course, minutes), known_then=latest_at(times_s, means[minutes], ends_s))
    return View("line_every_15_minutes", replace(channels, readings=readings, numbers=()), sparse)


def views_of(recording: Recording, settings: MonitorSettings) -> list[View]:
    """Return the ways to score a recording: two if it has a line, and else one. Raises NothingToScoreError."""
    limit_mmhg = settings.limits.hypotension_mmhg
    duration_s = recording.duration_us / SECOND_US
    numbers, systolic, diastolic = _line_numbers(recording)
    lines = [numbers, *(_waveform_means(recording, role) for role in LINE_ROLES if role in recording.columns)]
    courses = [line_course(*line, limit_mmhg, duration_s) for line in lines]
    longest = max(range(len(lines)), key=lambda index: courses[index].watched_minutes)
    course = courses[longest]

    if course.watched_minutes < MIN_LINE_MINUTES:
        cuffs = _cuff_means(recording, settings)
        if not course.watched_minutes:  # a line that is charted only every few minutes is no more than readings
            cuffs = _Means(*map(np.concatenate, zip(cuffs, numbers, strict=True)))
        by_cuff = cuff_course(*cuffs, limit_mmhg, duration_s)
        if by_cuff.watched_minutes > course.watched_minutes:
            return [View("cuffs", recording, by_cuff, READING_DELAY_S)]
    if not course.watched_minutes:
        raise NothingToScoreError("it has no mean pressure, from a line or a cuff, to score the warning against")

    ends_s = minute_ends_s(course.minutes)
    beside = [latest_at(numbers.times_s, each, ends_s, MINUTE_S - 1) for each in (systolic, diastolic)]
    sparse = _sparse_view(recording, course, minute_means(*lines[longest], duration_s), *beside)
    return [View("line", recording, course), sparse]
