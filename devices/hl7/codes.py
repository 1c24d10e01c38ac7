"""Works out what a row measures from its code in OBX-3.

A site's own map comes first, then the MDC and LOINC codes in the table of measurements, and then makers' own codes.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from wardflow.devices.hl7.text import Segment
from wardflow.devices.hl7.vendors import (
    CUFF_PULSE,
    PHILIPS,
    PROBE_TEMPERATURE,
    SECOND_LINE_DIA,
    SECOND_LINE_MEAN,
    SECOND_LINE_SYS,
    VENDORS,
    Vendor,
    mdc_of_mdil,
)
from wardflow.models.inputs import ROLES
from wardflow.models.measurements import INPUTS, PERFUSION_INDEX, TEMPERATURE

# What a code may mean, besides a measurement's name or a waveform's role
ON_OXYGEN = "on_oxygen"
CONSCIOUSNESS = "consciousness"
SKIP = "skip"
CUFF_PANEL = "cuff_panel"  # the row that heads a cuff's three pressures
SITE_TARGETS = (*INPUTS, ON_OXYGEN, CONSCIOUSNESS, *ROLES, SKIP)

# Whether a value is measured all the time, or now and then. With "either", the code does not say.
Timing: TypeAlias = Literal["periodic", "episodic", "either"]

# A cuff's pulse, and the thermometers that are held by hand: tympanic, ear and oral
EPISODIC_CODES = (CUFF_PULSE, "150392", "188428", "188424", "8333-7", "8331-1")
# Probes that stay in place: core, oesophageal, nasopharyngeal and blood
PERIODIC_CODES = ("150368", "150372", "150380", "188436", "8329-5")
CUFF_PANEL_CODES = ("150020", "150300", "85354-9", "55284-4", "75367002")  # MDC, LOINC and SNOMED CT
OXYGEN_FLOW = "3151-8"
OXYGEN_CONCENTRATION = "3150-0"
ANALYSED_OXYGEN = "152196"  # MDC_CONC_AWAY_O2_INSP
PATIENT_ON_OXYGEN = "371825009"
BREATHING_AIR = "722742002"
OXYGEN_CODES = (OXYGEN_FLOW, OXYGEN_CONCENTRATION, ANALYSED_OXYGEN, PATIENT_ON_OXYGEN, BREATHING_AIR)
CONSCIOUSNESS_CODES = ("67775-7", "1104441000000107")  # LOINC and SNOMED CT

MAX_CODE_CHARS = 64
_NAMED_ARTERY = re.compile(r"_PRESS_BLD_ART_(?:RAD|BRACH|FEM)[A-Z]*_(SYS|DIA|MEAN)$")
_ARTERY_CODES = {"SYS": SECOND_LINE_SYS, "DIA": SECOND_LINE_DIA, "MEAN": SECOND_LINE_MEAN}
_NOT_THE_BODY = re.compile(r"skin|ambient|(?<![a-z])(t?amb|room|air|airway|toe|finger)(?![a-z])", re.IGNORECASE)


class Code(NamedTuple):
    """One of the two codes that a field may hold."""

    code: str
    label: str
    system: str


class Meaning(NamedTuple):
    name: str  # a measurement's name, or one of the constants above
    code: str  # the standard code, or the site's own
    rank: float = 0  # of a measurement's codes in one message, that with the lowest rank is used
    timing: Timing = "periodic"
    has_fixed_unit: bool = False  # whether an empty OBX-6 stands for the measurement's own unit
    is_by_label: bool = False  # whether only the label was known, so that the unit must confirm it


def _plain(label: str) -> str:
    return re.sub("[^a-z0-9]", "", label.lower().removeprefix("vital "))


def _usual_timing(name: str) -> Timing:
    return "either" if name not in INPUTS or INPUTS[name].is_often_held else "periodic"


def _standard_meanings() -> dict[str, Meaning]:
    """Return the meaning of each standard code, and of each MDC name."""
    meanings = {code: Meaning(CUFF_PANEL, code) for code in CUFF_PANEL_CODES}
    meanings |= {code: Meaning(ON_OXYGEN, code, timing="either") for code in OXYGEN_CODES}
    meanings |= {code: Meaning(CONSCIOUSNESS, code, timing="either") for code in CONSCIOUSNESS_CODES}
    for name, measurement in INPUTS.items():
        for rank, entry in enumerate((*measurement.mdc, *measurement.loinc)):
            code, _, label = entry.partition("^")
            timing = _usual_timing(name)
            if code in EPISODIC_CODES:
                timing = "episodic"
            elif code in PERIODIC_CODES:
                timing = "periodic"
            meanings[code] = Meaning(name, code, rank, timing)
            if entry in measurement.mdc:
                meanings[label] = meanings[code]
    return meanings


STANDARD = _standard_meanings()
NAME_BY_ALIAS = {alias: name for name, measurement in INPUTS.items() for alias in measurement.aliases.split()}
LAST_RANK = len(STANDARD)


def codes_in(row: Segment, number: int = 3) -> list[Code]:
    """Return a coded field's code, and its alternative code if it has one."""
    parts = [part[:MAX_CODE_CHARS] for part in row.components(number, 6)]
    return [Code(*each) for each in (parts[:3], parts[3:]) if each[0] or each[1]]


