"""Decides when a message of which nothing could be used must raise `input_unused`.

Monitors send much that wardflow does not need, such as an ECG in a message of its own. That is no fault on a bed whose
other messages are understood.
"""

from wardflow.devices.hl7.census import MAX_BEDS, Census
from wardflow.devices.hl7.codes import codes_in
from wardflow.devices.hl7.observations import Observations
from wardflow.devices.hl7.text import Segment
from wardflow.devices.repeats import remember
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import ROUND_TTL_S

UNDERSTOOD_TTL_US = ROUND_TTL_S * SECOND_US  # a bed's usable messages may be as rare as the ward's rounds
MIN_STORE_INTERVAL_US = 600 * SECOND_US  # so that the census is not written with every message
MAX_NAMED_CHARS = 240
MAX_LABEL_CHARS = 32
MAX_REPORTED_CODES = 50_000


class UnusedMessages:
    def __init__(self, census: Census) -> None:
        self._census = census
        self._reported: dict[str, bool] = {}  # a set of beds with codes, in the order of their reports

    def note_understood(self, bed: str, sender: str, now_us: int) -> bool:
        """Record that a sender's message for this bed had a known code. Return whether the census changed."""
        understood_us = self._census.understood_us
        sender_key = self._census.device_key(bed, sender)
        if 0 <= now_us - understood_us.get(sender_key, 0) < MIN_STORE_INTERVAL_US:
            return False
        for key in (sender_key, self._census.device_key(bed)):
            remember(understood_us, key, now_us, 2 * MAX_BEDS)
        return True

    def rows_to_report(self, bed: str, sender: str, found: Observations, now_us: int) -> list[Segment]:
        """Return the rows whose codes the bed's alert is to name, for a message with no known code."""
        if not found.unknown_numbers:
            return [] if self._is_understood(now_us, bed) else found.unknown_others
        if not self._is_understood(now_us, bed, sender):
            return found.unknown_numbers
        # These may be a module that is not needed, or a vital sign under an unknown code. So each is reported once.
        return [row for row in found.unknown_numbers if _key(bed, row) not in self._reported]

    def note_reported(self, bed: str, rows: list[Segment]) -> None:
        for row in rows:
            remember(self._reported, _key(bed, row), True, MAX_REPORTED_CODES)

    def _is_understood(self, now_us: int, *names: str) -> bool:
        last_us = self._census.understood_us.get(self._census.device_key(*names))
        return last_us is not None and now_us - last_us < UNDERSTOOD_TTL_US


def named_codes(rows: list[Segment]) -> str:
    """List the rows' codes for an alert, with their labels if there is room."""
    codes = list(dict.fromkeys(code for row in rows for code in codes_in(row)[:1]))
    names = [f"{code} ({label[:MAX_LABEL_CHARS]})" if code and label else code or label for code, label, _ in codes]
    if len(", ".join(names)) > MAX_NAMED_CHARS:
        names = [code or label for code, label, _ in codes]
    text = ""
    for index, name in enumerate(names):
        if len(text) + len(name) > MAX_NAMED_CHARS:
            text += f" and {len(names) - index} more"
            break
        text += f", {name}" if text else name
    return "".join(char if char.isprintable() else "?" for char in text) or "none is given in OBX-3"


def _key(bed: str, row: Segment) -> str:
    return f"{bed}\n{codes_in(row)[:1]}"
