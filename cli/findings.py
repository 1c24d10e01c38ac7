"""What an analysis found, in the words that the terminal and the report share."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from wardflow.devices import Recording
from wardflow.models import AlertEvent, MonitorSettings, Output
from wardflow.models.numeric import Floats
from wardflow.models.outputs import URGENCY, Priority
from wardflow.models.signals import LABELS, SECOND_US


def clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


@dataclass
class AlertEpisode:
    first: AlertEvent
    priority: Priority  # the highest that it reached
    end_s: float | None = None

    @property
    def title(self) -> str:
        return self.first.kind.replace("_", " ").capitalize()


@dataclass(frozen=True)
class Findings:
    name: str
    recording: Recording
    output: Output
    settings: MonitorSettings

    def series(self, column: str) -> Floats:
        """A column of the vitals, with NaN for unknown."""
        return np.array(list(map(attrgetter(column), self.output.vitals)), dtype=np.float64)

    def episodes(self) -> list[AlertEpisode]:
        episodes: dict[str, AlertEpisode] = {}
        for event in self.output.alerts:
            episode = episodes.setdefault(event.alert_id, AlertEpisode(event, event.priority))
            episode.priority = max(episode.priority, event.priority, key=URGENCY.__getitem__)
            if event.phase == "end":
                episode.end_s = event.time_s
        return list(episodes.values())

    def facts(self) -> list[tuple[str, str]]:
        recording = self.recording
        rates = {waveform.role: waveform.rate_hz for waveform in reversed(recording.waveforms)}
        channels = [f"{LABELS[role]} ({name}, {rates[role]:.6g} Hz)" for role, name in recording.columns.items()]
        if recording.readings:
            channels.append(f"{len(recording.readings)} cuff readings")
        sources = sorted({row.resistance_source for row in self.output.vitals if row.resistance_source})
        categories = [episode.first.category for episode in self.episodes()]
        return [
            ("Length", clock(recording.duration_us / SECOND_US)),
            ("Channels", ", ".join(channels)),
            ("Pulse rate", self._spread("pulse_rate_bpm", "{:.0f}", "bpm")),
            ("Mean pressure", self._spread("mean_mmhg", "{:.0f}", "mmHg")),
            (
                "Resistance",
                self._spread(
                    "resistance_ratio", "{:.0%}", f"of baseline, by {' and '.join(sources)}".replace("_", " ")
                ),
            ),
            ("Alerts", f"{categories.count('physiological')} physiological, {categories.count('technical')} technical"),
            *(("Note", note) for note in recording.notes),
        ]

    def _spread(self, column: str, style: str, unit: str) -> str:
        values = self.series(column)
        known = values[~np.isnan(values)]
        if not len(known):
            return "not measured"
        low, middle, high = (style.format(value) for value in np.percentile(known, [0, 50, 100]))
        share = len(known) / len(values)
        coverage = f"{share:.0%} of the time" if share >= 0.05 else f"{len(known)} values"
        return f"median {middle}, from {low} to {high} {unit}; {coverage}"
