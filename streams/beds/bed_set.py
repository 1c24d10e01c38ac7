"""The beds of one Kafka partition, or of a single process.

Their state depends on their messages alone, so any process can rebuild it by replaying the messages.
"""

import logging
import traceback
from collections.abc import Sequence
from itertools import islice
from typing import Literal, NamedTuple

from wardflow.devices.encoding import decode, encode
from wardflow.devices.messages import (
    Acknowledge,
    Admit,
    Discharge,
    Exchange,
    Frame,
    Gap,
    Handover,
    Message,
    Move,
    Problem,
    Recall,
    Release,
    Resume,
    Silence,
    Swap,
    Values,
)
from wardflow.models import AlertEvent, Monitor, MonitorSettings, Output, Vitals
from wardflow.models.alarms.kinds import Kind
from wardflow.models.central.methods import estimate
from wardflow.streams.beds import empty_beds, mismatch
from wardflow.streams.beds.bed import Bed, empty_output, merge_outputs
from wardflow.streams.beds.identity import PatientMatcher
from wardflow.streams.beds.intake import Intake, RefusedError
from wardflow.streams.beds.transfers import Transfers

# The `by` of an action that no person asked for, and the `bed` of an alert that is about no single bed.
ENGINE = "wardflow"
WARM_UP_MESSAGES = 100

log = logging.getLogger(__name__)


class Refusal(NamedTuple):
    """Why a message was not used: it could not be decoded, its bed refused it, or it made the monitor fail."""

    cause: Literal["malformed", "refused", "fault"]
    reason: str


class Outcome(NamedTuple):
    """Everything that came of applying one message."""

    vitals: list[Vitals]
    alerts: list[AlertEvent]
    refusal: Refusal | None = None
    forwards: Sequence[Message] = ()  # the caller must add each of these to the input of the bed that it names


def _is_routine(bed: Bed, frame: Frame) -> bool:
    """Whether the frame is simply the next from the bed's own patient, as nearly all are."""
    if frame.from_bed or (frame.encounter and frame.encounter != bed.admission.encounter):
        return False
    # In any of these states, a frame may end something or change who is in the bed.
    return not (bed.is_silent or bed.mismatch_monitors or bed.forwarding_beds or bed.monitor.is_in_standby)


