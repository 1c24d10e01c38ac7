"""Raises and ends `pulse_lost`, the alert for a cardiac arrest.

An arrest shows on an arterial line or on the ring. pulse/line_stops.py judges the line, and this module the ring.
"""

import math

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import LINE_ROLES, SECOND_US, CuffReading, Role
from wardflow.models.observation import Observation
from wardflow.models.pulse.channel import Channel

RING_PULSELESS_S = 8  # how long both ring sensors must be without a pulse
CUFF_OCCLUSION_S = 30  # the wait if a cuff may be the cause; no cuff stays above systolic pressure for this long
CUFF_CYCLE_S = 90  # a cuff may begin to inflate this long before its reading is due
FADING_S = 10  # a cuff takes up to this long to stop the pulse, so a movement in that time may hide the fading
MIN_DEFLATION_S = 20  # a reading that finished sooner than this after a line stopped may have used earlier beats
PULSE_BACK_S = 5  # this many seconds of pulse end the alert
RING_ROLES: tuple[Role, ...] = ("pvdf", "ppg")


class ArrestAlarm(Struct):
    """The timers that decide when a missing pulse is announced, and when it is back."""

    # A few lone beats do not reset this, so a pulse too slow to count still raises the alert.
    ring_pulseless_s: int = field(default=0, name="ring_still_s")
    ring_active_s: int = field(default=0, name="ring_stirring_s")  # seconds since the ring last looked like an arrest
    beating_s: int = 0  # seconds in a row with a pulse
    last_cuff_s: float = 0.0  # when the last cuff reading was taken
    next_cuff_s: float = 0.0  # when the next is expected, if the cuff keeps its last interval; 0 if unknown
    jolted_s: float = 0.0  # when the ring last moved while a cuff on its schedule may have been inflating

    def suspects_arrest(self, book: AlertBook, observation: Observation) -> bool:
        """Whether an arrest is announced or suspected. If so, channels without a pulse must not be called faulty."""
        is_ring_pulseless = self.ring_pulseless_s > 0 and not self.ring_active_s
        return is_ring_pulseless or observation.line_has_stopped or Kind.PULSE_LOST in book.active

    def check(
        self, book: AlertBook, observation: Observation, channels: dict[Role, Channel], cuff_on_same_arm: bool
    ) -> None:
        """Process one second, and start or end the alert."""
        has_line_pulse = observation.pressure_source in LINE_ROLES and not channels[observation.pressure_source].stalled
        is_beating = (observation.pulse_source is not None or has_line_pulse) and not observation.line_has_stopped
        self.beating_s = self.beating_s + 1 if is_beating else 0

        if not math.isnan(observation.arrest_mmhg):
            message = f"No pulse on any channel, and arterial pressure is flat at {observation.arrest_mmhg:.0f} mmHg."
            book.report(Kind.PULSE_LOST, "high", message, {"mean_mmhg": round(observation.arrest_mmhg, 1)})
        if 0 < self.next_cuff_s - book.now_s < CUFF_CYCLE_S:
            ring = [channels[role] for role in RING_ROLES if role in observation.pulses]
            if any(each.jolted for each in ring):
                self.jolted_s = book.now_s
        if is_beating:
            self.ring_pulseless_s = 0
            if self.beating_s >= PULSE_BACK_S:
                book.end(Kind.PULSE_LOST, "The pulse is back.")
        else:
            self._check_ring(book, observation, channels, cuff_on_same_arm)
        if observation.reading:
            self._take_reading(book, observation.reading, {role: channels[role] for role in observation.pulses})

    def _check_ring(
        self, book: AlertBook, observation: Observation, channels: dict[Role, Channel], cuff_on_same_arm: bool
    ) -> None:
        """Raise the alert once both of the ring's sensors have been without a pulse for long enough."""
        ring = [channels[role] for role in RING_ROLES if role in observation.pulses]
        all_pulseless = all(each.is_proven and each.pulseless and each.usable for each in ring)
        if len(ring) < 2 or not all_pulseless:  # a single sensor without a pulse has more likely fallen off
            self.ring_active_s += 1
            if self.ring_active_s >= PULSE_BACK_S:
                self.ring_pulseless_s = 0
            return
        self.ring_pulseless_s += 1
        self.ring_active_s = 0
        cuff_is_due = book.now_s > self.next_cuff_s - CUFF_CYCLE_S
        has_faded = any(each.faded or (each.jolted and cuff_is_due) for each in ring)
        # The last of a run of movements can have the size of a beat, so the seconds before it count too.
        was_moving = self.jolted_s > 0 and book.now_s - self.ring_pulseless_s - self.jolted_s <= FADING_S
        maybe_cuff = cuff_on_same_arm and (has_faded or was_moving)
        wait_s = CUFF_OCCLUSION_S if maybe_cuff else RING_PULSELESS_S
        if self.ring_pulseless_s >= wait_s and math.isnan(observation.arrest_mmhg):
            message = "No pulse on either sensor of the finger ring. Check the patient first, and then the ring."
            book.report(Kind.PULSE_LOST, "high", message, {"pulseless_s": self.ring_pulseless_s})

    def _take_reading(self, book: AlertBook, reading: CuffReading, channels: dict[Role, Channel]) -> None:
        """Note when a cuff reading was taken, and end the alert if that was after it began.

        A reading proves that there was a pulse at that time, so the channels that missed the pulse are no longer
        proven.
        """
        taken_s = (reading.time_us - book.origin_us) / SECOND_US
        if taken_s > self.last_cuff_s:
            self.next_cuff_s = 2 * taken_s - self.last_cuff_s if self.last_cuff_s else 0.0
            self.last_cuff_s = taken_s

        alert = book.active.get(Kind.PULSE_LOST)
        if alert is None:
            return
        without_pulse = [channel for channel in channels.values() if channel.pulseless or channel.stalled]
        has_stopped_line = any(channel.is_line and channel.is_proven for channel in without_pulse)
        margin_s = MIN_DEFLATION_S if has_stopped_line else 0
        if reading.time_us > alert.began_us + margin_s * SECOND_US:
            book.end(
                Kind.PULSE_LOST,
                "The cuff has measured a blood pressure, so the patient has a pulse.",
                {"mean_mmhg": round(reading.mean_mmhg, 1)},
            )
            self.ring_pulseless_s = 0
            for channel in without_pulse:
                channel.history.mark_unproven()
