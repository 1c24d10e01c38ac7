"""Makes messages of one device's numbers. It leaves out those that are impossible, or that the device only holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from wardflow.devices.messages import Message, Numbers
from wardflow.devices.problems import ProblemReporter
from wardflow.models import NumberReading
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import SECOND_US, split_possible
from wardflow.models.measurements import INPUTS
from wardflow.models.numbers.current import CUFF_NAMES
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S, MIN_STREAM_GAPS

MIN_INTERVAL_US = SECOND_US * 9 // 10  # an unchanged value is passed on about once a second at most
MAX_HOLDING_GAP_US = 1200 * SECOND_US  # equal values that are further apart may come from two rounds of observations


@dataclass
class _LastValue:
    value: float
    sent_us: int  # when it was last passed on
    seen_us: int  # when the device last gave it
    quick_changes: int = 0  # how often in a row it has changed within minutes, as a probe's value does


class NumberSender:
    def __init__(self, bed: str, source: str, on_bad_input: Callable[[str], None]) -> None:
        self._bed = bed
        self._source = source
        self._on_bad_input = on_bad_input
        self._problems = ProblemReporter()
        self._last: dict[str, _LastValue] = {}
        self._last_cuff: dict[str, float] = {}

    def send(
        self, values: Mapping[str, float | None], time_us: int, faults: Sequence[str] = (), may_be_held: bool = False
    ) -> list[Message]:
        """Return the messages for undated values, which are taken to be measured at `time_us`.

        `faults` says why some others could not be read. With `may_be_held`, as when a device has just connected, a
        value that has not changed is not new.
        """
        possible, reasons = split_possible(values)
        cuff = {name: possible.pop(name) for name in CUFF_NAMES if name in possible}
        new = {name: value for name, value in possible.items() if self._is_new(name, value, time_us, may_be_held)}
        is_cuff_held = bool(possible) and cuff == self._last_cuff  # a monitor repeats it beside its other numbers
        if cuff and not is_cuff_held:
            self._last_cuff = cuff
            new |= cuff
        messages: list[Message] = [Numbers(self._bed, NumberReading(time_us, new), self._source)] if new else []
        if reasons := [*faults, *reasons]:
            self._on_bad_input("a number is unreadable or impossible")
            messages += self.report(f"A number from {self._source} was not used: {'; '.join(reasons)}.", time_us)
        return messages

    def report(self, text: str, now_us: int) -> list[Message]:
        """Return the message that raises `input_unused` on the bed, unless it has just been raised."""
        printable = "".join(filter(str.isprintable, text))
        return self._problems.report(self._bed, Kind.INPUT_UNUSED, printable, now_us)

    def _is_new(self, name: str, value: float, time_us: int, may_be_held: bool) -> bool:
        """Remember a value, and return whether it is a new measurement."""
        last = self._last.get(name)
        if last is None or value != last.value:
            is_quick = last is not None and time_us - last.sent_us <= MAX_STREAM_INTERVAL_S * SECOND_US
            changes = last.quick_changes if last else 0
            is_from_probe = changes >= MIN_STREAM_GAPS
            self._last[name] = _LastValue(value, time_us, time_us, changes + 1 if is_quick or is_from_probe else 0)
            return True
        gap_us = time_us - last.seen_us
        last.seen_us = time_us
        is_spot_check = INPUTS[name].is_often_held and last.quick_changes < MIN_STREAM_GAPS
        is_held = may_be_held or (is_spot_check and gap_us <= MAX_HOLDING_GAP_US)
        if is_held or 0 <= time_us - last.sent_us < MIN_INTERVAL_US:
            return False
        last.sent_us = time_us
        return True
