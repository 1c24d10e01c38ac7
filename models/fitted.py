"""The constants that are fitted on simulated patients. `make fit` writes them to fitted.json."""

from importlib.resources import files
from typing import NamedTuple

import msgspec
import numpy as np

from wardflow.models.feedback import Tuning
from wardflow.models.outputs import ResistanceSource


class Stored(msgspec.Struct):
    nominal: list[float]
    process_sd: list[float]
    noise_sd: list[float]
    exponents: dict[ResistanceSource, float]


class Fitted(NamedTuple):
    tuning: Tuning
    exponents: dict[ResistanceSource, float]  # systemic resistance is the estimate to this power


def prepare(stored: Stored) -> Fitted:
    tuning = Tuning(np.array(stored.nominal), np.square(stored.process_sd), np.square(stored.noise_sd))
    return Fitted(tuning, stored.exponents)


FITTED = prepare(msgspec.json.decode(files("wardflow.models").joinpath("fitted.json").read_bytes(), type=Stored))
