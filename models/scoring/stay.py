"""Keeps what scoring needs from one recording: the patient's course, and what a monitor made of it."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wardflow.models.alarms.kinds import Kind
from wardflow.models.dsp.numeric import Floats, Indices
from wardflow.models.outputs import AlertEvent, Output
from wardflow.models.scoring.alerts import Tally, spans_of, tally
from wardflow.models.scoring.course import MINUTE_S, Course, latest_at

MAX_VALUE_AGE_S = 300  # an older risk or NEWS2 is not scored
NO_SPANS = np.empty((0, 2), dtype=np.int64)


@dataclass(frozen=True, slots=True)
class Run:
    """What one monitor made of a recording. The values are at the course's moments, and NaN where it gave none."""

    risks: Floats
    news2: Floats
    news2_missing: Floats  # how many of the chart's rows that score lacked
    spans: dict[str, Indices]  # of each kind of alert that started

    def spans_of(self, kind: Kind) -> Indices:
        return self.spans.get(kind, NO_SPANS)


@dataclass(frozen=True, slots=True)
class Stay:
    """One patient, ready to be scored."""

    course: Course
    run: Run
    sweep: Indices  # a row with the tally of each threshold that is tried

    def tally(self, kind: Kind = Kind.DECOMPENSATION_WARNING) -> Tally:
        return tally(self.course, self.run.spans_of(kind))


class _Series:
    """One column of vitals. A value that repeats is kept only once a minute, so waveforms take little memory."""

    def __init__(self) -> None:
        self.times_s = array("d")
        self.values = array("d")

    def add(self, time_s: int, value: float) -> None:
        is_repeat = self.values and value == self.values[-1] and time_s - self.times_s[-1] < MINUTE_S
        if not is_repeat:
            self.times_s.append(time_s)
            self.values.append(value)

    def at(self, moments_s: Floats) -> Floats:
        return latest_at(self.times_s, self.values, moments_s, MAX_VALUE_AGE_S)


def record_run(outputs: Iterable[Output], course: Course, delay_s: float = 0.0) -> Run:
    """Go through a monitor's output. Its values are read `delay_s` after each of the course's moments."""
    risks = _Series()
    news2 = _Series()
    missing = _Series()
    events: list[AlertEvent] = []
    for vitals, alerts in outputs:
        events += [event for event in alerts if event.phase in ("start", "end")]
        for row in vitals:
            if row.hypotension_risk is not None:
                risks.add(row.time_s, row.hypotension_risk)
            if row.news2 is not None:
                news2.add(row.time_s, row.news2)
                missing.add(row.time_s, len((row.news2_missing or "").split()))
    moments_s = course.moments_s + delay_s
    spans = {kind: spans_of(events, kind, course.minutes) for kind in sorted({event.kind for event in events})}
    return Run(risks.at(moments_s), news2.at(moments_s), missing.at(moments_s), spans)
