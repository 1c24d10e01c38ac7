"""Collects what `wardflow analyze` found, for both the terminal's summary and the report."""

from collections import Counter
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from wardflow.cli.reports.page import Fact, format_duration
from wardflow.cli.reports.track import Track
from wardflow.devices import Recording
from wardflow.devices.files.stored_numbers import StoredNumbers
from wardflow.models import AlertEvent, MonitorSettings, Output, Vitals
from wardflow.models.alarms.kinds import about
from wardflow.models.inputs import LABELS, SECOND_US
from wardflow.models.measurements import (
    CUFF_PRESSURES,
    LINE_MEAN,
    LINE_PRESSURES,
    MEASUREMENTS,
    NEWS2,
    Measurement,
)
from wardflow.models.outputs import URGENCY, Priority

DAY_S = 86_400
MAX_LISTED_NOTES = 20
MAX_WAITING_ROWS = 4000  # rows are summarised this many at a time, which is much quicker than one by one
MIN_SHARE_AS_PERCENT = 0.5  # values that cover less of the time, such as cuff readings, are counted instead
TRACKED_COLUMNS = (*MEASUREMENTS, "resistance_ratio", "work_ratio", "feedback_error", "quality")
_row_values = attrgetter("time_s", *TRACKED_COLUMNS)


def format_time(time_s: float) -> str:
    """Return seconds as H:MM:SS, with any whole days in front."""
    days, rest_s = divmod(round(time_s), DAY_S)
    return f"{days} d {format_duration(rest_s)}" if days else format_duration(rest_s)


def capitalised(label: str) -> str:
    return label[:1].upper() + label[1:]


@dataclass
class AlertEpisode:
    """One alert, from its first event to its end."""

    first: AlertEvent
    priority: Priority  # the highest that it reached
    end_s: float | None = None

    @property
    def title(self) -> str:
        return about(self.first.kind).title

    @property
    def start_text(self) -> str:
        return format_time(self.first.time_s)

    @property
    def end_text(self) -> str:
        return "the end" if self.end_s is None else format_time(self.end_s)


