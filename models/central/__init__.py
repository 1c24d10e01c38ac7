"""Central aortic pressure and flow, from one or two peripheral pulses. docs/central.md compares the methods."""

from wardflow.models.central.features import Features
from wardflow.models.central.fitting import Fit, fit_tube, fit_two_tubes
from wardflow.models.central.methods import Central
from wardflow.models.central.pulse import CentralError
from wardflow.models.central.recording import reconstruct
from wardflow.models.central.stretches import Stretch
from wardflow.models.central.tubes import Tube, TwoTubes

__all__ = [
    "Central",
    "CentralError",
    "Features",
    "Fit",
    "Stretch",
    "Tube",
    "TwoTubes",
    "fit_tube",
    "fit_two_tubes",
    "reconstruct",
]
