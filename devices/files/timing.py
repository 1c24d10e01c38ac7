"""Turns a column of times, which may be rounded and have gaps, into runs of evenly spaced samples."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wardflow.devices.files.contents import Column
from wardflow.devices.files.roles import plain
from wardflow.models.dsp.numeric import Floats, Indices

SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86_400.0),
}
_TIME_LABEL = re.compile(
    r"(?:relative|elapsed|sample|unix)?(?:timestamp|datetime|time|elapsed|clock|zeit|temps|t)(?:in)?"
    rf"({'|'.join(SECONDS_PER)})?|(seconds|sec|milliseconds|ms)"
)
_OTHER_TIME_LABEL = re.compile(
    r"(?:chart|obs|observation|record|recorded|measured|measurement|local)(?:date)?(?:time|at)|dateandtime|timeanddate"
    r"|(?:timestamp|datetime|time)(?:utc|local)|(minute|minutes|hour|hours)"
)
MIN_GAP_S = 0.06  # a shorter gap looks just like a timestamp that a busy computer wrote late
MAX_DRIFT_S = 0.1  # how far a run's evenly spaced samples may be from their timestamps
STEP_SPAN_ROWS = 500  # the step is measured over this many rows, so that rounding does not matter


class Run(NamedTuple):
    """The rows from `first` up to `stop`, which are evenly spaced."""

    first: int
    stop: int
    start_s: float
    rate_hz: float


def is_time(label: str) -> bool:
    return bool(_TIME_LABEL.fullmatch(plain(label)))


def is_date(label: str) -> bool:
    return plain(label) in ("date", "datum")


def may_be_time(label: str) -> bool:
    """Return whether a table of trends may be timed by this column, if it has none that is plainly its time."""
    return is_date(label) or bool(_OTHER_TIME_LABEL.fullmatch(plain(label)))


def stated_unit_s(column: Column) -> float | None:
    """Return the seconds in one unit of a time column, or None if it states no unit."""
    match = _TIME_LABEL.fullmatch(plain(column.label))
    unit_in_label = (match[1] or match[2]) if match else None
    if other := _OTHER_TIME_LABEL.fullmatch(plain(column.label)):
        unit_in_label = other[1]
    return SECONDS_PER.get(unit_in_label or plain(column.unit))


def _rows_with_new_time(times: Floats) -> Indices:
    return np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)


def typical_step(times: Floats) -> float:
    """Return the usual time from one row to the next, in the column's own unit."""
    rows = _rows_with_new_time(times)
    if len(rows) < 2:
        raise ValueError("the time column does not advance; give the sampling rate with --rate")
    span = max(min(STEP_SPAN_ROWS * len(rows) // len(times), len(rows) // 8), 1)
    return float(np.median((times[rows[span:]] - times[rows[:-span]]) / (rows[span:] - rows[:-span])))


def find_runs(time_s: Floats) -> list[Run]:
    """Split the rows into runs, at every gap and wherever one rate no longer fits the timestamps.

    `time_s` never decreases, but rounding may have given several rows the same time.
    """
    step_s = typical_step(time_s)
    rows = _rows_with_new_time(time_s)
    unexplained_s = np.diff(time_s[rows]) - np.diff(rows) * step_s
    resolution_s = float(np.median(np.diff(time_s[rows])))
    after_gap = rows[1:][unexplained_s > max(MIN_GAP_S, resolution_s / 2)]
    pending = list(pairwise([0, *after_gap.tolist(), len(time_s)]))[::-1]  # a stack, with the earliest on top
    runs = []
    while pending:
        first, stop = pending.pop()
        rate_hz, drift_s = _roundest_rate(time_s[first:stop] - time_s[first], step_s, resolution_s)
        if drift_s > MAX_DRIFT_S + resolution_s and stop - first > STEP_SPAN_ROWS:
            middle = (first + stop) // 2
            pending += [(middle, stop), (first, middle)]
        else:
            runs.append(Run(first, stop, float(time_s[first]), rate_hz))
    return runs


def _roundest_rate(stamps_s: Floats, step_s: float, resolution_s: float) -> tuple[float, float]:
    """Return the roundest rate that the timestamps allow, and how far they drift from it.

    A device's rate is more often 125 Hz than 124.998. If no whole number fits, the measured rate is returned.
    """
    is_long_enough = stamps_s[-1] > 10 * resolution_s
    measured_hz = (len(stamps_s) - 1) / stamps_s[-1] if is_long_enough else 1.0 / step_s
    tolerance = 0.002 + resolution_s / max(stamps_s[-1], step_s)
    for rate_hz in (max(round(1.0 / step_s), 1), max(round(measured_hz), 1), measured_hz):
        drift_s = np.abs(stamps_s - np.arange(len(stamps_s)) / rate_hz).max()
        if drift_s <= MAX_DRIFT_S + resolution_s and abs(rate_hz / measured_hz - 1) < tolerance:
            break
    return float(rate_hz), float(drift_s)
