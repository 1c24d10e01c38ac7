"""What the board knows, built from admissions, vitals and alert events alone."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from wardflow.devices.messages import Admit
from wardflow.models import AlertEvent, Output, Vitals
from wardflow.models.outputs import URGENCY, to_datetime

TREND_STEP_S = 30
TREND_POINTS = 120
RECENT_EVENTS = 50
STALE_S = 4.0


@dataclass
class BedView:
    vitals: Vitals
    received_at: float
    pressure: Vitals | None = None  # the last second that had one
    alerts: dict[str, AlertEvent] = field(default_factory=dict)
    trend: deque[tuple[int, float | None]] = field(default_factory=lambda: deque(maxlen=TREND_POINTS))

    def urgency(self) -> tuple[int, int]:
        ranks = [(URGENCY[alert.priority], int(alert.category == "physiological")) for alert in self.alerts.values()]
        return max(ranks, default=(0, 0))


class Board:
    def __init__(self, stale_s: float = STALE_S, clock: Callable[[], float] = time.monotonic) -> None:
        self._stale_s, self._clock = stale_s, clock
        self._beds: dict[str, BedView] = {}
        self._events: deque[AlertEvent] = deque(maxlen=RECENT_EVENTS)

    def occupy(self, bed: str, admission: Admit | None) -> None:
        """Say who is in the bed, if anyone. A patient is shown from then on, even if no signal ever comes."""
        if admission is None:
            self._beds.pop(bed, None)
        elif bed not in self._beds or self._beds[bed].vitals.encounter != admission.encounter:
            time, simulated = to_datetime(admission.time_us), admission.simulated
            unknown = Vitals(bed=bed, encounter=admission.encounter, time=time, time_s=0, simulated=simulated)
            self._beds[bed] = BedView(unknown, self._clock())

    def show(self, output: Output) -> None:
        for vitals in output.vitals:
            view = self._beds.get(vitals.bed)
            if view is None or view.vitals.encounter != vitals.encounter:
                continue
            view.vitals, view.received_at = vitals, self._clock()
            if vitals.mean_mmhg is not None:
                view.pressure = vitals
            if vitals.time_s % TREND_STEP_S == 0:
                view.trend.append((vitals.time_s, vitals.resistance_ratio))
        for event in output.alerts:
            self._events.appendleft(event)
            view = self._beds.get(event.bed)
            if view and view.vitals.encounter == event.encounter:
                view.alerts[event.alert_id] = event
                if event.phase == "end":
                    del view.alerts[event.alert_id]

    def summary(self) -> dict[str, object]:
        """The beds, most urgent first. A stale bed has no vitals, so no page can show them as current."""
        now = self._clock()
        views = sorted(sorted(self._beds.values(), key=lambda view: view.vitals.bed), key=BedView.urgency, reverse=True)
        beds = []
        for view in views:
            age_s, pressure = now - view.received_at, view.pressure
            beds.append(
                {
                    "bed": view.vitals.bed,
                    "simulated": view.vitals.simulated,
                    "time": view.vitals.time,
                    "age_s": round(age_s, 1),
                    "vitals": view.vitals if age_s <= self._stale_s else None,
                    "pressure": pressure,
                    "pressure_age_s": round(view.vitals.time_s - pressure.time_s + age_s) if pressure else None,
                    "resistance_trend": list(view.trend),
                    "alerts": sorted(view.alerts.values(), key=lambda alert: -URGENCY[alert.priority]),
                }
            )
        return {"beds": beds, "events": list(self._events)}
