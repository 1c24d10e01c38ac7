"""Turns an arterial line's means, however often they come, into one pressure a minute without brief artefacts."""

import math
from statistics import median

from msgspec import Struct

from wardflow.models.inputs import SECOND_US

STEP_S = 55  # a little under a minute, since a monitor's minutes are not exact
MAX_STREAM_GAP_S = 150  # a line whose values are usually further apart is treated as a cuff is
MEDIAN_MINUTES = 3  # the median of this many passes over one wrong minute


class LineMinutes(Struct):
    """The last few minutes of one line."""

    time_us: int | None = None  # the end of the last minute
    gap_s: float = math.inf  # the time from the minute before it
    is_stream: bool = True  # whether the line gives a value every minute or two
    minutes_mmhg: list[float] = []  # the last few minutes, since the line was last interrupted
    gathered_mmhg: list[float] = []  # the values since the last minute
    gathered_us: int = 0  # the time of the last of those

    @property
    def mean_mmhg(self) -> float:
        """The line's pressure, just after `add` has completed a minute."""
        return median(self.minutes_mmhg)

    @property
    def is_settled(self) -> bool:
        return len(self.minutes_mmhg) >= MEDIAN_MINUTES

    def add(self, time_us: int, mean_mmhg: float) -> bool:
        """Record a value, and return whether it completes a minute. The very first value does."""
        gap_s = math.inf if self.time_us is None else (time_us - self.time_us) / SECOND_US
        if gap_s <= 0:
            return False
        if time_us - self.gathered_us > STEP_S * SECOND_US:
            self.gathered_mmhg.clear()
        self.gathered_mmhg.append(mean_mmhg)
        self.gathered_us = time_us
        if gap_s < STEP_S:
            return False
        # One long gap is an interruption, and two in a row are the line's habit.
        self.is_stream = self.time_us is None or min(gap_s, self.gap_s) <= MAX_STREAM_GAP_S
        earlier = self.minutes_mmhg[1 - MEDIAN_MINUTES :] if gap_s <= MAX_STREAM_GAP_S else []
        self.minutes_mmhg = [*earlier, median(self.gathered_mmhg)]
        self.gathered_mmhg.clear()
        self.time_us = time_us
        self.gap_s = gap_s
        return True

    def interrupt(self) -> None:
        """Note a flush or a zeroing. A monitor's mean slides into and out of one, so the values beside it are wrong."""
        self.minutes_mmhg.clear()
        self.gathered_mmhg.clear()