class BedSet:
    """Routes each message to its bed. `beds` holds the beds by name, with those that were recently emptied."""

    def __init__(self, settings: MonitorSettings, beds: dict[str, Bed] | None = None) -> None:
        self.beds = beds or {}
        self._settings = settings
        self._transfers = Transfers(self.beds, settings)
        self._matcher = PatientMatcher(self.beds, self._transfers, settings)

    @property
    def occupied(self) -> int:
        """The number of beds that have a patient."""
        return len([bed for bed in self.beds.values() if not bed.is_empty])

    def apply(self, message: Message, sent_us: int) -> Outcome:
        """Apply a message that was stored at `sent_us`. If that fails, only the message's own bed is affected."""
        bed = self.beds.get(message.bed)
        timed_output = empty_output()
        try:
            if bed and type(message) is Frame and _is_routine(bed, message):
                return Outcome(*bed.apply(message, sent_us))
            self._transfers.forwards = []
            was_in_standby = bed is not None and bed.monitor.is_in_standby
            # Values carry times of their own, and a `Gap` must excuse a silence before any timer finds it.
            if bed and not isinstance(message, Values | Gap):
                timed_output = self._tick(bed, sent_us)
            output, refusal = self._route_or_refuse(bed, message, sent_us)
            if bed and was_in_standby and not bed.monitor.is_in_standby:
                self._on_standby_ended(bed, message)
            return Outcome(*merge_outputs([timed_output, output]), refusal, self._transfers.forwards)
        except RefusedError as error:
            return Outcome(*self._collect_alerts(message.bed), Refusal("refused", str(error)))
        except MemoryError:
            raise  # the process is at fault, and another process may well cope with the same message
        except Exception as error:
            failure = self._restart_monitor(message, error)
            return failure._replace(alerts=timed_output.alerts + failure.alerts)

    def _tick(self, bed: Bed, sent_us: int) -> Output:
        """Tell a bed the time, and return whatever has fallen due in it."""
        return merge_outputs(
            [bed.tick(sent_us), mismatch.tick(bed, sent_us), self._transfers.check_displaced(bed, sent_us)]
        )

    def _collect_alerts(self, bed_name: str) -> Output:
        """Return the alerts that a message raised before it was refused."""
        bed = self.beds.get(bed_name)
        return bed.monitor.push() if bed else empty_output()

    def _on_standby_ended(self, bed: Bed, message: Message) -> None:
        bed.is_silent = False  # so that a device that is still off is noticed afresh
        if not isinstance(message, Resume):
            # The standby ended by itself. A `Resume` puts that in the record of actions, which the board reads.
            self._transfers.forwards.append(Resume(message.bed, bed.admission.encounter, by=ENGINE))

    def _route_or_refuse(self, bed: Bed | None, message: Message, sent_us: int) -> tuple[Output, Refusal | None]:
        try:
            return self._route(bed, message, sent_us), None
        except RefusedError as error:
            return self._collect_alerts(message.bed), Refusal("refused", str(error))

    def _route(self, bed: Bed | None, message: Message, sent_us: int) -> Output:
        """Handle the messages that may concern an empty bed, and pass the others on to the bed's patient."""
        if isinstance(message, Values):
            return self._matcher.take(message, sent_us)
        match message:
            case Admit():
                return self._transfers.admit(message, sent_us)
            case Exchange():
                return self._transfers.exchange(message, sent_us)
            case Release():
                return self._transfers.release(message, sent_us)
            case Handover():
                return self._transfers.receive_handover(message)
            case Recall():
                return mismatch.recall(bed, message.encounter, sent_us) if bed else empty_output()
            case Silence() if bed and bed.is_empty:
                has_alerts = bed.mismatch_monitors or bed.monitor.open_alerts()
                if bed.message_count == message.message_count and not has_alerts:
                    del self.beds[message.bed]  # it has been empty for `EMPTY_BED_TTL_S`
                return empty_output()
            case Silence() | Gap():
                return bed.apply(message, sent_us) if bed and not bed.is_empty else empty_output()
            case Problem(kind=Kind.CUFF_FAILED) if bed is None or bed.is_empty:
                # A failed reading shows that somebody is being measured, though no waveforms are to be expected.
                self._transfers.auto_admit(message.bed, sent_us, sent_us)
                bed = self.beds[message.bed]
                bed.is_silent = True
            case Problem() if bed is None or bed.is_empty:
                if bed is None:
                    bed = self.beds[message.bed] = empty_beds.new_bed(message.bed, self._settings, sent_us)
                return empty_beds.take_problem(bed, message, self._settings, sent_us)
            case Acknowledge() if bed:
                output = mismatch.acknowledge(bed, message, sent_us)
                if output is not None:
                    return output
                if bed.is_empty and bed.has_open_alert(message.alert_id):
                    return bed.apply(message, sent_us)
        if bed is None or bed.is_empty:
            raise RefusedError("nobody is being monitored in this bed")
        if not isinstance(message, Problem) and message.encounter not in (None, bed.admission.encounter):
            raise RefusedError("the action is for a patient who is not in this bed")
        match message:
            case Discharge():
                return self._transfers.discharge(bed, sent_us)
            case Move() | Swap():
                return self._transfers.start_move(bed, message, sent_us)
        return bed.apply(message, sent_us)

    def _restart_monitor(self, message: Message, error: Exception) -> Outcome:
        """Restart the monitor that failed on a message, and the mismatch monitor that the message was for, if any."""
        # The error's text may quote the patient's data, so only its type and place are reported.
        place = traceback.extract_tb(error.__traceback__)[-1]
        reason = f"the monitor failed with {type(error).__name__} in {place.name}, line {place.lineno}"
        bed = self.beds.get(message.bed)
        alerts = []
        if bed and not bed.is_empty:
            bed.intake = Intake()
            alerts = bed.monitor.restart().alerts
        if bed and isinstance(message, Values) and message.encounter in bed.mismatch_monitors:
            private_bed = bed.mismatch_monitors[message.encounter].bed
            private_bed.intake = Intake()
            alerts += [event for event in private_bed.monitor.restart().alerts if event.kind != Kind.MONITOR_FAULT]
        if alerts or not bed:  # a fault that is already open is not logged again
            log.error("One bed's monitor was restarted: %s", reason)
        return Outcome([], alerts, Refusal("fault", reason))


def compile_kernels() -> None:
    """Run every numba kernel once, so that no patient waits for the compiler."""
    # The simulator is slow to import, and every command that reads the settings imports this file.
    from wardflow.devices.simulator.patient import Patient
    from wardflow.devices.simulator.tree import draw_pulses
    from wardflow.devices.simulator.ward import bed_timeline

    for patient in (Patient.draw("steady", 1, "ring"), Patient.draw("steady", 1, "line")):
        bed_set = BedSet(MonitorSettings())
        for due_us, message in islice(bed_timeline("warm-up", patient, 0), WARM_UP_MESSAGES):
            # numba compiles for each type of array, and decoded samples are read-only.
            outcome = bed_set.apply(decode(encode(message)), due_us)
            if outcome.refusal:
                raise RuntimeError(
                    f"the signal processing failed its start-up check on this machine: {outcome.refusal.reason}"
                )
        Monitor.restore(bed_set.beds["warm-up"].monitor.snapshot())
    pulses = draw_pulses(1, 10.0)
    for method in ("auto", "skf"):
        estimate({"radial": pulses.radial_mmhg, "femoral": pulses.femoral_mmhg}, method)
