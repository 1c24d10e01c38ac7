"""The constants that are fitted on simulated patients. `make fit` writes them to fitted.json."""

from functools import cached_property
from importlib.resources import files
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from wardflow.models.outputs import ResistanceSource
from wardflow.models.prediction.feedback import Tuning

# Where resistance comes from; "pulse_rate" means that the patient has no estimate of it.
Source: TypeAlias = Literal[ResistanceSource, "pulse_rate"]
# How pressure comes to fall: the vessels constrict after a loss of volume, or they dilate.
Pattern: TypeAlias = Literal["constricted", "dilated"]


class Arm(msgspec.Struct, frozen=True):
    """The branch of the default rule for one pattern: a weight for each sign, scaled so that a sum of 1 warns."""

    pattern: Pattern
    weights: dict[str, float]


class PressurePrior(msgspec.Struct, frozen=True):
    """How pressure follows rate, stroke and resistance in the population, and how far it drifts in a step."""

    weights: list[float]
    weights_sd: list[float]
    drift_sd: float


class Profile(msgspec.Struct, frozen=True, dict=True):
    """Everything that is fitted for one source of resistance."""

    exponent: float  # converts the measured resistance ratio to the whole body's, which changes less than a finger's
    nominal: list[float]  # this and the next two are the feedback filter's tuning
    process_sd: list[float]
    noise_sd: list[float]
    arms: list[Arm]  # only the ring has any
    pressure: PressurePrior | None = None  # only for a source that can estimate pressure between cuff readings

    @cached_property
    def tuning(self) -> Tuning:
        return Tuning(np.array(self.nominal), np.square(self.process_sd), np.square(self.noise_sd))


Fitted: TypeAlias = dict[Source, Profile]

FITTED = msgspec.json.decode(files("wardflow.models.prediction").joinpath("fitted.json").read_bytes(), type=Fitted)
