"""Chooses which of a patient's waiting numbers go into the next row of vitals."""

from bisect import bisect_right

from wardflow.models.inputs import SECOND_US, NumberReading
from wardflow.models.numbers.current import CUFF_NAMES

MAX_MERGED_S = 3  # a row has one age for all its numbers, so only readings this close together share one


def pop_due(waiting: list[NumberReading], until_us: int) -> NumberReading | None:
    """Remove and return the newest numbers that were measured by `until_us`, merged with those of the same moment.

    `waiting` is in order of time. Older readings stay in it, and go into later rows.
    """
    stop = bisect_right(waiting, until_us, key=lambda reading: reading.time_us)
    if not stop:
        return None
    merged = waiting.pop(stop - 1)
    for index in range(stop - 2, -1, -1):
        earlier = waiting[index]
        if earlier.by_hand != merged.by_hand or merged.time_us - earlier.time_us > MAX_MERGED_S * SECOND_US:
            break
        del waiting[index]
        # The pressures of two cuff readings must not be mixed. A whole one is queued apart in any case.
        values = {name: value for name, value in earlier.values.items() if name not in CUFF_NAMES}
        merged = NumberReading(
            merged.time_us,
            values | dict(merged.values),
            earlier.on_oxygen if merged.on_oxygen is None else merged.on_oxygen,
            merged.consciousness or earlier.consciousness,
            merged.by_hand,
        )
    return merged
