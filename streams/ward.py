"""A set of beds. Its state is a function of the messages alone, so that any process can rebuild it."""

import logging
import traceback
from itertools import islice
from typing import Literal, NamedTuple

from wardflow.devices.messages import Admit, Cuff, Discharge, Frame, Message, Silence, decode, encode
from wardflow.devices.simulator.patient import Patient
from wardflow.devices.simulator.ward import bed_timeline
from wardflow.models import AlertEvent, Monitor, MonitorSettings, Output, Vitals
from wardflow.streams.bed import Bed, admission_for, nothing
from wardflow.streams.intake import SKEW_US, Intake, RefusedError

WARM_UP_MESSAGES = 100

log = logging.getLogger(__name__)


class Refusal(NamedTuple):
    cause: Literal["malformed", "refused", "fault"]
    reason: str


class Outcome(NamedTuple):
    vitals: list[Vitals]
    alerts: list[AlertEvent]
    refusal: Refusal | None = None


class Ward:
    def __init__(self, settings: MonitorSettings) -> None:
        self.settings = settings
        self.beds: dict[str, Bed] = {}

    def apply(self, message: Message, sent_us: int) -> Outcome:
        """`sent_us` is when the message was stored. Whatever goes wrong stays within the message's bed."""
        bed = self.beds.get(message.bed)
        try:
            if bed and type(message) is Frame:
                return Outcome(*bed.apply(message, sent_us))
            return Outcome(*self._route(bed, message, sent_us))
        except RefusedError as error:
            return Outcome([], bed.monitor.push().alerts if bed else [], Refusal("refused", str(error)))
        except MemoryError:
            raise  # the process is at fault, and another will do better with the same message
        except Exception as error:
            return self._contain(message, error)

    def _route(self, bed: Bed | None, message: Message, sent_us: int) -> Output:
        if isinstance(message, Admit):
            return self._admit(bed, message, sent_us)
        if isinstance(message, Frame | Cuff):
            if bed is None:
                admission = admission_for(message, sent_us)
                bed = self.beds[message.bed] = Bed.admit(admission, self.settings, admission.time_us)
        elif isinstance(message, Silence):
            if bed is None:
                return nothing()
        elif bed is None:
            raise RefusedError("nobody is being monitored in this bed")
        elif message.encounter not in (None, bed.admission.encounter):
            raise RefusedError("that encounter is not the one in this bed")
        if isinstance(message, Discharge):
            del self.beds[message.bed]
        return bed.apply(message, sent_us)

    def _admit(self, before: Bed | None, admission: Admit, sent_us: int) -> Output:
        if before and before.admission.encounter == admission.encounter:
            return nothing()
        if before and (admission.encounter, admission.time_us) in before.earlier:
            raise RefusedError("the admission is a repeat of an earlier patient's")
        start_us = sent_us if admission.time_us > sent_us + SKEW_US else admission.time_us
        self.beds[admission.bed] = Bed.admit(admission, self.settings, start_us, before)
        return before.discharge() if before else nothing()

    def _contain(self, message: Message, error: Exception) -> Outcome:
        """Restart the one monitor. The error's text may quote the patient's data, so only its place is logged."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        reason = f"the monitor failed with {type(error).__name__} in {place.name}, line {place.lineno}"
        alerts = []
        if bed := self.beds.get(message.bed):
            bed.intake = Intake()
            alerts = bed.monitor.restart().alerts
        if alerts or not bed:
            log.error("One bed's monitor was restarted: %s", reason)
        return Outcome([], alerts, Refusal("fault", reason))


def compile_kernels() -> None:
    """Run every kernel once, so that no patient waits for the compiler."""
    for patient in (Patient.draw("steady", 1, "ring"), Patient.draw("steady", 1, "line")):
        ward = Ward(MonitorSettings())
        for due_us, message in islice(bed_timeline("warm-up", patient, 0), WARM_UP_MESSAGES):
            if refusal := ward.apply(decode(encode(message)), due_us).refusal:
                raise RuntimeError(f"the filters do not work on this machine: {refusal.reason}")
        Monitor.restore(ward.beds["warm-up"].monitor.snapshot())