class Findings:
    """A recording's alerts, and a summary of its vitals that keeps about `max_points` of each column."""

    def __init__(self, name: str, recording: Recording, settings: MonitorSettings, max_points: int) -> None:
        self.name = name
        self.recording = recording
        self.settings = settings
        self.end_s = recording.duration_us / SECOND_US
        self._tracks = {column: Track(max_points) for column in TRACKED_COLUMNS}
        self._waiting: list[Vitals] = []
        self._row_count = 0
        self._episodes: dict[str, AlertEpisode] = {}
        self._resistance_sources: set[str] = set()
        self._news2_gaps: Counter[str] = Counter()  # how many scores lacked each set of the chart's rows
        self._on_oxygen: Counter[bool] = Counter()
        self._consciousness: Counter[str] = Counter()

    def add(self, output: Output) -> None:
        self._waiting += output.vitals
        if len(self._waiting) >= MAX_WAITING_ROWS:
            self._summarise_waiting()
        for event in output.alerts:
            episode = self._episodes.setdefault(event.alert_id, AlertEpisode(event, event.priority))
            episode.priority = max(episode.priority, event.priority, key=URGENCY.__getitem__)
            if event.phase == "end":
                episode.end_s = event.time_s

    def _summarise_waiting(self) -> None:
        rows, self._waiting = self._waiting, []
        if not rows:
            return
        time_s, *values = np.array([_row_values(row) for row in rows], dtype=np.float64).T
        columns = dict(zip(TRACKED_COLUMNS, values, strict=True))
        is_cuff = np.array([row.pressure_source == "cuff" for row in rows])
        for pressure in LINE_PRESSURES:
            columns[pressure.name][is_cuff] = np.nan  # the cuff's own columns show these
        if not self.recording.columns:
            columns["quality"][:] = np.nan  # only a waveform has a quality
        for name, track in self._tracks.items():
            track.add(time_s, columns[name])
        self._row_count += len(rows)
        self.end_s = max(self.end_s, rows[-1].time_s)
        self._resistance_sources.update(row.resistance_source for row in rows if row.resistance_source)
        self._news2_gaps.update(row.news2_missing or "" for row in rows if row.news2 is not None)
        self._on_oxygen.update(row.on_oxygen for row in rows if row.on_oxygen is not None)
        self._consciousness.update(row.consciousness for row in rows if row.consciousness)

    def track(self, column: str) -> Track:
        """Return the summary of a column. The general pressure columns hold only an arterial line's values."""
        self._summarise_waiting()
        return self._tracks[column]

    def episodes(self) -> list[AlertEpisode]:
        return list(self._episodes.values())

    def alerts_by_kind(self) -> list[tuple[str, str, str]]:
        """Return each kind's title, its number of alerts and their total time, with the physiological kinds first."""
        by_title: dict[str, list[float]] = {}
        for episode in sorted(self.episodes(), key=lambda episode: episode.first.category != "physiological"):
            end_s = self.end_s if episode.end_s is None else episode.end_s
            by_title.setdefault(episode.title, []).append(max(end_s - episode.first.time_s, 0))
        return [(title, str(len(spans_s)), format_time(sum(spans_s))) for title, spans_s in by_title.items()]

    def count_alerts(self) -> str:
        categories = [episode.first.category for episode in self.episodes()]
        return f"{categories.count('physiological')} physiological, {categories.count('technical')} technical"

    def notes(self) -> list[str]:
        notes = self.recording.notes
        more = [f"And {len(notes) - MAX_LISTED_NOTES} more."] if len(notes) > MAX_LISTED_NOTES else []
        return [*notes[:MAX_LISTED_NOTES], *more]

    def facts(self) -> list[Fact]:
        measured = [each for each in MEASUREMENTS.values() if self.track(each.name).count]
        return [
            ("Length", format_time(self.recording.duration_us / SECOND_US)),
            ("Channels", self._describe_channels()),
            *((capitalised(each.label), self._describe_measurement(each)) for each in measured),
            *self._observations(),
            *self._resistance(),
            *self._not_measured(measured),
            ("Alerts", self.count_alerts()),
            *(("Note", note) for note in self.notes()),
        ]

    def _describe_channels(self) -> str:
        recording = self.recording
        rates = {waveform.role: waveform.rate_hz for waveform in recording.waveforms}
        channels = [f"{LABELS[role]} ({name}, {rates.get(role, 0):.6g} Hz)" for role, name in recording.columns.items()]
        if isinstance(recording.numbers, StoredNumbers) and recording.numbers:
            labels = ", ".join(label for listed in recording.numbers.labels.values() for label in listed)
            channels.append(f"{len(recording.numbers)} rows of numbers ({labels})")
        if recording.readings:
            channels.append(f"{len(recording.readings)} cuff readings")
        return ", ".join(channels)

    def _describe_measurement(self, measurement: Measurement) -> str:
        lowest, median, highest = self.track(measurement.name).lowest_median_highest()
        decimals = measurement.decimals
        spread = f"median {median:.{decimals}f}, from {lowest:.{decimals}f} to {measurement.format(highest)}"
        return f"{spread}; {self._news2_coverage() if measurement is NEWS2 else self._coverage(measurement.name)}"

    def _coverage(self, column: str) -> str:
        count = self.track(column).count
        share = count / self._row_count
        if self.recording.columns and share >= MIN_SHARE_AS_PERCENT:  # with waveforms, every second has a row
            return f"{share:.0%} of the time"
        return "1 value" if count == 1 else f"{count} values"

    def _news2_coverage(self) -> str:
        """Say which of the chart's rows the scores lacked, since a partial score may be too low."""
        partial = sum(count for missing, count in self._news2_gaps.items() if missing)
        if not partial:
            return "every score is complete"
        names = dict.fromkeys(name for missing in self._news2_gaps for name in missing.split())
        always = [name for name in names if all(name in missing.split() for missing in self._news2_gaps)]
        if not always:
            return f"{partial} of {self._news2_gaps.total()} scores lack a vital sign, and may be too low"
        labels = [MEASUREMENTS[name].label if name in MEASUREMENTS else name.removeprefix("on_") for name in always]
        return f"it may be too low, since every score lacks {', '.join(labels)}"

    def _observations(self) -> list[Fact]:
        facts = []
        if self._on_oxygen:
            facts.append(("Oxygen", f"given at {self._on_oxygen[True]} of {self._on_oxygen.total()} observations"))
        if self._consciousness:
            levels = ", ".join(f"{level} at {count}" for level, count in self._consciousness.most_common())
            facts.append(("Consciousness", f"{levels} of {self._consciousness.total()} observations"))
        return facts

    def _resistance(self) -> list[Fact]:
        track = self.track("resistance_ratio")
        if not track.count:
            return []
        lowest, median, highest = track.lowest_median_highest()
        sources = " and ".join(sorted(self._resistance_sources)).replace("_", " ")
        spread = f"median {median:.0%}, from {lowest:.0%} to {highest:.0%} of baseline, by {sources}"
        return [("Resistance", f"{spread}; {self._coverage('resistance_ratio')}")]

    def _not_measured(self, measured: list[Measurement]) -> list[Fact]:
        pressures = (*LINE_PRESSURES, *CUFF_PRESSURES)
        absent = [each for each in MEASUREMENTS.values() if each.is_input and each not in measured]
        labels = [each.label for each in absent if each not in pressures]
        if all(each in absent for each in pressures):
            labels.insert(0, "blood pressure")
        elif LINE_MEAN in absent and CUFF_PRESSURES[-1] in absent:
            labels.insert(0, LINE_MEAN.label)
        if self.recording.columns and not self.track("resistance_ratio").count:
            labels.append("resistance")
        return [("Not measured", ", ".join(labels))] if labels else []
