"""The alerts that a board shows: those that are open, and the high-priority ones that ended unacknowledged."""

from collections import defaultdict

from wardflow.models import AlertEvent
from wardflow.models.alarms.book import LEFT_THE_BED
from wardflow.models.alarms.kinds import Kind
from wardflow.models.outputs import URGENCY
from wardflow.streams.beds.empty_beds import NOBODY_PREFIX

MAX_UNSEEN = 10_000  # also limits how many acknowledgements of ended alerts are remembered

BedEncounter = tuple[str, str]


def urgency(alert: AlertEvent) -> tuple[int, bool, bool]:
    """Return a sort key: the highest priority first, then physiological before technical, then sounding first."""
    is_silenced = bool(alert.acknowledged_by or alert.paused_until)
    return -URGENCY[alert.priority], alert.category == "technical", is_silenced


class ShownAlerts:
    """Follows alert events. An "unseen" alert is a high-priority one that ended before anyone acknowledged it."""

    def __init__(self) -> None:
        self._open: defaultdict[BedEncounter, dict[str, AlertEvent]] = defaultdict(dict)
        self._mismatched: set[BedEncounter] = set()
        self._unseen: dict[str, AlertEvent] = {}  # by alert id, the oldest first
        # An ordered set of alert ids. On Kafka, an acknowledgement can be read before the end that it follows.
        self._acknowledged_after_end: dict[str, None] = {}

    def take(self, event: AlertEvent) -> None:
        key = (event.bed, event.encounter)
        alerts = self._open[key]
        alerts[event.alert_id] = event
        if event.phase == "end":
            del alerts[event.alert_id]
            self._keep_if_unseen(event)
        is_in_empty_bed = event.encounter.startswith(NOBODY_PREFIX)
        if any(alert.kind == Kind.PATIENT_MISMATCH or is_in_empty_bed for alert in alerts.values()):
            self._mismatched.add(key)
        else:
            self._mismatched.discard(key)
        if not alerts:
            del self._open[key]

    def mark_seen(self, alert_id: str) -> None:
        """Take an ended alert off its card, because someone has acknowledged it."""
        self._unseen.pop(alert_id, None)
        self._acknowledged_after_end[alert_id] = None
        if len(self._acknowledged_after_end) > MAX_UNSEEN:
            del self._acknowledged_after_end[next(iter(self._acknowledged_after_end))]

    def is_unseen(self, alert_id: str) -> bool:
        return alert_id in self._unseen

    def mismatched(self) -> list[BedEncounter]:
        """Return the beds and encounters that have an open `patient_mismatch`, or an alert in an empty bed."""
        return sorted(self._mismatched)

    def of_bed(self, bed: str) -> list[AlertEvent]:
        return [alert for (its_bed, _), alerts in self._open.items() if its_bed == bed for alert in alerts.values()]

    def on_card(self, bed: str, encounter: str) -> list[AlertEvent]:
        """Return the open alerts for a bed's card, the most urgent first.

        If bed A's monitor labels its values with bed B's patient, nobody knows whose they are. Their alerts then show
        on both cards, except that B's card leaves out a kind of alert that it already has.
        """
        shown = list(self._open.get((bed, encounter), {}).values())
        own_kinds = {alert.kind for alert in shown}
        for other_bed, other_encounter in self.mismatched():
            alerts = self._open[other_bed, other_encounter].values()
            if other_bed == bed and other_encounter != encounter:
                shown += alerts
            elif other_bed != bed and other_encounter == encounter:
                shown += [alert for alert in alerts if alert.kind not in own_kinds]
        return sorted(shown, key=urgency)

    def unseen(self, beds: dict[str, str]) -> defaultdict[str, list[AlertEvent]]:
        """Return each bed's unseen alerts, newest first. They follow the patient: `beds` maps encounters to beds."""
        found = defaultdict[str, list[AlertEvent]](list)
        for event in reversed(self._unseen.values()):
            if event.encounter in beds:
                found[beds[event.encounter]].append(event)
            elif event.kind == Kind.PATIENT_MISMATCH:  # whose values they were is not known, so it stays with the bed
                found[event.bed].append(event)
        return found

    def _keep_if_unseen(self, event: AlertEvent) -> None:
        # An alert that ends because its patient moves is not lost: it carries on in the next bed.
        is_unseen = event.priority == "high" and not event.acknowledged_by and event.message != LEFT_THE_BED
        if is_unseen and event.alert_id not in self._acknowledged_after_end:
            self._unseen[event.alert_id] = event
            if len(self._unseen) > MAX_UNSEEN:
                del self._unseen[next(iter(self._unseen))]
