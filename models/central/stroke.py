"""Stroke volume and total peripheral resistance, as far as pressure can tell them.

Blind identification leaves flow without a scale, so one stretch's cannot be compared with another's. Diastole decays
with resistance times compliance, so if compliance stays the same, that decay gives the scale.
"""

from typing import NamedTuple, Self

from wardflow.models.central.features import Features


class Stroke(NamedTuple):
    """Each is in a unit of its own, which holds the patient's compliance."""

    output: float
    volume: float
    resistance: float

    @classmethod
    def of(cls, features: Features) -> Self | None:
        if features.decay_s is None:
            return None
        output = features.mean_mmhg / features.decay_s
        return cls(output, output / features.pulse_rate_bpm, features.decay_s)

    def over(self, baseline: "Stroke") -> "Stroke":
        return Stroke(*(now / then for now, then in zip(self, baseline, strict=True)))
