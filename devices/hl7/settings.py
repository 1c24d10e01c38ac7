"""The settings that say how one source's HL7 is to be read."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from wardflow.devices.hl7.codes import MAX_CODE_CHARS, SITE_TARGETS
from wardflow.models.inputs import ROLES


class FeedSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    timezone: ZoneInfo | None = None  # for times that state no zone; by default, this machine's
    units: tuple[str, ...] = ()  # the nursing units whose beds are kept; by default, all
    # The parts of PV1-3, the patient's location, that make a bed's name.
    bed_name: tuple[Literal["unit", "room", "bed"], ...] = Field(default=("unit", "room", "bed"), min_length=1)
    codes: dict[str, str] = {}  # what the site's own codes in OBX-3 stand for
    same_numbers: bool = True  # whether the monitors number patients as ADT does; if not, their numbers are ignored

    @field_validator("codes")
    @classmethod
    def _check_codes(cls, codes: dict[str, str]) -> dict[str, str]:
        for key, target in codes.items():
            parts = key.split("^")
            is_well_formed = all(part == part.strip() and len(part) <= MAX_CODE_CHARS for part in parts)
            could_match = any(parts) and len(parts) <= 3 and is_well_formed and key.isprintable()
            if not could_match and target not in ROLES:  # settings with any key for a waveform must keep loading
                raise ValueError(f'{key!r} would match no row; give the code in OBX-3, or "code^label"')
            if target not in SITE_TARGETS:
                raise ValueError(f"{key} cannot stand for {target!r}; use one of {', '.join(SITE_TARGETS)}")
        return codes
