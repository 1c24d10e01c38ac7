"""Sensors that staff have taken off on purpose: all of them for a while (a standby), or one for good (it is retired).

Both states end by themselves when the pulse comes back, so that a patient is never left unmonitored by mistake.
"""

from msgspec import Struct, field

from wardflow.models.dsp.numeric import Samples
from wardflow.models.inputs import SECOND_US, Reading
from wardflow.models.pulse.channel import Channel
from wardflow.models.pulse.faults import Condition

MIN_OFF_S = 10  # a sensor has been taken off once it has had no pulse for this long
MIN_BACK_S = 30  # it is back on after this many seconds of pulse
NEVER_REMOVED_S = 300  # a retired sensor that keeps its pulse for this long was never taken off
LEAVING_GRACE_S = 600  # a reading taken this soon into a standby may be the last before the patient leaves


class PulseReturn(Struct):
    """Detects a pulse that has been absent and has then come back."""

    off_s: int = 0
    clean_s: int = 0
    has_been_off: bool = False

    def note(self, is_clean: bool, is_off: bool) -> None:
        self.clean_s = self.clean_s + 1 if is_clean else 0
        self.off_s = self.off_s + 1 if is_off else 0
        self.has_been_off |= self.off_s >= MIN_OFF_S

    @property
    def is_back(self) -> bool:
        return self.has_been_off and self.clean_s >= MIN_BACK_S


class Standby(Struct):
    """A period in which no alert is raised, because the patient is away or their sensors are off."""

    began_us: int = 0
    until_us: int = 0
    pulse: PulseReturn = field(default_factory=PulseReturn)

    def is_ended_by(self, reading: Reading) -> bool:
        """Whether a cuff reading or a spot check shows that the patient is back."""
        return reading.time_us >= self.began_us + LEAVING_GRACE_S * SECOND_US


class RetiredChannel(Struct):
    """A retired sensor's channel. It is processed apart from the others, only to see whether it is in use again."""

    channel: Channel
    pulse: PulseReturn = field(default_factory=PulseReturn)

    def is_in_use(self, cells: Samples) -> bool:
        """Process one second, and return whether the sensor is on the patient again."""
        condition = self.channel.advance(cells).condition
        is_beating = condition in (Condition.GOOD, Condition.DAMPED)
        self.pulse.note(is_beating, is_off=not is_beating)
        return self.pulse.is_back or self.pulse.clean_s >= NEVER_REMOVED_S
