"""Keeps a technical alert open between the reports of a device that sends only every few minutes."""

from msgspec import Struct

from wardflow.models.inputs import SECOND_US
from wardflow.models.monitor import FAULT_TTL_S
from wardflow.models.numbers.latest import GRACE_S, MISSED_VALUES

SLOW_DEVICE_TTL_S = 16 * 60  # bridges the reports of a device that sends every quarter of an hour
MAX_RECURRENCE_S = 30 * 60 + GRACE_S  # reports that are further apart than this are separate problems


class RecurringFault(Struct):
    """When one kind of fault was last reported for a bed, and how often it has been coming."""

    last_us: int = 0
    longest_gap_s: int = 0

    def note(self, sent_us: int, has_waveforms: bool) -> int:
        """Record a report, and return for how many seconds its alert should stay open if no other follows."""
        gap_s = (sent_us - self.last_us) // SECOND_US
        self.last_us = sent_us
        self.longest_gap_s = max(self.longest_gap_s, gap_s) if gap_s <= MAX_RECURRENCE_S else 0
        # A device that sends waveforms sends all the time, so a problem that it still has is soon reported again.
        least_s = FAULT_TTL_S if has_waveforms else SLOW_DEVICE_TTL_S
        return max(least_s, MISSED_VALUES * self.longest_gap_s + GRACE_S)
