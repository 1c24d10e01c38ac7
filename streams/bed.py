"""One bed: applies its messages, in order, to the monitor of whoever lies in it."""

from hashlib import blake2s

from msgspec import Struct

from wardflow.devices.messages import Admit, Cuff, Discharge, Frame, Message, Silence
from wardflow.models import Monitor, MonitorSettings, Output


class RefusedError(ValueError):
    """A well-formed message that cannot be used. The bed is as it was."""


def nothing() -> Output:
    return Output([], [])


def admission_for(message: Frame | Cuff) -> Admit:
    """Signals from a bed that nobody admitted are watched all the same, under an id that replay repeats."""
    start_us = message.start_us if isinstance(message, Frame) else message.reading.time_us
    return Admit(message.bed, blake2s(f"{message.bed}\n{start_us}".encode(), digest_size=8).hexdigest(), start_us)


class Bed(Struct):
    monitor: Monitor
    heard: int = 0  # messages from its devices
    has_waveforms: bool = False
    silent: bool = False

    @classmethod
    def admit(cls, admission: Admit, settings: MonitorSettings) -> "Bed":
        bed, encounter, start_us = admission.bed, admission.encounter, admission.time_us
        return cls(Monitor(bed, encounter, start_us, settings=settings, simulated=admission.simulated))

    @property
    def should_be_sending(self) -> bool:
        """A bed with only a cuff is quiet between readings."""
        return not self.silent and (self.has_waveforms or not self.heard)

    def apply(self, message: Message) -> Output:
        match message:
            case Frame():
                if message.end_us <= self.monitor.reported_us:
                    raise RefusedError("the frame is a repeat, or too late: its time has been reported already")
                self.heard, self.has_waveforms, self.silent = self.heard + 1, True, False
                return self.monitor.push(*message.waveforms)
            case Cuff():
                try:
                    output = self.monitor.add_reading(message.reading)
                except ValueError as error:
                    raise RefusedError(str(error)) from error
                self.heard += not self.has_waveforms
                return output
            case Silence() if message.heard == self.heard and not self.silent:
                self.silent = True
                return self.monitor.mark_silent(message.silent_s)
            case Discharge():
                return self.monitor.discharge()
        return nothing()
