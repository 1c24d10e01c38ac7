"""What the board knows. It is built from vitals, alert events and actions, so it is the same on Kafka and without."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from wardflow.devices.messages import Frame
from wardflow.devices.playback import now_us
from wardflow.models import AlertEvent, Vitals
from wardflow.models.outputs import URGENCY, to_datetime, to_us
from wardflow.models.signals import SECOND_US
from wardflow.streams.board.view import SPARK_MINUTES, STALE_S, BedView
from wardflow.streams.board.waves import Waves
from wardflow.streams.events import ENGINE, ActionEvent
from wardflow.streams.store.history import STEP_S, History
from wardflow.streams.ward_names import WardNames

TREND_POINTS = 720
TREND_COLUMNS = (
    *("time", "pulse_rate_bpm", "systolic_mmhg", "diastolic_mmhg", "mean_mmhg", "pressure_source"),
    *("estimated_mean_mmhg", "baseline_mean_mmhg", "resistance_ratio", "central_systolic_mmhg"),
)


def _urgency(alert: AlertEvent) -> tuple[int, bool, bool]:
    return -URGENCY[alert.priority], alert.category == "technical", bool(alert.acknowledged_by or alert.paused_until)


def _order(bed: dict[str, Any]) -> tuple[object, ...]:
    """The sickest first, then those of whom nothing is known, then by name, with bed 2 before bed 10."""
    name = [int(part) if k % 2 else part.casefold() for k, part in enumerate(re.split(r"([0-9]+)", bed["bed"]))]
    return _urgency(bed["alerts"][0]) if bed["alerts"] else (0,), bool(bed["vitals"] or bed["cuff_only"]), name


class Board:
    """The caller commits what the `take_` methods add to the history."""

    def __init__(
        self, history: History, wards: WardNames, clock: Callable[[], int] = now_us, stale_s: float = STALE_S
    ) -> None:
        self._history, self.wards, self.clock, self._stale_s = history, wards, clock, stale_s
        self._beds: dict[str, BedView | None] = {}  # None once it is known to be empty
        self._open: defaultdict[tuple[str, str], dict[str, AlertEvent]] = defaultdict(dict)
        self.waves = Waves()
        self.problem: Callable[[], str | None] = lambda: None
        for action in history.actions():
            self._act(action)
        for event in history.open_alerts():
            self._alert(event)
        for view in filter(None, self._beds.values()):
            rows = history.trend(view.bed, view.encounter, clock() - SPARK_MINUTES * 60 * SECOND_US, step_s=60)
            last = (history.last_row(view.bed, view.encounter, having) for having in ("time_s", "mean_mmhg"))
            for row in (*rows, *filter(None, last)):
                view.remember(row)

    def take_actions(self, events: Sequence[ActionEvent]) -> None:
        for event in filter(self._history.add_action, events):
            self._act(event)

    def take_alerts(self, events: Sequence[AlertEvent]) -> None:
        for event in filter(self._history.add_alert, events):
            self._alert(event)

    def take_vitals(self, rows: Sequence[Vitals], live: bool = True) -> None:
        self._history.add_vitals(rows)
        for row in rows:
            if row.bed not in self._beds:  # admitted so long ago that Kafka has forgotten
                self._beds[row.bed] = BedView(row.bed, row.encounter, row.simulated, time.monotonic())
            if (view := self._beds[row.bed]) and view.encounter == row.encounter:
                if live:
                    view.receive(row, time.monotonic(), self.clock())
                else:
                    view.remember(row)

    def take_frame(self, frame: Frame) -> None:
        self.waves.add(frame)

    def _act(self, event: ActionEvent) -> None:
        view = self._beds.get(event.bed)
        if event.refused or event.encounter is None:
            return
        if event.action == "discharge":
            self._beds[event.bed] = None
        elif event.action == "admit" and (view is None or view.encounter != event.encounter):
            self._beds[event.bed] = BedView(event.bed, event.encounter, event.details["simulated"], time.monotonic())
            self.waves.clear(event.bed)
        elif event.action == "pause" and view:
            view.paused_until_us = event.details["seconds"] and to_us(event.time) + event.details["seconds"] * SECOND_US

    def _alert(self, event: AlertEvent) -> None:
        stay = (event.bed, event.encounter)
        self._open[stay][event.alert_id] = event
        if event.phase == "end":
            del self._open[stay][event.alert_id]
            if not self._open[stay]:
                del self._open[stay]

    def _summary(self, view: BedView) -> dict[str, Any]:
        alerts = sorted(self._open.get((view.bed, view.encounter), {}).values(), key=_urgency)
        summary = view.summary(alerts, time.monotonic(), self.clock(), self._stale_s)
        return {"ward": self.wards.of(view.bed) or None, **summary}

    def ward(self, name: str | None) -> dict[str, object]:
        views = [view for view in self._beds.values() if view and name in (None, self.wards.of(view.bed))]
        return {
            "time": to_datetime(self.clock()),
            "problem": self.problem(),
            "engine_alerts": [
                event for stay, open_ in self._open.items() if stay[0] == ENGINE for event in open_.values()
            ],
            "wards": self.wards.names,
            "beds": sorted(map(self._summary, views), key=_order),
        }

    def history(self, bed: str, hours: int) -> dict[str, object] | None:
        """Of the patient who is in the bed, and so from the beds that they came from too."""
        if (view := self._beds.get(bed)) is None:
            return None
        actions, beds = self._history.actions_of(view.encounter), {bed}
        for action in actions:
            if action.bed in beds and action.action == "admit" and not action.refused:
                beds.add(action.details["from_bed"])
        since_us = self.clock() - hours * 3600 * SECOND_US
        step_s = STEP_S * max(round(hours * 3600 / STEP_S / TREND_POINTS), 1)
        rows = [row for each in beds for row in self._history.trend(each, view.encounter, since_us, step_s)]
        rows.sort(key=lambda row: row.time)
        return {
            "bed": bed,
            "encounter": view.encounter,
            "step_s": step_s,
            "trend": {name: [getattr(row, name) for row in rows] for name in TREND_COLUMNS},
            "alerts": [event for event in self._history.alerts_of(view.encounter) if event.bed in beds],
            "actions": [event for event in actions if event.bed in beds],
        }

    def waveforms(self, bed: str) -> dict[str, object] | None:
        if (view := self._beds.get(bed)) is None:
            return None
        return {"bed": bed, "encounter": view.encounter, "channels": self.waves.recent(bed, self._stale_s)}
