"""Reads the unit, the room and the bed from a patient's location, PV1-3."""

from wardflow.devices.hl7.text import Segment

MIN_ADDRESS_DIGITS = 8  # of an IPv4 address that is written as one number


def location_in(visit: Segment) -> dict[str, str]:
    """Return the parts of the location, under the names that the `bed_name` setting uses."""
    unit, room, bed = visit.components(3, 3)
    parts = visit.subcomponents(3, 3)
    if len(parts) > 1 and (not bed or (not unit and not room and _is_unit_and_bed(parts))):
        unit = unit or parts[0]
        bed = parts[1]
    return {"unit": unit, "room": room, "bed": bed}


def _is_unit_and_bed(parts: list[str]) -> bool:
    """Whether the bed's subcomponents are "unit&bed", and then perhaps the monitor's address, as Mindray writes them.

    Philips also uses subcomponents, but begins with the bed and follows it with two small numbers.
    """
    if len(parts) == 2:
        return bool(parts[1])
    has_address = parts[2].isdigit() and len(parts[2]) >= MIN_ADDRESS_DIGITS
    return has_address or len(parts) >= 5
