"""The latest value of one measurement, and for how long it is current.

A monitor that reports every minute and a nurse who comes every four hours give the same measurements. So the shelf life
of a value follows from how often that measurement has been coming, up to the limit in the table of measurements.
"""

from msgspec import Struct

from wardflow.models.inputs import NEVER_US, SECOND_US

MAX_GAPS = 8  # the interval is learnt from this many recent gaps between values
MIN_STREAM_GAPS = 3  # fewer short gaps than this may be a nurse who measures again
MIN_GAPS_TO_IGNORE_ONE = 6
MAX_STREAM_INTERVAL_S = 330  # values that come at least this often, in practice every five minutes, are a stream
MISSED_VALUES = 2  # a value stays current for this many intervals, and for GRACE_S more
GRACE_S = 60
LONE_GAP_S = 600  # a stream's value that comes after such a gap, and that no other follows, is a spot check
MIN_SPOT_TTL_S = 2 * 3600  # rounds are irregular, so a few quick ones must not make the next look late


class Cadence(Struct):
    """Learns how often something arrives."""

    last_us: int = -1  # when it last did, or -1 if it never has
    gaps_s: list[float] = []
    interval_s: float | None = None  # the usual gap, or None until that is known

    def note(self, time_us: int) -> None:
        """Record an arrival. One that is less than half a second after the last counts as the same."""
        gap_s = (time_us - self.last_us) / SECOND_US
        if self.last_us >= 0:
            if gap_s < 0.5:
                return
            self.gaps_s.append(gap_s)
            del self.gaps_s[:-MAX_GAPS]
            self.interval_s = self._usual_gap_s()
        self.last_us = time_us

    @property
    def is_stream(self) -> bool:
        """Whether it arrives so often that the next can be waited for. Otherwise each arrival is a spot check."""
        return self.interval_s is not None and self.interval_s <= MAX_STREAM_INTERVAL_S

    @property
    def step_s(self) -> float:
        """The time that a stream's last arrival stands for."""
        return min(self.gaps_s[-1], self.interval_s or self.gaps_s[-1])

    @property
    def missed_s(self) -> float:
        """For how long a stream was interrupted before its last arrival."""
        return self.gaps_s[-1] - self.step_s

    def _usual_gap_s(self) -> float | None:
        """Return the longest recent gap. Of many gaps the longest is ignored, since it may span an interruption."""
        gaps_s = sorted(self.gaps_s)
        usual_s = gaps_s[-2] if len(gaps_s) >= MIN_GAPS_TO_IGNORE_ONE else gaps_s[-1]
        return None if usual_s <= MAX_STREAM_INTERVAL_S and len(gaps_s) < MIN_STREAM_GAPS else usual_s


class LatestValue(Cadence):
    """The newest value of one measurement. `last_us` is when a device last gave one, and `time_us` anyone."""

    value: float = 0.0
    time_us: int = -1
    by_hand: bool = False
    came_in_stream: bool = False  # whether it was sent together with a value whose stream had not stopped

    def take(self, time_us: int, value: float, by_hand: bool = False) -> bool:
        """Record a value. Return False, and change nothing, if it is older than the one that is held."""
        if time_us < self.time_us:
            return False
        self.value = value
        self.time_us = time_us
        self.by_hand = by_hand
        if not by_hand:
            self.note(time_us)
        return True

    @property
    def is_spot_check(self) -> bool:
        """Whether the value must be judged by itself, because no other can be expected soon."""
        return self.by_hand or not self.is_stream

    @property
    def lone_from_us(self) -> int:
        """When the value becomes a spot check if no other follows, because its stream had stopped before it came.

        One stray value from a monitor that is still streaming never does, since it comes from a loose sensor.
        """
        if self.is_spot_check or self.came_in_stream or self.gaps_s[-1] < LONE_GAP_S or self.time_us != self.last_us:
            return NEVER_US
        return self.time_us + round(self._learnt_ttl_s * SECOND_US)

    def is_spot_check_at(self, now_us: int) -> bool:
        return self.is_spot_check or self.lone_from_us <= now_us

    def expires_us(self, max_ttl_s: float) -> int:
        """Return when the value stops being current. `max_ttl_s` is the shelf life in the table of measurements."""
        if self.interval_s is None or self.by_hand:
            ttl_s = max_ttl_s
        elif not self.is_stream:
            ttl_s = max(self._learnt_ttl_s, MIN_SPOT_TTL_S)
        elif self.lone_from_us == NEVER_US:
            ttl_s = self._learnt_ttl_s
        else:
            ttl_s = MISSED_VALUES * self.gaps_s[-1]
        return self.time_us + round(min(ttl_s, max_ttl_s) * SECOND_US)

    @property
    def _learnt_ttl_s(self) -> float:
        return MISSED_VALUES * (self.interval_s or 0.0) + GRACE_S
