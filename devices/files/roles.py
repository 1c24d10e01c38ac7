"""Works out which of a file's channels has which role, and how to convert its unit."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from wardflow.devices.files.contents import Column
from wardflow.models import Role
from wardflow.models.inputs import LABELS, LINE_ROLES, RATE_TOLERANCE, ROLES, min_rate_hz
from wardflow.models.units import MMHG_PER_KPA

# Names are compared without case, spaces or punctuation. If two columns fit a role, the earlier name wins.
NAMES: dict[Role, str] = {
    "ppg": "ppg pleth plethysmogram plethysmograph photoplethysmogram plth bvp spo2wave plethwave "
    "ppgir plethl plethr ppg100c",
    "pvdf": "pvdf piezo ring",
    "radial": "radial abp art arterial ibp bp rad brachial bap abp1 art1 ibp1 abp2 art2 aline "
    "radialpressure arterialpressure bloodpressure arterialbloodpressure",
    "femoral": "femoral fem fap femoralpressure",
    "cuff": "cuff cuffarm armcuff cuffpressure",
    "cuff_leg": "cuffleg legcuff",
    "excitation": "excitation cuffexcitation",
}
MMHG_PER = {"": 1.0, "mmhg": 1.0, "torr": 1.0, "kpa": MMHG_PER_KPA, "cmh2o": 0.735559, "pa": MMHG_PER_KPA / 1000}
# A label with one of these parts, such as "ABP/Sys", is a number derived from a waveform, and not the waveform.
_SUMMARIES = {"s", "d", "m", "sys", "dia", "dias", "mean", "systolic", "diastolic", "rate", "hr"}
_PRESSURE_ROLES = (*LINE_ROLES, "cuff", "cuff_leg", "excitation")
_UNITS = r"mm ?hg|torr|kpa|pa|cmh2o|[mµu]?v|volts?|nu|a\.?u\.?|adc|counts|raw|%|-"
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(rf"(.+?)[\s_/,]+({_UNITS})", re.IGNORECASE)


class Choice(NamedTuple):
    """The column that is chosen for a role. Its samples are multiplied by `scale`, which gives pressures in mmHg."""

    position: int
    label: str
    scale: float


def plain(text: str) -> str:
    """Reduce a name to its letters and digits in lower case, for comparing."""
    return re.sub(r"[\W_]+", "", text.casefold())


def split_unit(label: str) -> tuple[str, str]:
    """Split a label such as "ABP [mmHg]" into its name and unit. In "ART (Sys)", the brackets hold no unit."""
    label = label.strip()
    if (match := _BRACKETED.fullmatch(label)) and re.fullmatch(_UNITS, match[2], re.IGNORECASE):
        return match[1], match[2]
    if match := _SUFFIXED.fullmatch(label):
        return match[1], match[2]
    return label, ""


def role_of(label: str) -> tuple[Role, int] | None:
    """Return the role that a label suggests, and the name's rank among that role's names, where 0 is best."""
    name = split_unit(label)[0]
    parts = [plain(part) for part in re.split("/| - |, ", name)]  # as in "Intellivue/ABP" and "PPG - PPG100C"
    is_summary = bool(_SUMMARIES & set(parts))
    spellings = [plain(name)] if is_summary else [plain(name), *parts]
    for wanted in spellings:
        for role, names in NAMES.items():
            if wanted in names.split():
                return role, names.split().index(wanted)
    return None


def unit_of(column: Column) -> str:
    return column.unit or split_unit(column.label)[1]


def first_positions(columns: Sequence[Column], name_of: Callable[[str], str | None]) -> dict[str, int]:
    """Return the position of the first column with each name. `name_of` gives a label's name, or None."""
    positions = {}
    for position in reversed(range(len(columns))):
        if name := name_of(columns[position].label):
            positions[name] = position
    return positions


def list_labels(columns: Sequence[Column]) -> str:
    """List the columns' labels for an error message."""
    labels = [repr(column.label[:40]) for column in columns]
    more = f" and {len(labels) - 20} more" if len(labels) > 20 else ""
    return ", ".join(labels[:20]) + more or "(the file has no channels)"


def find_column(columns: Sequence[Column], wanted: str) -> int:
    """Return the position of a column, given its label (with or without the unit) or its number from 1."""
    labels = [column.label for column in columns]
    if wanted in labels:
        return labels.index(wanted)
    for position, label in enumerate(labels):
        if plain(wanted) in (plain(label), plain(split_unit(label)[0])):
            return position
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return int(wanted) - 1
    raise ValueError(f"there is no channel {wanted!r}; the file has {list_labels(columns)}")


def assign_roles(columns: Sequence[Column], mapping: Mapping[str, str], notes: list[str]) -> dict[Role, Choice]:
    """Choose a column for each role that the file has: the one that `mapping` names, or else the best named."""
    choices: dict[Role, Choice] = {}
    for role, position in _find_positions(columns, mapping, notes).items():
        label = columns[position].label
        unit = unit_of(columns[position])
        scale = MMHG_PER.get(plain(unit)) if role in _PRESSURE_ROLES else 1.0
        if scale is None and role not in mapping:
            notes.append(
                f"{label!r} is in {unit}, not a pressure, and is left out; --map {role}={label} reads it as mmHg."
            )
        else:
            choices[role] = Choice(position, label, scale or 1.0)
    return choices


def _find_positions(columns: Sequence[Column], mapping: Mapping[str, str], notes: list[str]) -> dict[Role, int]:
    positions = {role: find_column(columns, mapping[role]) for role in ROLES if role in mapping}
    if len(set(positions.values())) < len(positions):
        chosen = list(positions.values())
        label = columns[max(chosen, key=chosen.count)].label
        raise ValueError(f"--map gives the channel {label!r} two roles; a channel can have only one")
    candidates = []
    for position, column in enumerate(columns):
        if suggestion := role_of(column.label):
            role, rank = suggestion
            candidates.append((rank, position, role))
    for _, position, role in sorted(candidates):
        if position in positions.values() or role in mapping:
            continue
        label = columns[position].label
        rate_hz = columns[position].rate_hz or 0
        if 0 < rate_hz < min_rate_hz(role) * (1 - RATE_TOLERANCE):
            notes.append(f"{label!r} is left out: {rate_hz:.3g} Hz is under {min_rate_hz(role):g} Hz.")
        elif role in positions:
            used = columns[positions[role]].label
            notes.append(f"{used!r} is taken as the {LABELS[role]}; --map {role}={label} takes {label!r} instead.")
        else:
            positions[role] = position
    return positions
