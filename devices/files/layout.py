"""Decides what each of a file's columns is read as: a waveform, a cuff's channel, a number, or nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from wardflow.devices.files.contents import Column, Contents
from wardflow.devices.files.number_names import (
    CONSCIOUSNESS,
    CUFF_NAMES,
    OBSERVATIONS,
    converter,
    match_label,
    unit_in,
)
from wardflow.devices.files.roles import Choice, assign_roles, find_column, plain
from wardflow.devices.files.trends import Trends
from wardflow.models import Role
from wardflow.models.inputs import PULSE_ROLES, ROLES
from wardflow.models.measurements import INPUTS

# Files give these names both to a rate and to the waveform that it is counted from, so the values must decide.
BREATHING_NAMES = ("resp", "respiration")
WAVE_OR_RATE = (*BREATHING_NAMES, "pulse", "rr")  # RR may be the seconds between heartbeats
MIN_BREATHING_WAVE_HZ = 8.0  # a channel of breathing that is stated to be this fast is the waveform
MAX_ROW_RATE_HZ = 2.0  # rows that come faster than this are samples, and not a monitor's reports
MIN_CHANNEL_RATE_HZ = 1 / 90  # a cuff's channel that is slower may have a new reading in every sample
_NO_UNITS = ("", "na", "none", "nu")


class NumberColumn(NamedTuple):
    """A column that is read as a measurement or an observation."""

    position: int
    label: str
    name: str
    unit: str  # as the file writes it, or "" if it states none
    may_be_waveform: bool = False


@dataclass(frozen=True)
class Layout:
    """The use of a file's columns. Of two `numbers` with one name, the second fills in where the first is missing."""

    waveforms: dict[Role, Choice]
    cuffs: Trends
    numbers: list[NumberColumn]
    is_trend_table: bool  # whether the rows are read at their own times, and not as evenly spaced samples

    @property
    def has_signal(self) -> bool:
        """Whether there is a waveform that a patient can be monitored by."""
        return any(role in self.waveforms for role in (*PULSE_ROLES, "cuff"))


def find_layout(contents: Contents, mapping: Mapping[str, str], notes: list[str]) -> Layout:
    """Work out the use of each column from its name, or from `mapping`, which gives roles and measurements columns."""
    columns = contents.columns
    role_columns = {key: wanted for key, wanted in mapping.items() if _is_waveform_role(key)}
    mapped = [_mapped_column(columns, key, wanted) for key, wanted in mapping.items() if key not in role_columns]
    taken = [find_column(columns, wanted) for wanted in role_columns.values()] + [each.position for each in mapped]
    for each in mapped:
        if taken.count(each.position) > 1:
            raise ValueError(f"--map gives the channel {each.label!r} two roles; a channel can have only one")
    unmapped = _without(columns, [each.position for each in mapped])
    waveforms = assign_roles(unmapped, role_columns, notes)
    taken += [choice.position for choice in waveforms.values()]
    named = _named_columns(_without(columns, taken), contents.csv is not None, notes)
    numbers = mapped + [each for each in named if each.name not in {other.name for other in mapped}]

    if contents.csv and numbers and not role_columns and contents.csv.has_times:
        is_surely_trends = not waveforms and not all(each.may_be_waveform for each in numbers)
        if is_surely_trends or contents.csv.is_slower_than(MAX_ROW_RATE_HZ):
            notes += [_too_slow(choice.label) for choice in waveforms.values()]
            return Layout({}, Trends([]), numbers, is_trend_table=True)

    cuffs = Trends(_without(columns, taken))
    is_slow = any(0 < (columns[k].rate_hz or 0) < MIN_CHANNEL_RATE_HZ for k in cuffs.quantities)
    if (is_slow and not waveforms) or any(each.name in CUFF_NAMES for each in mapped):
        cuffs = Trends([])
    if cuffs.quantities:
        numbers = [each for each in numbers if each.name not in CUFF_NAMES]
    return Layout(waveforms, cuffs, numbers, is_trend_table=False)


def _is_waveform_role(key: str) -> bool:
    return key in ROLES and key != "perfusion_index"


def _too_slow(label: str) -> str:
    return (
        f"{label!r} is left out: it is named like a waveform, but the rows are too far apart for one. "
        f"If it holds a measurement, say which, as in --map mean_mmhg={label}."
    )


def _without(columns: Sequence[Column], positions: Sequence[int]) -> list[Column]:
    """Return the columns with those at `positions` made nameless, so that nothing else claims them."""
    return [Column("") if k in positions else column for k, column in enumerate(columns)]


def _mapped_column(columns: Sequence[Column], key: str, wanted: str) -> NumberColumn:
    if (match := match_label(key)) is None:
        roles = ", ".join(filter(_is_waveform_role, ROLES))
        names = ", ".join([*INPUTS, *OBSERVATIONS])
        raise ValueError(f"{key!r} is not a role; the roles are {roles}, and the measurements are {names}")
    position = find_column(columns, wanted)
    column = columns[position]
    by_label = match_label(column.label)
    units = (match.unit, column.unit, by_label.unit if by_label else "", unit_in(column.label, match.name))
    unit = next((unit for unit in units if unit and converter(match.name, unit)), "")
    return NumberColumn(position, column.label, match.name, unit)


def _named_columns(columns: Sequence[Column], is_text: bool, notes: list[str]) -> list[NumberColumn]:
    """Return the columns that are recognised by name, with the best named first."""
    ranked = []
    for position, column in enumerate(columns):
        match = match_label(column.label)
        if match is None or (match.name == CONSCIOUSNESS and not is_text):
            continue
        may_be_waveform = match.spelling in WAVE_OR_RATE
        if match.spelling in BREATHING_NAMES and (column.rate_hz or 0) >= MIN_BREATHING_WAVE_HZ:
            continue
        unit = _stated_unit(column) or match.unit
        if converter(match.name, unit):
            ranked.append((match.rank, NumberColumn(position, column.label, match.name, unit, may_be_waveform)))
        else:
            notes.append(
                f"{column.label!r} is left out: {unit[:30]!r} is not a unit of {match.name}. "
                f"If it holds that measurement all the same, use --map {match.name}={position + 1}."
            )
    return [column for _, column in sorted(ranked)]


def _stated_unit(column: Column) -> str:
    """Return the unit that the file states apart from the label, unless it is only a placeholder."""
    is_default = column.unit == "mV" and 0 < (column.rate_hz or 0) <= 1  # WFDB's unit where a header gives none
    is_blank = column.unit != "%" and plain(column.unit) in _NO_UNITS
    return "" if is_default or is_blank else column.unit
