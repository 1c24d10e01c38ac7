"""The board's state. It is built only from vitals, alerts and actions, so it is the same with or without Kafka."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from wardflow.devices.infra.clock import now_us
from wardflow.devices.messages import Frame
from wardflow.models import AlertEvent, Limits, Vitals
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import MEASUREMENTS, OBSERVATIONS
from wardflow.models.numbers.latest import MAX_GAPS
from wardflow.models.outputs import to_datetime, to_us
from wardflow.streams.board.alerts import ShownAlerts, urgency
from wardflow.streams.board.observations import row_of_observations
from wardflow.streams.board.view import SPARKLINE_MINUTES, STALE_S, BedView
from wardflow.streams.board.waves import Waves
from wardflow.streams.events import ENGINE, ActionEvent
from wardflow.streams.store.history import DAY_US, STEP_S, History
from wardflow.streams.ward_names import WardNames

TREND_POINTS = 720  # about how many rows a trend has, however long its period
DEFAULT_LIMITS = asdict(Limits())
# After a restart, the last stored row that has each of these is shown again, however old it is.
RESTORED_COLUMNS = ("mean_mmhg", "cuff_mean_mmhg", "pulse_rate_bpm")
RESTORED_ROWS = 2 * (MAX_GAPS + 1)  # of each measurement: enough to learn its interval, though some are by hand
MIN_REBUILT_AGE_US = 120 * SECOND_US  # a newer observation is left to its row of vitals, which is on its way
MAX_PATIENTS = 20_000  # whose limits and beds are remembered
TREND_COLUMNS = (
    *("time", "pulse_source", "pressure_source", "numbers_source", "cuff_age_s", "news2_missing"),
    *("estimated_mean_mmhg", "baseline_mean_mmhg", "resistance_ratio", "central_systolic_mmhg"),
    *MEASUREMENTS,
    *OBSERVATIONS,
)


def _card_order(bed: dict[str, Any]) -> tuple[object, ...]:
    """Return a sort key: beds with the most urgent alerts, then with unseen alerts, then with no data, then by name."""
    most_urgent = urgency(bed["alerts"][0]) if bed["alerts"] else (0,)
    is_accounted_for = bool(bed["standby"]) or not bed["stale"]
    return most_urgent, not bed["unseen_alerts"], is_accounted_for, _natural_order(bed["bed"])


def _natural_order(name: str) -> list[int | str]:
    """Return a sort key that puts bed 2 before bed 10."""
    parts = re.split(r"([0-9]+)", name)  # text at the even places, and digits at the odd
    return [int(part) if place % 2 else part.casefold() for place, part in enumerate(parts)]


def _late_values(rows: Sequence[Vitals]) -> dict[str, dict[int, int]]:
    """Return how many seconds before its row each late value was measured, by its column and its row's position."""
    late: dict[str, dict[int, int]] = {}
    for position, row in enumerate(rows):
        if row.cuff_age_s or row.numbers_age_s:
            for name in MEASUREMENTS:
                if getattr(row, name) is not None and (age := row.time - row.measured_at(name)):
                    late.setdefault(name, {})[position] = round(age.total_seconds())
    return late


@dataclass
class _Patient:
    """What follows a patient from bed to bed."""

    limits: dict[str, float] = field(default_factory=dict)
    earlier_beds: set[str] = field(default_factory=set)
    scale_changed_us: int = 0
    observed: dict[str, Vitals] = field(default_factory=dict)  # by measurement, the last row that was entered by hand

    def note_observations(self, row: Vitals) -> None:
        self.observed |= {name: row for name in (*MEASUREMENTS, *OBSERVATIONS) if getattr(row, name) is not None}

    def set_limits(self, limits: dict[str, float], time_us: int) -> None:
        before, after = ((DEFAULT_LIMITS | each)["spo2_scale"] for each in (self.limits, limits))
        if self.limits and before != after:
            self.scale_changed_us = time_us
        self.limits = limits


