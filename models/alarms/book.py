"""Follows each of a patient's alerts from its start to its end.

The alarms report which conditions hold, as often as they like. The `AlertBook` decides which of those reports become
events. It keeps one alert for each episode, and handles acknowledgements, pauses and reminders. Its ids are derived
from the input, so a replay gives the same ones.
"""

from collections import Counter
from collections.abc import Sequence
from uuid import UUID, uuid5

from msgspec import Struct, field

from wardflow.models.alarms.kinds import about, is_physiological
from wardflow.models.inputs import NEVER_US, SECOND_US, format_duration
from wardflow.models.outputs import URGENCY, AlertEvent, Evidence, Phase, Priority, to_datetime

# How long an acknowledgement silences an alert.
ACKNOWLEDGED_S: dict[Priority, int] = {"high": 600, "medium": 1800, "low": 4 * 3600}
REMINDER_S = 120  # between reminders of a high-priority alert; also the longest that a pause silences an urgent one
MIN_WORSE_S = 10  # how long a waveform's value must stay a step worse to sound again; one cuff reading is enough
MIN_UPDATE_INTERVAL_S = 30  # the shortest time between two events that only bring the text up to date
OLD_VALUE_S = 60  # from this age on, an alert's text says how old its value is
MAX_UNSEEN = 100  # how many alerts that ended unacknowledged are remembered
LEFT_THE_BED = "Monitoring of this patient has ended in this bed."
_NAMESPACE = UUID("6f1c7f0e-52a3-4b57-9d0b-7a1e0c5d83f4")


class Episode(Struct):
    """Counts for how long a condition has been present, and for how long it has been clearly absent."""

    present_s: int = 0
    absent_s: int = 0

    def note(self, present: bool, absent: bool, seconds: int = 1) -> None:
        """Count some seconds. In the hysteresis band neither `present` nor `absent` is true, and both counts reset."""
        self.present_s = self.present_s + seconds if present else 0
        self.absent_s = self.absent_s + seconds if absent else 0


class OpenAlert(Struct):
    """An alert that has started and not ended. `message` and `evidence` may be newer than its last event."""

    alert_id: str
    priority: Priority
    cause: str  # text that identifies the cause; when it changes, an update is sent
    last_s: float  # the time of the alert's last event
    events: int = 0  # how many events it has had
    message: str = ""
    evidence: Evidence = {}
    acknowledged_by: str | None = None
    paused: bool = False
    urgent: bool = False  # whether it sounds even during a pause
    began_us: int = 0
    measured_us: int = 0  # when the value in its text was measured
    sounded_us: int = 0  # when it last sounded
    acknowledged_us: int = 0
    paused_us: int = 0
    reported_value: float | None = field(default=None, name="told")  # the measured value in its last event
    # The measured value when staff acknowledged or paused it.
    silenced_value: float | None = field(default=None, name="quietened_at")
    worse_s: float = 0.0  # seconds in a row for which the value has been a step worse than that

    @property
    def is_sounding(self) -> bool:
        return self.acknowledged_by is None and not self.paused

    @property
    def due_us(self) -> int:
        """When the alert will next sound, if nothing changes."""
        if self.acknowledged_by is not None:
            return self.acknowledged_us + ACKNOWLEDGED_S[self.priority] * SECOND_US
        if self.paused:
            return self.paused_us + REMINDER_S * SECOND_US if self.urgent else NEVER_US
        return self.sounded_us + REMINDER_S * SECOND_US if self.priority == "high" else NEVER_US


def _measured_value(kind: str, evidence: Evidence) -> float | None:
    """Return the value in the evidence that says how bad this kind of alert is, if it has one."""
    value = evidence.get(about(kind).measure)
    return None if isinstance(value, str) else value


def _steps_worse(kind: str, evidence: Evidence, reference: float | None) -> float:
    """Return by how many worsening steps the evidence is worse than `reference`: negative if better, 0 if unknown."""
    value = _measured_value(kind, evidence)
    return 0.0 if value is None or reference is None else (value - reference) / about(kind).worse_by


