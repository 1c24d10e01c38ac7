"""One bed: applies its messages, in order, to the monitor of whoever lies in it."""

from collections.abc import Iterable
from hashlib import blake2s

from msgspec import Struct, field

from wardflow.devices.messages import Admit, Cuff, Discharge, Frame, Message, SetBaseline, SetLimits, Silence
from wardflow.models import Monitor, MonitorSettings, Output, Waveform
from wardflow.models.outputs import Priority
from wardflow.models.signals import SECOND_US
from wardflow.streams.intake import Intake, RefusedError, is_absurd

PRIORITIES: dict[str, Priority] = {"clock_wrong": "low", "device_conflict": "medium"}
REMEMBERED_STAYS = 4


def nothing() -> Output:
    return Output([], [])


def joined(outputs: Iterable[Output]) -> Output:
    whole = nothing()
    for vitals, alerts in outputs:
        whole.vitals.extend(vitals)
        whole.alerts.extend(alerts)
    return whole


def admission_for(message: Frame | Cuff, sent_us: int) -> Admit:
    """Signals from a bed that nobody admitted are watched all the same, under an id that replay repeats."""
    start_us = message.start_us if isinstance(message, Frame) else message.reading.time_us
    start_us = sent_us - SECOND_US if is_absurd(start_us, sent_us) else start_us
    return Admit(message.bed, blake2s(f"{message.bed}\n{start_us}".encode(), digest_size=8).hexdigest(), start_us)


class Bed(Struct):
    admission: Admit
    monitor: Monitor
    intake: Intake = field(default_factory=Intake)
    earlier: list[tuple[str, int]] = []  # the bed's last admissions, so that a repeat of one evicts nobody
    heard: int = 0  # messages from its devices
    silent: bool = False

    @classmethod
    def admit(cls, admission: Admit, settings: MonitorSettings, start_us: int, before: "Bed | None" = None) -> "Bed":
        bed, encounter, simulated = admission.bed, admission.encounter, admission.simulated
        earlier = [*before.earlier, (before.admission.encounter, before.admission.time_us)] if before else []
        monitor = Monitor(bed, encounter, start_us, settings=settings, simulated=simulated)
        return cls(admission, monitor, earlier=earlier[-REMEMBERED_STAYS:])

    @property
    def should_be_sending(self) -> bool:
        """A bed with only a cuff is quiet between readings."""
        return not self.silent and (bool(self.intake.devices) or not self.heard)

    def apply(self, message: Message, sent_us: int) -> Output:
        """Raises RefusedError for a message that cannot be used."""
        monitor = self.monitor
        match message:
            case Frame():
                due = self.intake.take(message, sent_us, monitor.reported_us, self._complain)
                self.heard, self.silent = self.heard + 1, False
                return monitor.push(*due[0]) if len(due) == 1 else self._push(due)
            case Cuff():
                return self._read_cuff(message, sent_us)
            case Silence() if message.heard == self.heard and not self.silent:
                self.silent = True
                return joined([self._flush(), monitor.mark_silent(message.silent_s)])
            case SetLimits():
                monitor.set_limits(message.limits)
            case SetBaseline(mean_mmhg=None):
                return monitor.reset_baseline()
            case SetBaseline(mean_mmhg=float() | int() as mean_mmhg):
                monitor.set_baseline(mean_mmhg)
            case Discharge():
                return self.discharge()
        return nothing()

    def discharge(self) -> Output:
        return joined([self._flush(), self.monitor.discharge()])

    def _flush(self) -> Output:
        return self._push(self.intake.flush(self.monitor.reported_us, self._complain))

    def _push(self, due: list[tuple[Waveform, ...]]) -> Output:
        return joined(self.monitor.push(*waveforms) for waveforms in due)

    def _read_cuff(self, cuff: Cuff, sent_us: int) -> Output:
        reading = self.intake.reading(cuff, sent_us, self.monitor.reported_us, self._complain)
        if problem := self.monitor.objection_to(reading):
            self._complain("clock_wrong", f"A cuff reading was not used: {problem}. Check the cuff's clock.")
            raise RefusedError(problem)
        self.heard += not self.intake.devices
        return self.monitor.add_reading(reading)

    def _complain(self, kind: str, message: str) -> None:
        self.monitor.report_fault(kind, PRIORITIES[kind], message)