def site_target(codes: list[Code], site_codes: Mapping[str, str]) -> tuple[str, str] | None:
    """Return the site's entry for a row, as its key and its target. A key is "code", or more of OBX-3."""
    for code, label, system in codes:
        for key in (f"{code}^{label}^{system}", f"{code}^{label}", code or label):
            if key in site_codes:
                return key, site_codes[key]
    return None


def meaning_of(row: Segment, sender: Vendor | None, site_codes: Mapping[str, str]) -> Meaning | None:
    """Return what a row that is no waveform holds, or None if that is not known."""
    codes = codes_in(row)
    entry = site_target(codes, site_codes)
    # A waveform's role means nothing for a code that is known to be a number, so that entry is ignored.
    is_idle = entry is not None and entry[1] in ROLES and entry[1] != "perfusion_index" and number_with_code(entry[0])
    if entry and not is_idle:
        key, target = entry
        name = PERFUSION_INDEX.name if target == "perfusion_index" else target
        rank = list(site_codes).index(key) - len(site_codes)
        return Meaning(name, key, rank, _usual_timing(name), has_fixed_unit=True)
    module = row.raw(4)[:MAX_CODE_CHARS]
    known = [meaning for code in codes if (meaning := _built_in_meaning(code, sender, module))]
    meaning = min(known, key=lambda each: each.is_by_label, default=None)
    if meaning and meaning.name == TEMPERATURE.name and _NOT_THE_BODY.search(f"{row.raw(3)} {row.raw(20)}"):
        return None  # the code is a general one, but its label or its site says where the probe is
    return meaning


def guess_from_label(row: Segment) -> str | None:
    """Return the measurement that a row's label suggests. This is only a hint for whoever writes a site's map."""
    labels = (_plain(text) for code in codes_in(row) for text in (code.label, code.code))
    return next((NAME_BY_ALIAS[label] for label in labels if label in NAME_BY_ALIAS), None)


def number_with_code(code: str) -> str | None:
    """Return the measurement that this code always stands for. A maker's short number stands for none by itself."""
    meaning = STANDARD.get(mdc_of_mdil(code))
    for vendor in VENDORS:
        if code in vendor.codes and not vendor.module:
            meaning = STANDARD[vendor.codes[code][0]]
    return meaning.name if meaning and meaning.name in INPUTS else None


@lru_cache(maxsize=4096)
def _built_in_meaning(code: Code, sender: Vendor | None, module: str) -> Meaning | None:
    has_no_code = code.code in ("", "0")
    if meaning := STANDARD.get(code.label if has_no_code else mdc_of_mdil(code.code)):
        # Mindray gives the ECG's code to a cardiac output module's pulse too, under another name.
        has_other_name = code.label.startswith("MDC_") and STANDARD.get(code.label) != meaning
        return meaning._replace(rank=meaning.rank + 0.5) if has_other_name else meaning
    if artery := _NAMED_ARTERY.search(code.label):
        return STANDARD[_ARTERY_CODES[artery[1]]]
    for vendor in VENDORS:
        if meaning := _vendor_meaning(code, vendor, sender, module):
            return meaning
    return None


def _vendor_meaning(code: Code, vendor: Vendor, sender: Vendor | None, module: str) -> Meaning | None:
    """Read the code as this maker's. Makers reuse each other's short numbers, so something must show that it is."""
    system = code.system.upper()
    is_own_system = system in vendor.systems or bool(
        system and vendor.sender and re.search(vendor.sender, system.lower())
    )
    if system and not is_own_system and (code.code.isdigit() or sender is not vendor):
        return None
    is_own_module = bool(vendor.module and re.fullmatch(vendor.module, module))
    is_vendors = is_own_system or sender is vendor or (sender is None and is_own_module)
    label = _plain(code.label)
    if entry := vendor.codes.get(code.code.lower()):
        mdc, labels = entry
        if is_vendors or label in labels.split() or vendor is PHILIPS:  # the form of Philips's codes is its own
            return _translated(mdc, vendor)._replace(code=code.code)
    if not is_vendors or vendor is PHILIPS or not vendor.sender:
        return None
    return _meaning_of_label(label, vendor) or _meaning_of_label(_plain(code.code), vendor)


def _translated(mdc: str, vendor: Vendor) -> Meaning:
    meaning = STANDARD[mdc]._replace(has_fixed_unit=vendor.has_fixed_units)
    return meaning._replace(timing="periodic") if mdc == PROBE_TEMPERATURE else meaning


def _meaning_of_label(label: str, vendor: Vendor) -> Meaning | None:
    if label in vendor.labels:
        return _translated(vendor.labels[label], vendor)._replace(is_by_label=True)
    if name := NAME_BY_ALIAS.get(label):
        rank = LAST_RANK + INPUTS[name].aliases.split().index(label)
        return Meaning(name, label, rank, _usual_timing(name), is_by_label=True)
    return None
