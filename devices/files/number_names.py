"""Recognises the label of a column of numbers, from the table of measurements."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from wardflow.devices.files.roles import MMHG_PER, plain
from wardflow.devices.files.trends import NAMES, PREFIXES
from wardflow.models.measurements import CUFF_PRESSURES, INPUTS, LINE_PRESSURES
from wardflow.models.units import MMHG

ON_OXYGEN = "on_oxygen"
CONSCIOUSNESS = "consciousness"
OBSERVATIONS = {
    ON_OXYGEN: "onoxygen ono2 supplementaloxygen supplementalo2 airoroxygen airoro2 oxygentherapy oxygen o2",
    CONSCIOUSNESS: "consciousness acvpu avpu levelofconsciousness consciouslevel loc",
}
# A label such as "SBP" does not say whether a cuff or a line measured it. Until that is decided, the column goes by one
# of these names, which are in the order of LINE_PRESSURES and CUFF_PRESSURES.
PLAIN_PRESSURES = tuple(NAMES)
LINE_NAMES = tuple(each.name for each in LINE_PRESSURES)
CUFF_NAMES = tuple(each.name for each in CUFF_PRESSURES)
_LINE_WORDS = ("abp", "art", "ibp", "arterial", "arterialbp", "aline", "line", "invasive", "systemic", "fem")
_CUFF_WORDS = (*PREFIXES, "noninvasive")
_MORE_ENDINGS = {
    "systolic": ("sysbp", "systolicbloodpressure"),
    "diastolic": ("diabp", "diasbp", "diastolicbloodpressure"),
    "mean": ("meanarterialpressure", "meanbloodpressure"),
}
_BRACKETED = re.compile(r"(.+?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
MAX_LABEL_LENGTH = 100


class Match(NamedTuple):
    """What a label stands for."""

    name: str  # a measurement, an observation, or one of PLAIN_PRESSURES
    rank: int  # of two columns with one name, the lower rank is preferred
    spelling: str  # the part of the label that was recognised
    unit: str = ""  # as the label writes it


@cache
def _spellings() -> dict[str, Match]:
    """Return what each known spelling stands for. Where two names share a spelling, the earlier has it."""
    listed: dict[str, list[str]] = {name: spellings.split() for name, spellings in OBSERVATIONS.items()}
    for quantity, line, cuff in zip(PLAIN_PRESSURES, LINE_NAMES, CUFF_NAMES, strict=True):
        endings = (*NAMES[quantity], *_MORE_ENDINGS[quantity])
        listed[quantity] = [ending for ending in endings if len(ending) > 1] + _joined(("bp", "bloodpressure"), endings)
        listed[line] = _joined(_LINE_WORDS, endings)
        listed[cuff] = _joined(_CUFF_WORDS, endings)
    for name, each in INPUTS.items():
        codes = [code.partition("^")[2].removeprefix("MDC_") for code in each.mdc]
        coded = [prefix + code for code in codes for prefix in ("mdc", "nom")]
        listed[name] = [*each.aliases.split(), *listed.get(name, []), each.label, each.short_label, *coded]
    matches: dict[str, Match] = {}
    for name, spellings in listed.items():
        for rank, spelling in enumerate(map(_plain, spellings), start=1):
            matches.setdefault(spelling, Match(name, rank, spelling))
    return matches


def _joined(words: tuple[str, ...], endings: tuple[str, ...]) -> list[str]:
    """Return every word with every ending, as in "NBP Sys", and then the other way round, as in "Systolic NBP"."""
    forwards = [word + ending for word in words for ending in endings]
    return forwards + [ending + word for word in words for ending in endings if len(ending) > 1]


def _plain(text: str) -> str:
    return plain(unicodedata.normalize("NFKC", text))  # which turns the subscript of SpO₂ into a digit


def converter(name: str, unit: str) -> Callable[[float], float] | None:
    """Return the function that converts a value of `name` from `unit` to wardflow's unit, or None if there is none."""
    if name in OBSERVATIONS or not unit:
        return float
    own_unit = MMHG if name in PLAIN_PRESSURES else INPUTS[name].unit
    if own_unit is MMHG and plain(unit) and (scale := MMHG_PER.get(plain(unit))):
        return lambda value: value * scale
    return own_unit.converter(unit) or own_unit.converter(unit.replace("_", "").replace("º", "°"))


def match_label(label: str) -> Match | None:
    """Recognise a label such as "HR", "Temp (°F)", "temp_f", "Intellivue/ABP_SYS" or "spo2_percent"."""
    label = label.strip()
    if len(label) > MAX_LABEL_LENGTH:
        return None
    if (own_name := label.casefold()) in INPUTS:
        return Match(own_name, 0, own_name)
    without_device = label.partition("/")[2]
    return _match_with_unit(label) or _match_with_unit(without_device)


def _match_with_unit(label: str) -> Match | None:
    spellings = _spellings()
    bracketed = _BRACKETED.fullmatch(label)
    if bracketed and (match := spellings.get(_plain(bracketed[1]))) and _plain(label) not in spellings:
        return match._replace(unit=bracketed[2])
    if match := spellings.get(_plain(label)):
        return match
    for cut in reversed(range(2, len(label))):
        match = spellings.get(_plain(label[:cut]))
        unit = label[cut:].strip(" _,")
        if match and match.name not in OBSERVATIONS and converter(match.name, unit):
            return match._replace(unit=unit)
    return None


def unit_in(label: str, name: str) -> str:
    """Return the unit at the end of any label, if it is one that `name` can be converted from."""
    last_word = re.split(r"[\s_,(\[]+", label.strip(" )]"))[1:][-1:]
    return last_word[0] if last_word and converter(name, last_word[0]) else ""
