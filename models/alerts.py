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
    evidence: Evidence = {}
    acknowledged_by: str | None = None
    paused: bool = False


class AlertBook(Struct):
    bed: str
    encounter: str
    origin_us: int
    simulated: bool
    now_s: float = 0.0
    active: dict[str, OpenAlert] = {}
    outbox: list[AlertEvent] = []
    begun: int = 0  # alerts so far; two silences can be noticed at the same second of a stalled stay
    paused_until_us: int = 0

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
        if kind not in self.active:
            self.begun += 1
            name = f"{self.bed}\n{self.encounter}\n{kind}\n{self.origin_us}\n{self.now_s}\n{self.begun}"
            self.active[kind] = OpenAlert(str(uuid5(_NAMESPACE, name)), priority, cause, self.now_s)
        alert = self.active[kind]
        if URGENCY[priority] > URGENCY[alert.priority]:
            alert.acknowledged_by = None
        alert.priority, alert.cause = priority, cause
        alert.paused = bool(self.paused_until_us) and not (kind in PHYSIOLOGICAL and priority == "high")
        self._write(kind, "update" if alert.events else "start", message, evidence)

    def acknowledge(self, alert_id: str, by: str, at_us: int) -> bool:
        """Whether the alert is open. The first to acknowledge it stands until its priority rises."""
        for kind, alert in self.active.items():
            if alert.alert_id == alert_id:
                if alert.acknowledged_by is None:
                    alert.acknowledged_by = by
                    self._restate(kind, "acknowledge", at_us)
                return True
        return False

    def pause(self, until_us: int, at_us: int) -> None:
        """An `until_us` of 0 ends the pause."""
        self.paused_until_us = until_us
        for kind, alert in self.active.items():
            if alert.paused or until_us:
                alert.paused = bool(until_us)
                self._restate(kind, "update", at_us)

    def end(self, kind: str, message: str, evidence: Evidence | None = None) -> None:
        if kind in self.active:
            self._write(kind, "end", message, evidence or {})
            del self.active[kind]

    def collect(self) -> list[AlertEvent]:
        events, self.outbox = self.outbox, []
        return events

    def _restate(self, kind: str, phase: Phase, at_us: int) -> None:
        alert = self.active[kind]
        alert.last_s = max(alert.last_s, round((at_us - self.origin_us) / SECOND_US, 3))
        self._write(kind, phase, alert.message, alert.evidence)

    def _write(self, kind: str, phase: Phase, message: str, evidence: Evidence) -> None:
        alert = self.active[kind]
        # Every number is a float, as it would be after a snapshot.
        evidence = {name: value if isinstance(value, str) else float(value) for name, value in evidence.items()}
        alert.events, alert.message, alert.evidence = alert.events + 1, message, evidence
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
                acknowledged_by=alert.acknowledged_by,
                paused_until=to_datetime(self.paused_until_us) if alert.paused else None,
            )
        )