class Board:
    """Every bed's current state, and the answers of the board's API.

    The `take_` methods also add what they are given to the history. Their caller commits the transaction.
    """

    def __init__(
        self, history: History, wards: WardNames, clock: Callable[[], int] = now_us, stale_s: float = STALE_S
    ) -> None:
        self._history = history
        self.wards = wards
        self.clock = clock
        self._stale_s = stale_s
        self._beds: dict[str, BedView | None] = {}  # None once it is known to be empty
        self._patients: dict[str, _Patient] = {}  # by encounter
        self.alerts = ShownAlerts()
        self.waves = Waves()
        self.problem: Callable[[], str | None] = lambda: None  # why the whole board is out of date, if it is
        self._restore()

    def _restore(self) -> None:
        """Rebuild the beds, their alerts and their last values from the history."""
        history = self._history
        for action in history.actions():
            self._apply_action(action)
        for event in (*history.unacknowledged_ends(), *history.open_alerts()):
            self.alerts.take(event)
        for view in filter(None, self._beds.values()):
            since_us = self.clock() - SPARKLINE_MINUTES * 60 * SECOND_US
            rows = history.trend(view.bed, view.encounter, since_us, step_s=60)
            for row in (*rows, *self._rows_with_last_values(view.bed, view.encounter)):
                view.remember(row)

    def _rows_with_last_values(self, bed: str, encounter: str) -> list[Vitals]:
        """Return the stored rows that hold the patient's last few values of each measurement in that bed."""
        history = self._history
        rows = history.last_rows(bed, encounter, ["time_s"])
        if not rows:
            return []
        since_us = to_us(rows[0].time) - DAY_US  # the search for a measurement that the bed lacks must end somewhere
        rows += history.last_rows(bed, encounter, RESTORED_COLUMNS)
        rows += history.last_rows(bed, encounter, (*MEASUREMENTS, *OBSERVATIONS), RESTORED_ROWS, since_us)
        return list({row.time: row for row in rows}.values())

    def take_actions(self, events: Sequence[ActionEvent]) -> None:
        for event in filter(self._history.add_action, events):
            self._apply_action(event)

    def take_alerts(self, events: Sequence[AlertEvent]) -> None:
        for event in filter(self._history.add_alert, events):
            self.alerts.take(event)

    def take_vitals(self, rows: Sequence[Vitals], live: bool = True) -> None:
        """Show and store rows of vitals. Rows that are not `live` are old ones, which make no bed current."""
        self._history.add_vitals(rows)
        for row in rows:
            if row.bed not in self._beds:  # the admission is so old that Kafka has deleted it
                self._beds[row.bed] = BedView(row.bed, row.encounter, row.simulated, time.monotonic())
            view = self._view_for(row)
            if view is None:
                continue
            if live:
                view.receive(row, time.monotonic(), self.clock())
            else:
                view.remember(row)

    def _view_for(self, row: Vitals) -> BedView | None:
        """Return the view of the patient whom the row names, who may be in another bed than the row came from."""
        view = self._beds[row.bed]
        if view and view.encounter == row.encounter:
            return view
        return next((each for each in self._beds.values() if each and each.encounter == row.encounter), None)

    def take_frame(self, frame: Frame) -> None:
        """Show a frame's waveforms, unless it is labelled with another patient than the one in its bed."""
        view = self._beds.get(frame.bed)
        is_another_patients = view and frame.encounter and frame.encounter != view.encounter
        if not is_another_patients:
            self.waves.add(frame)

    def patient_in(self, bed: str) -> BedView | None:
        return self._beds.get(bed)

    def bed_of_alert(self, card: str, alert_id: str) -> str:
        """Return the bed that raised an alert shown on bed `card`'s card. The two differ in a patient mismatch."""
        view = self._beds.get(card)
        shown = self.alerts.on_card(card, view.encounter) if view else []
        return next((alert.bed for alert in shown if alert.alert_id == alert_id), card)

    def _apply_action(self, event: ActionEvent) -> None:
        view = self._beds.get(event.bed)
        details = event.details
        time_us = to_us(event.time)
        if event.action == "acknowledge" and details.get("ended"):
            self.alerts.mark_seen(details["alert_id"])
        if event.refused or event.encounter is None:
            return
        patient = self._patients.setdefault(event.encounter, _Patient())
        if len(self._patients) > MAX_PATIENTS:
            del self._patients[next(iter(self._patients))]
        keeps_limits = details.get("from_bed") and patient.limits  # a patient who is moved keeps their own
        if "limits" in details and not keeps_limits:
            patient.set_limits(details["limits"], time_us)
        match event.action:
            case "discharge":
                self._beds[event.bed] = None
            case "admit" if view is None or view.encounter != event.encounter:
                self._admit(event, patient)
            case "set_limits" if view:
                view.scale_changed_us = patient.scale_changed_us
            case "observe" if view and self.clock() - time_us >= MIN_REBUILT_AGE_US:
                if row := row_of_observations(event):
                    patient.note_observations(row)
                    view.remember_values(row)
            case "pause" if view:
                view.paused_until_us = time_us + details["seconds"] * SECOND_US if details["seconds"] else 0
            case "standby" if view:
                view.standby_until_us = time_us + round(details["minutes"] * 60 * SECOND_US)
                view.location = details["location"]
            case "resume" if view:
                view.standby_until_us = 0
            case "retire" if view and details["cuff_only"]:
                view.retired_all_us = time_us

    def _admit(self, event: ActionEvent, patient: _Patient) -> None:
        """Put a patient in a bed. One who is moved brings their last values along, with their ages."""
        encounter = str(event.encounter)
        from_bed = event.details["from_bed"]
        view = self._beds[event.bed] = BedView(event.bed, encounter, event.details["simulated"], time.monotonic())
        view.scale_changed_us = patient.scale_changed_us
        self.waves.clear(event.bed)
        if from_bed:
            patient.earlier_beds.add(from_bed)
        for row in patient.observed.values():
            view.remember_values(row)
        for bed in patient.earlier_beds:
            for row in self._rows_with_last_values(bed, encounter):
                view.remember_values(row)

    def _cards(self) -> list[BedView]:
        """Return the beds to show: the occupied ones, and empty ones that send values under some patient's name."""
        views = {view.bed: view for view in self._beds.values() if view}
        for bed, encounter in self.alerts.mismatched():
            views.setdefault(bed, BedView(bed, encounter, False, time.monotonic()))
        return list(views.values())

    def _summary(self, view: BedView, unseen: list[AlertEvent]) -> dict[str, Any]:
        alerts = self.alerts.on_card(view.bed, view.encounter)
        summary = view.summary(alerts, time.monotonic(), self.clock(), self._stale_s)
        limits = DEFAULT_LIMITS | self._patients.get(view.encounter, _Patient()).limits
        return {"ward": self.wards.of(view.bed) or None, **summary, "unseen_alerts": unseen, "limits": limits}

    def ward(self, name: str | None) -> dict[str, object]:
        """Return the answer to `GET /api/ward`, for one ward or for all."""
        views = [view for view in self._cards() if name in (None, self.wards.of(view.bed))]
        unseen = self.alerts.unseen({view.encounter: view.bed for view in self._beds.values() if view})
        return {
            "time": to_datetime(self.clock()),
            "problem": self.problem(),
            "engine_alerts": self.alerts.of_bed(ENGINE),
            "wards": self.wards.names,
            "beds": sorted((self._summary(view, unseen[view.bed]) for view in views), key=_card_order),
        }

    def history(self, bed: str, hours: int) -> dict[str, object] | None:
        """Return the trends, alerts and actions of the bed's patient, earlier beds included. None if it is empty."""
        if (view := self._beds.get(bed)) is None:
            return None
        actions = self._history.actions_of(view.encounter)
        beds = {bed}
        for action in actions:  # the newest first, so this follows the patient's moves backwards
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
            "late_s": _late_values(rows),
            "alerts": [event for event in self._history.alerts_of(view.encounter) if event.bed in beds],
            "actions": [event for event in actions if event.bed in beds],
        }

    def waveforms(self, bed: str) -> dict[str, object] | None:
        """Return the last seconds of the bed's waveforms, or None if it is empty."""
        if (view := self._beds.get(bed)) is None:
            return None
        return {"bed": bed, "encounter": view.encounter, "channels": self.waves.recent(bed, self._stale_s)}
