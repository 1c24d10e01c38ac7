"""Makes readings of a message's numbers: one value for each measurement and time, and none that is impossible."""

from collections import defaultdict

from wardflow.devices.hl7.codes import CONSCIOUSNESS, ON_OXYGEN
from wardflow.devices.hl7.held_numbers import ReportedNumber, Sorted
from wardflow.devices.hl7.observations import MAX_READING_SPREAD_US, Observations, label_of
from wardflow.devices.hl7.text import as_hl7_error
from wardflow.models import NumberReading
from wardflow.models.measurements import CONSCIOUSNESS_LEVELS, check_value


def without_twins(found: Observations) -> list[ReportedNumber]:
    """Return the numbers without second rows that have the same code and time, as from a second probe."""
    kept: dict[str, list[ReportedNumber]] = defaultdict(list)
    for number in sorted(found.numbers, key=lambda each: (_fault_in(each) is not None, each.meaning.rank)):
        same_code = kept[number.meaning.code]
        if any(_are_twins(number, other) for other in same_code):
            _note_passed_over(found, number)
        else:
            same_code.append(number)
    return [number for same_code in kept.values() for number in same_code]


def readings_of(numbers: Sorted, found: Observations) -> list[NumberReading]:
    """Return the new numbers as readings, the oldest first. What becomes of each row is noted in `found`."""
    # For each measurement, the latest possible value of each code
    rivals: dict[str, dict[str, ReportedNumber]] = defaultdict(dict)
    for number in sorted((*numbers.repeated, *numbers.new), key=lambda each: each.time.time_us):
        if _fault_in(number) is None:
            rivals[number.meaning.name][number.meaning.code] = number
    for number in numbers.repeated:
        found.pass_over(number.row, "it repeats an earlier message's value")

    groups: list[list[ReportedNumber]] = []
    for number in sorted(numbers.new, key=lambda each: each.time.time_us):
        if any(_is_better(rival, number) for rival in rivals[number.meaning.name].values()):
            _note_passed_over(found, number)
        elif fault := _fault_in(number):
            found.refuse(number.row, as_hl7_error(fault))
        elif groups and _belongs_with(number, groups[-1]):
            groups[-1].append(number)
        else:
            groups.append([number])
    return [_reading(group) for group in groups]


def _fault_in(number: ReportedNumber) -> ValueError | None:
    if isinstance(number.value, float):
        try:
            check_value(number.meaning.name, number.value)
        except ValueError as error:
            return error
    return None


def _are_twins(number: ReportedNumber, other: ReportedNumber) -> bool:
    distance_us = abs(number.time.time_us - other.time.time_us)
    is_other_channel = number.row.raw(4) != other.row.raw(4)
    return distance_us == 0 or (is_other_channel and distance_us <= MAX_READING_SPREAD_US)


def _is_better(rival: ReportedNumber, number: ReportedNumber) -> bool:
    """Whether the rival is a better source of the same measurement, and is at least as recent."""
    if rival.meaning.code == number.meaning.code or rival.time.time_us < number.time.time_us - MAX_READING_SPREAD_US:
        return False
    return _preference(rival) < _preference(number)


def _preference(number: ReportedNumber) -> tuple[bool, float, str]:
    # Any sign of oxygen outweighs a sign of air, such as a flow of zero beside a concentration of 40%.
    return number.value is False, number.meaning.rank, number.meaning.code


def _note_passed_over(found: Observations, number: ReportedNumber) -> None:
    found.pass_over(number.row, f"another row gives the {label_of(number.meaning.name)}")


def _belongs_with(number: ReportedNumber, group: list[ReportedNumber]) -> bool:
    is_same_time = number.time.time_us - group[0].time.time_us <= MAX_READING_SPREAD_US
    return is_same_time and all(other.meaning.name != number.meaning.name for other in group)


def _reading(group: list[ReportedNumber]) -> NumberReading:
    by_name = {number.meaning.name: number.value for number in group}
    values = {name: value for name, value in by_name.items() if isinstance(value, float)}
    on_oxygen = bool(by_name[ON_OXYGEN]) if ON_OXYGEN in by_name else None
    consciousness = next((level for level in CONSCIOUSNESS_LEVELS if level == by_name.get(CONSCIOUSNESS)), None)
    return NumberReading(group[0].time.time_us, values, on_oxygen, consciousness)
