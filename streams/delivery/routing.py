"""Decides which alert events and vitals a destination is sent.

A router's state depends only on the entries that it has been given, so reading the log again rebuilds it.
"""

from collections import OrderedDict
from typing import NamedTuple
from uuid import NAMESPACE_URL, uuid5

from wardflow.models import AlertEvent, Vitals
from wardflow.models.outputs import URGENCY, to_us
from wardflow.streams.delivery.destinations.base import Destination
from wardflow.streams.delivery.outgoing import AlertMessage, VitalsMessage
from wardflow.streams.delivery.thinning import Thinner
from wardflow.streams.events import ENGINE
from wardflow.streams.ward_names import WardNames

MAX_SEEN_IDS = 50_000  # a worker repeats its output after a crash, and repeats are recognised by their ids


class RoutedAlert(NamedTuple):
    """An alert's latest message, and the position in the log of the first event that the destination was sent."""

    message: AlertMessage
    partition: int
    first_offset: int


def _vitals_key(row: Vitals) -> str:
    return f"{row.bed}\n{row.encounter}\n{to_us(row.time)}"


class Router:
    """Applies a destination's `wards`, `kinds`, `priority` and `vitals_s`, and drops repeats."""

    def __init__(self, destination: Destination, wards: WardNames) -> None:
        self._destination = destination
        self._wards = wards
        self._thinner = Thinner(destination.vitals_interval_s)
        self._seen_ids = OrderedDict[str, None]()  # of events, of rows of vitals, and of alerts that have ended
        self.open_alerts: dict[str, RoutedAlert] = {}  # by alert id

    def wants(self, event: AlertEvent) -> bool:
        """Return whether this event is a reason to start sending its alert to the destination."""
        route = self._destination
        # An alert about a destination has that destination's name as its encounter. It goes to all the others.
        is_about_another = event.encounter != route.name
        matches_ward = is_about_another if event.bed == ENGINE else self._covers(event.bed)
        matches_kind = not route.kinds or event.kind in route.kinds or event.category in route.kinds
        is_urgent_enough = URGENCY[event.priority] >= URGENCY[route.priority]
        return matches_ward and matches_kind and is_urgent_enough and not event.paused_until

    def route_alert(self, event: AlertEvent, partition: int, offset: int) -> RoutedAlert | None:
        """Return the message for an event, or None if the destination is not to be sent it.

        Once one event of an alert is wanted, all its later events are sent, so that the destination sees it end.
        """
        has_ended = event.alert_id in self._seen_ids
        is_repeat = event.id in self._seen_ids
        self._remember(event.id)
        if is_repeat or has_ended:
            return None

        routed = None
        if earlier := self.open_alerts.get(event.alert_id):
            last = earlier.message
            routed = earlier._replace(message=AlertMessage(event, last.ward, first=last.first, previous=last.event))
        elif event.phase != "end" and self.wants(event):
            ward = "" if event.bed == ENGINE else self._wards.of(event.bed)
            routed = RoutedAlert(AlertMessage(event, ward, first=event), partition, offset)

        if event.phase == "end":
            self._remember(event.alert_id)
            self.open_alerts.pop(event.alert_id, None)
        elif routed:
            self.open_alerts[event.alert_id] = routed
        return routed

    def route_vitals(self, row: Vitals) -> VitalsMessage | None:
        """Return the message for a row of vitals, or None if the destination is not to be sent it."""
        if not (self._covers(row.bed) and self._thinner.is_due(row)):
            return None
        message_id = str(uuid5(NAMESPACE_URL, _vitals_key(row)))
        if message_id in self._seen_ids:
            return None
        self._remember(message_id)
        return VitalsMessage(message_id, row, self._wards.of(row.bed))

    def rewind(self, partition: int, offset: int) -> None:
        """Move open alerts' positions back to `offset`, because the log has lost its records from there on."""
        for alert_id, routed in self.open_alerts.items():
            if routed.partition == partition:
                self.open_alerts[alert_id] = routed._replace(first_offset=min(routed.first_offset, offset))

    def _covers(self, bed: str) -> bool:
        return not self._destination.wards or self._wards.of(bed) in self._destination.wards

    def _remember(self, seen_id: str) -> None:
        self._seen_ids[seen_id] = None
        if len(self._seen_ids) > MAX_SEEN_IDS:
            self._seen_ids.popitem(last=False)


class ArchiveRouter(Router):
    """Passes on everything, repeats included. It keeps no state, so each event is its alert's `first`."""

    def route_alert(self, event: AlertEvent, partition: int, offset: int) -> RoutedAlert:
        return RoutedAlert(AlertMessage(event, self._wards.of(event.bed), first=event), partition, offset)

    def route_vitals(self, row: Vitals) -> VitalsMessage:
        # The row's key serves as its id, since making a UUID of it is slow at thousands of rows a second.
        return VitalsMessage(_vitals_key(row), row, self._wards.of(row.bed))
