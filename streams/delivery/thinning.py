"""Chooses the rows of vitals for a destination that wants them only every `vitals_s`.

A value is in one row only. So each measurement is judged by itself: one that streams is sent once in each interval, and
any other is sent every time. What is remembered here only ever holds rows back, so a restart loses no spot check.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from wardflow.models import Vitals
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S, MIN_STREAM_GAPS
from wardflow.streams.delivery.values import known_observations, known_values

MIN_SPOT_GAP_S = 10  # nobody measures again sooner than this, so such a value is a stream's from the start
# A monitor that reports about once in each interval is not thinned, or its jitter would cost a value now and then.
MIN_UNTHINNED_SHARE = 0.75


@dataclass(slots=True)
class _Series:
    """What has been seen of one column for one patient. Times are the rows' `time_s`."""

    seen_s: int
    sent_s: int  # until a value has been sent, when the first was seen
    short_gaps: int = 0  # how many gaps in succession have been short enough for a stream
    observed: bool | str | None = None  # for a column that is not a number, its last value


@dataclass(slots=True)
class _Patient:
    encounter: str
    origin: datetime  # the time from which `time_s` counts
    newest_s: int = -1
    series: dict[str, _Series] = field(default_factory=dict)


class Thinner:
    """Give it every row, in order."""

    def __init__(self, interval_s: int) -> None:
        self._interval_s = interval_s
        self._patients: dict[str, _Patient] = {}  # by bed

    def is_due(self, row: Vitals) -> bool:
        """Note a row, and return whether it is to be sent."""
        patient = self._patients.get(row.bed)
        origin = row.time - timedelta(seconds=row.time_s)
        if patient is None or (patient.encounter, patient.origin) != (row.encounter, origin):
            patient = self._patients[row.bed] = _Patient(row.encounter, origin)
        observations = known_observations(row)
        sources = {name: value.source for name, value in known_values(row).items()}
        sources |= dict.fromkeys(observations, "monitor")
        if not sources and row.resistance_ratio is None:
            return False

        is_on_schedule = row.time_s % self._interval_s == 0
        has_cuff = any(pressure is not None for pressure in row.cuff_mmhg)
        is_due = is_on_schedule or has_cuff or row.numbers_source == "hand"
        if row.time_s < patient.newest_s:  # a worker repeats its rows after a crash, and they have been judged
            return is_due
        patient.newest_s = row.time_s
        for name, source in sources.items():
            series = patient.series.get(name)
            if source == "monitor":
                is_due |= series is None or series.observed != observations.get(name)
                is_due |= series is not None and self._is_number_due(series, row.time_s)
            elif source is None and series:  # a computed value needs a message only if the others keep missing it
                is_due |= row.time_s - series.sent_s >= self._interval_s

        for name in sources:
            series = patient.series.setdefault(name, _Series(row.time_s, row.time_s))
            gap_s = row.time_s - series.seen_s
            series.short_gaps = series.short_gaps + 1 if 0 < gap_s <= MAX_STREAM_INTERVAL_S else 0
            series.seen_s = row.time_s
            series.observed = observations.get(name)
            if is_due:
                series.sent_s = row.time_s
        return is_due

    def _is_number_due(self, series: _Series, time_s: int) -> bool:
        gap_s = time_s - series.seen_s
        is_first_in_interval = time_s // self._interval_s != series.sent_s // self._interval_s
        is_slow = gap_s > min(MAX_STREAM_INTERVAL_S, MIN_UNTHINNED_SHARE * self._interval_s)
        may_be_spot_check = gap_s >= MIN_SPOT_GAP_S and series.short_gaps < MIN_STREAM_GAPS
        return is_first_in_interval or is_slow or may_be_spot_check
