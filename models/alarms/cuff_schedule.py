"""Works out when a patient's next cuff reading is expected, and raises `cuff_overdue` if it does not come."""

from itertools import pairwise

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import NEVER_US, SECOND_US, CuffReading, format_duration
from wardflow.models.settings import Limits

MAX_GAPS = 8  # the interval is learnt from this many recent gaps between readings
MIN_GAP_S = 150  # a reading that follows another sooner than this is a repeat, and says nothing about the interval
UNKNOWN_INTERVAL_S = 8 * 3600  # assumed until there have been two readings
MIN_GRACE_S = 300  # the grace is how late a reading may be before it is overdue
MAX_GRACE_S = 3600
SET_INTERVAL_GRACE_SHARE = 0.1  # the grace, as a share of an interval that staff have set


def learnt_grace_s(interval_s: float) -> float:
    """Return how late a reading may be, if its interval was learnt. Real wards often miss a single reading."""
    return min(interval_s + MIN_GRACE_S, MAX_GRACE_S)


class CuffSchedule(Struct):
    """A patient's newest cuff reading, and the times of the readings before it."""

    newest: CuffReading | None = None
    routine_us: list[int] = []  # the times of the last readings, leaving out repeats
    # The wait for a reading starts no earlier than this, such as the end of a standby.
    wait_from_us: int = field(default=0, name="excused_us")
    retired: bool = False  # staff have removed the cuff; the next reading undoes this
    is_expected: bool = False  # a first reading is expected, because every other sensor has been retired

    def add(self, reading: CuffReading) -> bool:
        """Record a reading. Return whether it is the newest, and so describes the patient's current state."""
        if self.newest and (reading.time_us < self.newest.time_us or reading == self.newest):
            return False
        self.newest = reading
        self.retired = False
        if not self.routine_us or reading.time_us - self.routine_us[-1] >= MIN_GAP_S * SECOND_US:
            self.routine_us = [*self.routine_us[-MAX_GAPS:], reading.time_us]
        return True

    def expect(self, now_us: int) -> None:
        """Start waiting for a first reading, if there has been none."""
        if self.newest is None:
            self.is_expected = True
            self.wait_from_us = now_us

    def due_us(self, limits: Limits) -> int:
        """Return when the next reading becomes overdue, or NEVER_US if none is expected."""
        if self.retired or not (self.newest or self.is_expected or limits.cuff_interval_minutes):
            return NEVER_US
        interval_s = self._interval_s(limits)
        if limits.cuff_interval_minutes:
            grace_s = max(SET_INTERVAL_GRACE_SHARE * interval_s, MIN_GRACE_S)
        else:
            grace_s = learnt_grace_s(interval_s)
        since_us = max(self.newest.time_us if self.newest else 0, self.wait_from_us)
        return since_us + round((interval_s + grace_s) * SECOND_US)

    def check(self, book: AlertBook, limits: Limits) -> None:
        """Start or end the alert."""
        is_overdue = self.due_us(limits) <= book.now_us
        if Kind.CUFF_OVERDUE in book.active:
            if not is_overdue:
                book.end(Kind.CUFF_OVERDUE, "A cuff reading is no longer overdue.")
        elif is_overdue:
            interval_s = self._interval_s(limits)
            message = f"A cuff reading is overdue. One is expected every {format_duration(interval_s)}."
            book.report(Kind.CUFF_OVERDUE, "medium", message, {"interval_s": round(interval_s)})

    def _interval_s(self, limits: Limits) -> float:
        """Return the interval that staff have set, or else the longest recent gap between readings.

        With three or more gaps the longest is ignored, since it may span a missed reading.
        """
        if limits.cuff_interval_minutes:
            return limits.cuff_interval_minutes * 60
        gaps_s = sorted((later - earlier) / SECOND_US for earlier, later in pairwise(self.routine_us))
        if not gaps_s:
            return UNKNOWN_INTERVAL_S
        return gaps_s[-2] if len(gaps_s) >= 3 else gaps_s[-1]
