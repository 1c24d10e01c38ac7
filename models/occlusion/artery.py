"""An artery under a cuff, and what a PPG and a PVDF film over it measure (Wang 2020, section 5.1 and table 5).

Lengths are in mm. `across_mmhg` is the transmural pressure: that inside the artery less that outside it.
"""

import math
from typing import NamedTuple

import numpy as np

from wardflow.models.dsp.numeric import Floats
from wardflow.models.units import MMHG_PER_KPA

OPEN_RADIUS_MM = 1.5
WALL_MM = 0.1  # our assumption, since the table does not give it
CUFF_RADIUS_MM = 25.0
PVDF_UPSTREAM_MM = 8.0  # from the PPG, which is under the cuff's centre
MIN_DEPTH_MM = 2.0
TISSUE_MM_PER_MMHG = 0.0112


class Artery(NamedTuple):
    """An artery whose wall stiffens as it is stretched (Wang 2020, section 5.1 and table 5).

    The wall's elastic modulus is `modulus_kpa * exp(stiffening * p)`, where p is the transmural pressure in mmHg.
    The thesis prints this law with the opposite sign, so that its wall would soften.

    Attributes:
        modulus_kpa: The wall's modulus with no pressure across it.
        stiffening: How fast the modulus grows with pressure, per mmHg.
        bed_resistance: The resistance of the small vessels beyond the artery, in mmHg·s/mm³.

    Example:
        The artery is nearly shut when the cuff's pressure is 40 mmHg above its own:

        >>> import numpy as np
        >>> from wardflow.models.occlusion import Artery
        >>> Artery().radius_mm(np.array([-40.0, 0.0, 100.0])).round(2)
        array([0.04, 0.26, 1.45])
    """

    modulus_kpa: float = 8.4
    stiffening: float = 0.05
    bed_resistance: float = 0.3

    @property
    def slack(self) -> float:
        """The fully open radius over the radius at no transmural pressure, less 1."""
        return OPEN_RADIUS_MM / (self.stiffening * self.modulus_kpa * MMHG_PER_KPA * WALL_MM)

    def radius_mm(self, across_mmhg: Floats) -> Floats:
        """Work out the radius, by integrating Laplace's law dr/dp = r² / (E h) (eq. 42).

        Args:
            across_mmhg: The transmural pressure: that inside the artery less that outside it.

        Returns:
            The radius at each pressure, in mm.
        """
        return np.asarray(OPEN_RADIUS_MM / (1 + self.slack * np.exp(-self.stiffening * across_mmhg)))

    def ppg(self, across_mmhg: Floats) -> Floats:
        """Work out the PPG's signal before its amplifier (eq. 47).

        Args:
            across_mmhg: The transmural pressure: that inside the artery less that outside it.

        Returns:
            The tissue's depth times the radius squared, at each pressure.
        """
        return depth_mm(across_mmhg) * self.radius_mm(across_mmhg) ** 2

    def pvdf(self, across_mmhg: Floats) -> Floats:
        """Work out the PVDF's signal before its amplifier (eq. 48).

        Args:
            across_mmhg: The transmural pressure: that inside the artery less that outside it.

        Returns:
            The tissue's depth plus the artery's diameter, at each pressure.
        """
        return depth_mm(across_mmhg) + 2 * self.radius_mm(across_mmhg)

    def swings(self, cuff_mmhg: Floats, systolic_mmhg: float, diastolic_mmhg: float) -> Floats:
        """Work out the amplitudes of both sensors' pulses, ignoring the pressure that is lost as blood flows.

        Args:
            cuff_mmhg: The cuff's pressures.
            systolic_mmhg: The patient's systolic pressure.
            diastolic_mmhg: The patient's diastolic pressure.

        Returns:
            A row for the PPG and a row for the PVDF, with a column for each of the cuff's pressures.
        """
        sensors = ((self.ppg, cuff_mmhg), (self.pvdf, cuff_mmhg * squeeze(PVDF_UPSTREAM_MM)))
        return np.array(
            [sense(systolic_mmhg - outside) - sense(diastolic_mmhg - outside) for sense, outside in sensors]
        )


WITH_VASOPRESSOR = Artery(10.2, 0.0625)


def squeeze(from_centre_mm: float) -> float:
    """Return the share of the cuff's pressure that reaches the artery, this far from the cuff's centre (eq. 36)."""
    return math.cos(math.pi / 2 * from_centre_mm / CUFF_RADIUS_MM) if abs(from_centre_mm) < CUFF_RADIUS_MM else 0.0


def depth_mm(across_mmhg: Floats) -> Floats:
    """Return the tissue's depth, which falls until the cuff's pressure is the artery's (eq. 37, P₀ = 0)."""
    return MIN_DEPTH_MM + TISSUE_MM_PER_MMHG * np.maximum(across_mmhg, 0.0)
