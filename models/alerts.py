"""The life of a patient's alerts: one alert for an episode, with ids that every replay repeats."""

from uuid import UUID, uuid5

from msgspec import Struct

from wardflow.models.outputs import URGENCY, AlertEvent, Evidence, Phase, Priority, to_datetime
from wardflow.models.signals import SECOND_US

PHYSIOLOGICAL = frozenset({"decompensation_warning", "pressure_drop", "hypotension", "pulse_lost"})
_NAMESPACE = UUID("6f1c7f0e-52a3-4b57-9d0b-7a1e0c5d83f4")


class Episode(Struct):
    """How long a condition has held, and how long its opposite. Seconds that tell nothing change neither."""

    present_s: int = 0
    absent_s: int = 0

    def note(self, present: bool, absent: bool, seconds: int = 1) -> None:
        """Between the two lies the hysteresis, where both are False."""
        self.present_s = self.present_s + seconds if present else 0
        self.absent_s = self.absent_s + seconds if absent else 0


class OpenAlert(Struct):
    alert_id: str
    priority: Priority
    cause: str
    last_s: float
    events: int = 0
    message: str = ""


class AlertBook(Struct):
    bed: str
    encounter: str
    origin_us: int
    simulated: bool
    now_s: float = 0.0
    active: dict[str, OpenAlert] = {}
    outbox: list[AlertEvent] = []

    def is_news(self, kind: str, priority: Priority, cause: str = "") -> bool:
        """Whether reporting this would start or change an alert. A physiological one is never turned down."""
        alert = self.active.get(kind)
        if alert is None:
            return True
        if kind in PHYSIOLOGICAL:
            return URGENCY[priority] > URGENCY[alert.priority]
        return (priority, cause) != (alert.priority, alert.cause)

    def report(self, kind: str, priority: Priority, message: str, evidence: Evidence, cause: str = "") -> None:
        if not self.is_news(kind, priority, cause):
            return
        if alert := self.active.get(kind):
            alert.priority, alert.cause = priority, cause
        else:
            name = f"{self.bed}\n{self.encounter}\n{kind}\n{self.origin_us}\n{self.now_s}"
            self.active[kind] = OpenAlert(str(uuid5(_NAMESPACE, name)), priority, cause, self.now_s)
        self._write(kind, "update" if alert else "start", message, evidence)

    def end(self, kind: str, message: str, evidence: Evidence | None = None) -> None:
        if kind in self.active:
            self._write(kind, "end", message, evidence or {})
            del self.active[kind]

    def collect(self) -> list[AlertEvent]:
        events, self.outbox = self.outbox, []
        return events

    def _write(self, kind: str, phase: Phase, message: str, evidence: Evidence) -> None:
        alert = self.active[kind]
        alert.events, alert.message = alert.events + 1, message
        alert.last_s = max(alert.last_s, self.now_s)  # a backlog can end a silence before it was noticed
        self.outbox.append(
            AlertEvent(
                id=str(uuid5(UUID(alert.alert_id), f"{alert.events}")),
                alert_id=alert.alert_id,
                phase=phase,
                kind=kind,
                category="physiological" if kind in PHYSIOLOGICAL else "technical",
                priority=alert.priority,
                bed=self.bed,
                encounter=self.encounter,
                time=to_datetime(self.origin_us + round(alert.last_s * SECOND_US)),
                time_s=alert.last_s,
                message=message,
                evidence=evidence,
                simulated=self.simulated,
            )
        )
