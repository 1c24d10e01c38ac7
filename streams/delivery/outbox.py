"""What waits for one destination, and what to try next. It has no I/O and no clock.

Each alert has a lane, in which its events keep their order. One that the receiver chokes on holds up no other.
"""

import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from wardflow.models.outputs import URGENCY
from wardflow.streams.delivery.parcels import Notice, Parcel

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0


@dataclass
class Item:
    parcel: Parcel
    partition: int
    offset: int
    origin: int  # the offset from which the log must be read to make this parcel again
    failures: int = 0
    rejections: int = 0

    @property
    def lane(self) -> str:
        return self.parcel.event.alert_id if isinstance(self.parcel, Notice) else self.parcel.vitals.bed

    def rank(self) -> tuple[int, int]:
        return self.failures, -URGENCY[self.parcel.event.priority] if isinstance(self.parcel, Notice) else 0


class Outbox:
    def __init__(self, failures: int = 0, held_until: float = 0.0) -> None:
        self.lanes: dict[str, deque[Item]] = {}
        self.size = 0
        self.failures, self.held_until, self.retry_at = failures, held_until, held_until
        self._failing: set[str] = set()  # the lanes that have failed since anything last went through

    def __iter__(self) -> Iterator[Item]:
        return (item for lane in self.lanes.values() for item in lane)

    def add(self, item: Item) -> None:
        self.lanes.setdefault(item.lane, deque()).append(item)
        self.size += 1

    def due(self, now: float) -> Item | None:
        """Something new does not wait out the back-off, unless the whole destination seems to be down."""
        item = min((lane[0] for lane in self.lanes.values()), key=Item.rank, default=None)
        if item is None or now < self.held_until:
            return None
        return item if now >= self.retry_at or (not item.failures and len(self._failing) < 2) else None

    def remove(self, item: Item) -> None:
        self.lanes[item.lane].popleft()
        self.size -= 1
        if not self.lanes[item.lane]:
            del self.lanes[item.lane]

    def succeeded(self) -> None:
        self.failures, self.retry_at, self._failing = 0, 0.0, set()

    def failed(self, lane: str, now: float, asked_wait_s: float) -> None:
        back_off_s = min(FIRST_RETRY_S * 2 ** min(self.failures, 10), LONGEST_RETRY_S) * random.uniform(0.8, 1.0)
        self.failures, self.held_until = self.failures + 1, now + asked_wait_s
        self.retry_at = max(now + back_off_s, self.held_until)
        self._failing.add(lane)
