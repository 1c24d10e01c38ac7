"""A set of beds. Its state is a function of the messages alone, so that any process can rebuild it."""

from itertools import islice

from wardflow.devices.messages import Admit, Cuff, Discharge, Frame, Message, decode, encode
from wardflow.devices.simulator.patient import Patient
from wardflow.devices.simulator.ward import bed_timeline
from wardflow.models import Monitor, MonitorSettings, Output
from wardflow.streams.bed import Bed, RefusedError, admission_for, nothing

WARM_UP_MESSAGES = 50


class Ward:
    def __init__(self, settings: MonitorSettings) -> None:
        self.settings = settings
        self.beds: dict[str, Bed] = {}

    def apply(self, message: Message) -> Output:
        """Raises RefusedError for a message that cannot be used."""
        bed = self.beds.get(message.bed)
        if isinstance(message, Admit):
            if bed and bed.monitor.encounter == message.encounter:
                return nothing()
            self.beds[message.bed] = Bed.admit(message, self.settings)
            return bed.monitor.discharge() if bed else nothing()
        if isinstance(message, Discharge):
            if bed is None or bed.monitor.encounter != message.encounter:
                raise RefusedError("the encounter to be discharged is not in this bed")
            del self.beds[message.bed]
        if bed is None:
            if not isinstance(message, Frame | Cuff):
                return nothing()
            bed = self.beds[message.bed] = Bed.admit(admission_for(message), self.settings)
        return bed.apply(message)


def compile_kernels() -> None:
    """Run every kernel once, so that no patient waits for the compiler."""
    for patient in (Patient.draw("steady", 1, "ring"), Patient.draw("steady", 1, "line")):
        ward = Ward(MonitorSettings())
        for _, message in islice(bed_timeline("warm-up", patient, 0), WARM_UP_MESSAGES):
            ward.apply(decode(encode(message)))
        Monitor.restore(ward.beds["warm-up"].monitor.snapshot())
