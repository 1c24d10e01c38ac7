"""Reads the two rows of NEWS2 that are not numbers: whether oxygen is given, and the level of consciousness."""

from wardflow.devices.hl7.codes import (
    ANALYSED_OXYGEN,
    BREATHING_AIR,
    OXYGEN_CONCENTRATION,
    OXYGEN_FLOW,
    PATIENT_ON_OXYGEN,
)
from wardflow.devices.hl7.rows import is_invalid, quantity_in, unit_spellings, value_text
from wardflow.devices.hl7.text import DATA_TYPE_ERROR, Hl7Error, Segment
from wardflow.models.measurements import Consciousness
from wardflow.models.units import PERCENT

MIN_AIR_PERCENT = 19.0
MAX_AIR_PERCENT = 22.5  # air has 21% oxygen, and the weakest Venturi mask gives 24%
MAX_FLOW_L_PER_MIN = 100.0

# Each level's letter, its words, and its answer codes in LOINC and SNOMED CT
CONSCIOUSNESS_ANSWERS: dict[Consciousness, tuple[str, ...]] = {
    "alert": ("a", "alert", "mentally alert", "la9340-6", "248234008"),
    "confused": ("c", "confused", "confusion", "new confusion", "la6560-2", "130987000"),
    "voice": ("v", "voice", "verbal", "responds to voice", "la17108-4", "300202002"),
    "pain": ("p", "pain", "painful", "responds to pain", "la17107-6", "450847001"),
    "unresponsive": ("u", "unresponsive", "la9343-0", "422768004"),
}
YES = ("y", "yes", "true", "373066001")
NO = ("n", "no", "false", "373067005")
OXYGEN = ("oxygen", "o2", PATIENT_ON_OXYGEN)
AIR = ("air", "room air", "ra", BREATHING_AIR)


def consciousness_in(row: Segment) -> Consciousness | None:
    """Return the level on the ACVPU scale, or None if the row has no value. Raises Hl7Error for another answer."""
    answers = _answers(row)
    if not answers:
        return None
    for level, spellings in CONSCIOUSNESS_ANSWERS.items():
        if not answers.isdisjoint(spellings):
            return level
    raise Hl7Error(DATA_TYPE_ERROR, "the level of consciousness in OBX-5 is not one of A, C, V, P and U")


def oxygen_in(row: Segment, code: str) -> bool | None:
    """Return whether oxygen is given, or None if the row does not say. Raises Hl7Error if it cannot be read."""
    answers = _answers(row)
    if not answers:
        return None
    if not answers.isdisjoint(OXYGEN + AIR):
        return answers.isdisjoint(AIR)
    if not answers.isdisjoint(YES + NO):
        is_yes = answers.isdisjoint(NO)
        return is_yes != (code == BREATHING_AIR)
    quantity = quantity_in(value_text(row))
    if quantity is None:
        raise Hl7Error(DATA_TYPE_ERROR, "the oxygen in OBX-5 is not a flow, a concentration, yes or no")
    number, unit_in_text = quantity
    if number < 0:
        return None
    is_in_percent = any(PERCENT.converter(each) for each in (unit_in_text, *unit_spellings(row)) if each)
    if code in (OXYGEN_CONCENTRATION, ANALYSED_OXYGEN) or (is_in_percent and code != OXYGEN_FLOW):
        return _is_enriched(number, code)
    if number > MAX_FLOW_L_PER_MIN and "ml" not in row.raw(6).lower():
        raise Hl7Error(DATA_TYPE_ERROR, f"the flow of oxygen is over {MAX_FLOW_L_PER_MIN:g} litres a minute")
    return (number > 0) != (code == BREATHING_AIR)


def _is_enriched(concentration: float, code: str) -> bool | None:
    percent = concentration * 100 if concentration <= 1 else concentration
    if MAX_AIR_PERCENT < percent <= 100:
        return True
    if code == ANALYSED_OXYGEN or percent == 0:  # a gas analyser that is not connected to the patient reads air too
        return None
    if MIN_AIR_PERCENT <= percent <= MAX_AIR_PERCENT:
        return False
    raise Hl7Error(DATA_TYPE_ERROR, f"the concentration of oxygen is {percent:g}%, outside the possible range")


def _answers(row: Segment) -> set[str]:
    """Return the codes and words in OBX-5, in lower case. There are none if the row has no value."""
    if is_invalid(row):
        return set()
    code, label, _, other_code, other_label = row.components(5, 5)
    return {each.lower() for each in (code, label, other_code, other_label) if any(map(str.isalnum, each))}
