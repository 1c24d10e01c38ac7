"""Notices numbers that have stopped: `device_silent` if all of them have, and `measurement_lost` if some have."""

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.cuff_schedule import UNKNOWN_INTERVAL_S, learnt_grace_s
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.vital_limits import HIGH_PRESSURE, RULES
from wardflow.models.inputs import NEVER_US, SECOND_US, format_duration
from wardflow.models.measurements import LINE_MEAN, PULSE_RATE
from wardflow.models.numbers.current import CurrentValues
from wardflow.models.numbers.latest import Cadence
from wardflow.models.outputs import Priority

MISSED_REPORTS = 3  # a stream is silent after this many intervals, and SILENCE_GRACE_S more
SILENCE_GRACE_S = 30
LOST_AFTER_S = 900  # probes come off for a wash or a meal, and the bedside monitor says so itself
PULSE_LOST_AFTER_S = 300  # a pulse rate can come from several sensors, and may have stopped with the heart
# The measurements that alerts depend on. A line is followed by its mean, which it gives even when it is damped.
WATCHED = {
    **{rule.name: rule.measurement.label for rule in RULES if rule is not HIGH_PRESSURE},
    LINE_MEAN.name: "arterial line's pressure",
}


class MissingNumbers(Struct):
    """Knows when the devices of one patient should next report numbers."""

    reports: Cadence = field(default_factory=Cadence)
    wait_from_us: int = 0  # the wait for a report starts no earlier than this, such as the arrival of a late one
    resumed_us: int = 0  # when reports last began again; each sensor has LOST_AFTER_S from then

    def note_report(self, time_us: int, arrived_us: int) -> None:
        if time_us - self.reports.last_us > self._timeout_s * SECOND_US:
            self.resumed_us = time_us
        self.reports.note(time_us)
        self.wait_from_us = max(self.wait_from_us, arrived_us)

    def excuse(self, until_us: int) -> None:
        """Start every wait again from `until_us`, because the numbers were missing for a known reason."""
        self.wait_from_us = max(self.wait_from_us, until_us)
        self.resumed_us = max(self.resumed_us, until_us)

    def silent_us(self, expects_cuff: bool) -> int:
        """Return when the devices count as silent. Spot checks that come with a cuff are left to `cuff_overdue`."""
        if self.reports.last_us < 0 or (expects_cuff and not self.reports.is_stream):
            return NEVER_US
        return max(self.reports.last_us, self.wait_from_us) + round(self._timeout_s * SECOND_US)

    def report_silence(self, book: AlertBook) -> None:
        silent_s = round((book.now_us - max(self.reports.last_us, self.wait_from_us)) / SECOND_US)
        message = f"No numbers have arrived from this bed for {format_duration(silent_s)} or more."
        if self.reports.interval_s:
            message += f" They were coming every {format_duration(self.reports.interval_s)}."
        book.report(Kind.DEVICE_SILENT, "medium", message, {"silent_s": silent_s}, urgent=self.reports.is_stream)

    def check_each(self, book: AlertBook, current: CurrentValues, now_us: int) -> None:
        """Start, update or end `measurement_lost`, which names each streamed measurement that has stopped."""
        is_open = Kind.MEASUREMENT_LOST in book.active
        lost = []
        for name in WATCHED:
            latest = current.latest.get(name)
            if latest is None or latest.time_us < 0 or not latest.is_stream:
                continue
            waveform_us, _ = current.from_waveforms.get(name, (0, 0.0))
            since_us = max(latest.time_us, waveform_us, 0 if is_open else self.resumed_us)
            lost_after_s = PULSE_LOST_AFTER_S if name == PULSE_RATE.name else LOST_AFTER_S
            if now_us - since_us >= lost_after_s * SECOND_US:
                lost.append(name)
        if lost:
            labels = " and the ".join(WATCHED[name] for name in lost)
            message = f"The monitor has stopped giving the {labels}."
            priority: Priority = "medium" if LINE_MEAN.name in lost or PULSE_RATE.name in lost else "low"
            book.report(Kind.MEASUREMENT_LOST, priority, message, {"missing": " ".join(lost)}, cause=message)
        elif is_open:
            book.end(Kind.MEASUREMENT_LOST, "The numbers are coming again.")

    @property
    def _timeout_s(self) -> float:
        interval_s = self.reports.interval_s or UNKNOWN_INTERVAL_S
        if self.reports.is_stream:
            return MISSED_REPORTS * interval_s + SILENCE_GRACE_S
        return interval_s + learnt_grace_s(interval_s)