class AlertBook(Struct):
    """One patient's open alerts, and the events that they have produced."""

    bed: str
    encounter: str
    origin_us: int
    simulated: bool
    now_s: float = 0.0  # the current time, in seconds since `origin_us`
    active: dict[str, OpenAlert] = {}  # the open alerts, by kind
    outbox: list[AlertEvent] = []  # events that have not been collected yet
    # Alerts so far; it keeps ids distinct when two alerts of one kind start in the same second.
    started_count: int = field(default=0, name="begun")
    paused_until_us: int = 0
    unseen: list[str] = []  # the ids of high-priority alerts that ended unacknowledged
    in_standby: bool = field(default=False, name="closed")  # while this is true, no alert starts
    received_us: int = 0  # the arrival time of a late cuff reading while it is being processed, and otherwise 0

    def __post_init__(self) -> None:
        self._fill_times()

    def _fill_times(self) -> None:
        """Fill in the times of an alert from an older snapshot or from `adopt`, using the time of its last event."""
        for kind, alert in self.active.items():
            if not alert.sounded_us:
                last_us = self.origin_us + round(alert.last_s * SECOND_US)
                alert.began_us = alert.measured_us = alert.sounded_us = last_us
                alert.acknowledged_us = alert.paused_us = last_us
                alert.reported_value = alert.silenced_value = _measured_value(kind, alert.evidence)
                alert.urgent = alert.priority == "high" and is_physiological(kind)

    @property
    def now_us(self) -> int:
        return max(self.origin_us + round(self.now_s * SECOND_US), self.received_us)

    @property
    def due_us(self) -> int:
        """When `remind` next has something to do."""
        waiting = (alert.due_us for kind, alert in self.active.items() if not self._is_reminder_suppressed(kind))
        return min(waiting, default=NEVER_US)

    def is_suppressed(self, kind: str) -> bool:
        """Whether a more serious open alert already announces the same clinical event."""
        return any(other in self.active for other in about(kind).suppressed_by)

    def report(
        self,
        kind: str,
        priority: Priority,
        message: str,
        evidence: Evidence,
        cause: str = "",
        *,
        urgent: bool = False,
        taken_us: int | None = None,
        step_s: float | None = None,
        afresh: bool = False,
    ) -> None:
        """Report that an alert's condition holds now. This starts the alert, sounds it again or updates it, as needed.

        No alert starts during a standby, or while a more serious one suppresses it. `cause` tells apart the reasons
        for one kind of alert, and a change of it always makes an event. An `urgent` alert sounds even during a pause;
        a physiological alert is urgent exactly when its priority is high. `taken_us` is the time of a reading or a
        number. Without it, the value is from this second. Each new reading makes an event, unless it is one of a stream
        and stands for only `step_s`. With `afresh`, an open alert sounds again, because it has news.
        """
        kind = str(kind)  # a snapshot would turn a Kind into a plain string anyway
        alert = self.active.get(kind)
        if alert is None and (self.in_standby or self.is_suppressed(kind)):
            return
        if is_physiological(kind):
            # A physiological alert's priority never falls, and does not rise while the alert is suppressed.
            if alert and (URGENCY[priority] < URGENCY[alert.priority] or self.is_suppressed(kind)):
                priority = alert.priority
            urgent = priority == "high"
        if alert is None:
            alert = self._open(kind, priority, cause)
        has_escalated = URGENCY[priority] > URGENCY[alert.priority] or (urgent and not alert.urgent)
        has_escalated |= afresh
        has_changed = (priority, cause) != (alert.priority, alert.cause)
        is_new_reading = step_s is None and taken_us is not None and taken_us != alert.measured_us
        alert.priority = priority
        alert.cause = cause
        alert.urgent = urgent
        alert.message = message
        alert.evidence = _with_floats(evidence)
        alert.measured_us = self.now_us if taken_us is None else taken_us

        if not alert.events or has_escalated or self._has_worsened(kind, step_s or 1.0, at_once=is_new_reading):
            self._sound(kind)
        elif has_changed or is_new_reading or self._is_text_outdated(kind):
            self._emit(kind, "update")

    def refresh(self, kind: str, message: str, evidence: Evidence, taken_us: int | None = None) -> None:
        """Update an open alert's text while the patient is recovering, without sounding it."""
        if alert := self.active.get(kind):
            alert.message = message
            alert.evidence = _with_floats(evidence)
            alert.measured_us = self.now_us if taken_us is None else taken_us
            alert.worse_s = 0.0
            if not alert.is_sounding and self._is_text_outdated(kind):
                self._emit(str(kind), "update")

    def remind(self) -> None:
        """Sound each alert whose acknowledgement or pause has run out, or whose reminder is due."""
        now_us = self.now_us
        for kind, alert in self.active.items():
            if alert.due_us <= now_us and not self._is_reminder_suppressed(kind):
                self._sound(kind)

    def acknowledge(self, alert_id: str, by: str, at_us: int) -> bool:
        """Acknowledge an alert. Return False unless it is open, or ended without being acknowledged.

        The first person to acknowledge an alert stays on record until it sounds again.
        """
        if alert_id in self.unseen:
            self.unseen.remove(alert_id)
            return True
        for kind, alert in self.active.items():
            if alert.alert_id == alert_id:
                if alert.acknowledged_by is None:
                    alert.acknowledged_by = by
                    alert.acknowledged_us = max(at_us, self.now_us)
                    alert.silenced_value = _measured_value(kind, alert.evidence)
                    alert.worse_s = 0.0
                    self._emit(kind, "acknowledge", at_us)
                return True
        return False

    def pause(self, until_us: int, at_us: int) -> None:
        """Pause the alerts until `until_us`, or end the pause if it is 0."""
        self.paused_until_us = until_us
        for kind, alert in self.active.items():
            if alert.paused or until_us:
                if alert.is_sounding:
                    alert.silenced_value = _measured_value(kind, alert.evidence)
                    alert.worse_s = 0.0
                alert.paused = bool(until_us)
                alert.paused_us = max(at_us, self.now_us)
                self._emit(kind, "update", at_us)

    def end(self, kind: str, message: str, evidence: Evidence | None = None) -> None:
        """End the alert of this kind, if one is open."""
        if (alert := self.active.get(kind)) is None:
            return
        alert.message = message
        alert.evidence = _with_floats(evidence or {})
        self._emit(str(kind), "end")
        del self.active[kind]
        if alert.priority == "high" and alert.acknowledged_by is None:
            self.unseen = [*self.unseen[1 - MAX_UNSEEN :], alert.alert_id]

    def end_all(self, message: str) -> None:
        for kind in list(self.active):
            self.end(kind, message)

    def adopt(self, events: Sequence[AlertEvent]) -> bool:
        """Replace the open alerts with those that have had these events. Return whether that changed anything."""
        counts = Counter(event.alert_id for event in events)
        if counts == {alert.alert_id: alert.events for alert in self.active.values()}:
            return False
        self.active = {}
        for event in events:
            alert = self.active[event.kind] = OpenAlert(event.alert_id, event.priority, "", event.time_s)
            alert.events = counts[event.alert_id]
            alert.message = event.message
            alert.evidence = event.evidence
            alert.acknowledged_by = event.acknowledged_by
            alert.paused = event.paused_until is not None
        self._fill_times()
        return True

    def collect(self) -> list[AlertEvent]:
        """Remove and return the events that are waiting."""
        events = self.outbox
        self.outbox = []
        return events

    def _open(self, kind: str, priority: Priority, cause: str) -> OpenAlert:
        self.started_count += 1
        name = f"{self.bed}\n{self.encounter}\n{kind}\n{self.origin_us}\n{self.now_s}\n{self.started_count}"
        alert = OpenAlert(str(uuid5(_NAMESPACE, name)), priority, cause, self.now_s, began_us=self.now_us)
        self.active[kind] = alert
        return alert

    def _is_reminder_suppressed(self, kind: str) -> bool:
        """Whether an alert must not sound again for now, so that one clinical event does not page staff twice.

        That is so while an alert that suppresses it is open at the same or a higher priority, and either that alert
        is sounding or this one has been acknowledged.
        """
        alert = self.active[kind]
        suppressors = [self.active[other] for other in about(kind).suppressed_by if other in self.active]
        as_urgent = [other for other in suppressors if URGENCY[other.priority] >= URGENCY[alert.priority]]
        return any(other.is_sounding or alert.acknowledged_by is not None for other in as_urgent)

    def _has_worsened(self, kind: str, step_s: float, at_once: bool) -> bool:
        """Whether the patient is a step worse than when staff silenced the alert.

        The change must last MIN_WORSE_S, unless it counts `at_once`.
        """
        alert = self.active[kind]
        can_sound_again = alert.acknowledged_by is not None or (alert.paused and alert.urgent)
        if not can_sound_again or self.is_suppressed(kind):
            return False
        if alert.silenced_value is None:  # the alert had no value when it was silenced, as after a transfer
            alert.silenced_value = _measured_value(kind, alert.evidence)
        is_worse = _steps_worse(kind, alert.evidence, alert.silenced_value) >= 1
        alert.worse_s = alert.worse_s + step_s if is_worse else 0.0
        return is_worse and (at_once or alert.worse_s >= MIN_WORSE_S)

    def _is_text_outdated(self, kind: str) -> bool:
        """Whether the value has changed enough since the last event to be worth an update.

        A silenced alert is updated for smaller changes, since its updates page nobody.
        """
        alert = self.active[kind]
        if alert.reported_value is None:
            return _measured_value(kind, alert.evidence) is not None
        if self.now_s - alert.last_s < MIN_UPDATE_INTERVAL_S or alert.worse_s:
            return False
        steps = _steps_worse(kind, alert.evidence, alert.reported_value)
        if not alert.is_sounding:
            return abs(steps) >= 0.5
        if self.is_suppressed(kind):  # an update would page staff a second time for one event
            return False
        if alert.priority == "high":  # its reminders bring it up to date, so only a steep decline cannot wait
            return steps >= 2
        return abs(steps) >= 1

    def _sound(self, kind: str) -> None:
        """Emit an event that asks for attention, and cancel any acknowledgement."""
        alert = self.active[kind]
        alert.acknowledged_by = None
        alert.worse_s = 0.0
        alert.sounded_us = max(self.now_us, 1)  # 0 would mean that the time is unknown
        alert.paused = bool(self.paused_until_us) and not alert.urgent
        self._emit(kind, "update" if alert.events else "start")

    def _emit(self, kind: str, phase: Phase, at_us: int = 0) -> None:
        """Add an event with the alert's current state to the outbox."""
        alert = self.active[kind]
        now_us = max(at_us, self.now_us)
        # An alert's events never go back in time, although old samples from a backlog can end `device_silent`.
        alert.last_s = max(alert.last_s, round((now_us - self.origin_us) / SECOND_US, 3))
        time_us = self.origin_us + round(alert.last_s * SECOND_US)
        alert.events += 1
        alert.reported_value = _measured_value(kind, alert.evidence)
        if alert.is_sounding:
            alert.sounded_us = max(now_us, 1)

        message, evidence = alert.message, alert.evidence
        age_s = round((now_us - alert.measured_us) / SECOND_US)
        if phase != "end" and age_s >= OLD_VALUE_S and is_physiological(kind):
            message = f"{message} This was measured {format_duration(age_s)} ago."
            evidence = {**evidence, "age_s": float(age_s)}
        paused_until_us = self.paused_until_us
        if alert.urgent:
            paused_until_us = min(paused_until_us, alert.paused_us + REMINDER_S * SECOND_US)
        self.outbox.append(
            AlertEvent(
                id=str(uuid5(UUID(alert.alert_id), f"{alert.events}")),
                alert_id=alert.alert_id,
                phase=phase,
                kind=kind,
                category=about(kind).category,
                priority=alert.priority,
                bed=self.bed,
                encounter=self.encounter,
                time=to_datetime(time_us),
                time_s=alert.last_s,
                message=message,
                evidence=evidence,
                simulated=self.simulated,
                acknowledged_by=alert.acknowledged_by,
                paused_until=to_datetime(paused_until_us) if alert.paused else None,
            )
        )


def _with_floats(evidence: Evidence) -> Evidence:
    """Convert every number to a float, so that the evidence is the same before and after a snapshot."""
    return {name: value if isinstance(value, str) else float(value) for name, value in evidence.items()}
