"""Tells an arterial line's real pressures from what it reads while it is flushed, zeroed or closed off."""

from collections.abc import Mapping

from msgspec import Struct

from wardflow.models.inputs import SECOND_US, usual_mean_mmhg
from wardflow.models.measurements import LINE_DIASTOLIC, LINE_MEAN, LINE_PRESSURES, LINE_SYSTOLIC

MIN_MEAN_MMHG = 15.0  # a lower mean is a line that is open to the air
MAX_MEAN_MMHG = 200.0  # a higher mean, or a higher systolic pressure than the next, is the flush bag's
MAX_SYSTOLIC_MMHG = 300.0
MIN_LONE_SYSTOLIC_MMHG = 25.0
MIN_PULSE_MMHG = 5.0  # a line with a smaller pulse pressure is flat
ROUNDING_MMHG = 2.0  # by how much a mean may lie outside the other two pressures
# Taking blood leaves a line flat for a minute or two. If it stays flat for longer it is damped, or the circulation has
# collapsed, and in both cases its mean is the patient's.
MAX_SAMPLING_S = 150
MAX_FLAT_MEAN_MMHG = 130.0


class LineFilter(Struct):
    """Follows the numbers of one arterial line."""

    has_had_pulse: bool = False  # some files give only the mean, and such a line is not flat
    flat_since_us: int | None = None

    def real_pressures(self, time_us: int, values: Mapping[str, float]) -> dict[str, float]:
        """Return those of the line's pressures among `values` that are the patient's. A missing mean is estimated."""
        systolic, diastolic, mean = (values.get(each.name) for each in LINE_PRESSURES)
        if mean is None and systolic is not None and diastolic is not None:
            mean = usual_mean_mmhg(systolic, diastolic)
        if mean is None:
            is_real = systolic is not None and MIN_LONE_SYSTOLIC_MMHG <= systolic <= MAX_SYSTOLIC_MMHG
            return {LINE_SYSTOLIC.name: systolic} if systolic and is_real else {}
        if not MIN_MEAN_MMHG <= mean <= MAX_MEAN_MMHG or (systolic or 0.0) > MAX_SYSTOLIC_MMHG:
            self.flat_since_us = None
            return {}

        pressures = {LINE_MEAN.name: mean}
        if systolic is not None and diastolic is not None:
            is_in_order = diastolic - ROUNDING_MMHG <= mean <= systolic + ROUNDING_MMHG
            if not is_in_order or systolic - diastolic < MIN_PULSE_MMHG:
                return pressures if self._has_stayed_flat(time_us, mean) else {}
            self.has_had_pulse = True
            pressures |= {LINE_SYSTOLIC.name: systolic, LINE_DIASTOLIC.name: diastolic}
        elif systolic is not None and systolic >= mean + ROUNDING_MMHG:
            pressures[LINE_SYSTOLIC.name] = systolic
        elif self.has_had_pulse:  # a monitor gives only the mean of a line that has no pulse
            return pressures if self._has_stayed_flat(time_us, mean) else {}
        self.flat_since_us = None
        return pressures

    def _has_stayed_flat(self, time_us: int, mean_mmhg: float) -> bool:
        if self.flat_since_us is None:
            self.flat_since_us = time_us
        return time_us - self.flat_since_us > MAX_SAMPLING_S * SECOND_US and mean_mmhg <= MAX_FLAT_MEAN_MMHG
