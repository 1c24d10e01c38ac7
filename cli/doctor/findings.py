"""What a check finds."""

from typing import Literal, NamedTuple

CLOCK_WARNING_S, CLOCK_FAULT_S = 3.0, 60.0  # at a minute, a bed gets `clock_wrong`


class Finding(NamedTuple):
    grade: Literal["ok", "warning", "FAULT"]
    subject: str
    text: str
    remedy: str = ""


def fine(subject: str, text: str) -> Finding:
    return Finding("ok", subject, text)


def warning(subject: str, text: str, remedy: str) -> Finding:
    return Finding("warning", subject, text, remedy)


def fault(subject: str, text: str, remedy: str) -> Finding:
    return Finding("FAULT", subject, text, remedy)


def clock(whose: str, against: str, ahead_s: float) -> Finding:
    if abs(ahead_s) < CLOCK_WARNING_S:
        return fine("clocks", f"{whose} agrees with {against}")
    text = f"{whose} is {abs(ahead_s):.0f} s {'ahead of' if ahead_s > 0 else 'behind'} {against}"
    return (warning if abs(ahead_s) < CLOCK_FAULT_S else fault)("clocks", text, "Set both by the same NTP server.")
