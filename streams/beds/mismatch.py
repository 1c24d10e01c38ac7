"""Watches values that come from a bed under the name of a patient who is not admitted to it.

That happens when a move is entered before the patient has moved, or when a bedside monitor keeps its last patient's
number. The values must stay out of the record of the bed's own patient, yet someone in that bed may be collapsing. So
they get a separate `MismatchMonitor`, which raises `patient_mismatch`. The bed that they come from is its `host`.

What else it does depends on the patient whom the values name:

- If that patient has a bed of their own, their home bed, the values are forwarded to it and stored there.
- If they have no bed, the values are stored from here, under their encounter.
- In both cases, physiological alerts go out under their encounter, from the bed that sends the values.
- If they have been discharged from this bed, the values are probably someone else's, and the mismatch monitor is
  muted. It stores nothing, and what would have been a physiological alert raises `patient_mismatch` to high priority.
"""

from contextlib import suppress
from hashlib import blake2s
from typing import TypeVar

from msgspec.structs import replace

from wardflow.devices.messages import Acknowledge, Admit, Cuff, Frame, Numbers, Release, Values
from wardflow.models import AlertEvent, MonitorSettings, Output, SnapshotError
from wardflow.models.alarms.kinds import Kind, is_physiological
from wardflow.models.inputs import NEVER_US, SECOND_US
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S
from wardflow.models.outputs import Priority, Vitals
from wardflow.models.patient.handover import without_alerts
from wardflow.streams.beds.bed import Bed, MismatchMonitor, empty_output, merge_outputs
from wardflow.streams.beds.intake import RefusedError
from wardflow.streams.beds.number_devices import names_in

MAX_MISMATCH_MONITORS = 3  # in one bed
WAVEFORMS_TIMEOUT_US = 30 * SECOND_US
READINGS_TIMEOUT_US = 5 * 3600 * SECOND_US  # longer than any routine interval between readings
MAX_KEPT_NUMBERS = 8  # messages, in each mismatch monitor

ADMITTED_ELSEWHERE = (
    "This bed's monitor names a patient who is admitted to {bed}, so its values are filed under that patient. "
    "Check who is in this bed."
)
NOT_ADMITTED = (
    "This bed's monitor names a patient who is not admitted to this bed. Its values are filed under that patient. "
    "Check who is in this bed."
)
NAMES_LAST_PATIENT = (
    "This bed's monitor still names the previous patient, so its values are not being used. "
    "Enter the new patient on the monitor. If the previous patient is still here, discharge this bed to undo the "
    "new admission."
)
MISMATCH_ENDED = "This bed's monitor no longer sends values under another patient's name."

_Forwarded = TypeVar("_Forwarded", bound=Values)


def home_bed_of(host: Bed, message: Values) -> str:
    """Return the bed of the patient whom the message names, or "" if that is not known."""
    if stay := host.past_stay_of(message.encounter):
        return stay.moved_to
    if not isinstance(message, Frame) and message.home_bed != message.bed:
        return message.home_bed
    return ""


def watch(host: Bed, message: Values, settings: MonitorSettings, start_us: int, sent_us: int) -> Output:
    """Give the message to the mismatch monitor of the patient that it names. A new monitor begins at `start_us`."""
    outputs = []
    if message.encounter not in host.mismatch_monitors:
        outputs.append(_make_room(host, sent_us))
        host.mismatch_monitors[message.encounter] = _new_monitor(host, message, settings, start_us)
    watcher = host.mismatch_monitors[message.encounter]
    watcher.home_bed = home_bed_of(host, message) or watcher.home_bed
    watcher.last_message_us = sent_us
    outputs.append(_publish(watcher, watcher.bed.apply(message, sent_us)))
    if isinstance(message, Cuff):
        if watcher.last_cuff is None or message.reading.time_us >= watcher.last_cuff.reading.time_us:
            watcher.last_cuff = message
    elif isinstance(message, Numbers):
        _keep_numbers(watcher, message, sent_us)
    # A mismatch monitor is never sent a `Silence`, so a reading that waited for waveforms might wait for ever.
    have_waveforms_stopped = watcher.bed.has_waveforms and not _has_waveforms(watcher, sent_us)
    if isinstance(message, Cuff) or have_waveforms_stopped:
        outputs.append(_publish(watcher, watcher.bed.monitor.flush()))
    return merge_outputs(outputs)


def _keep_numbers(watcher: MismatchMonitor, numbers: Numbers, sent_us: int) -> None:
    """Add the message to the monitor's last numbers, and drop those that it makes out of date."""
    names = set(names_in(numbers.reading))
    kept = [
        each
        for each in watcher.last_numbers
        if each.reading.time_us > numbers.reading.time_us or not names.issuperset(names_in(each.reading))
    ]
    watcher.last_numbers = [*kept, numbers][-MAX_KEPT_NUMBERS:]
    watcher.last_numbers_us = sent_us


def acknowledge(host: Bed, action: Acknowledge, sent_us: int) -> Output | None:
    """Acknowledge an alert of one of the bed's mismatch monitors. Return None if none of them has the alert.

    Acknowledging `patient_mismatch` closes its monitor, unless that still has a stream or an alarm to sound.
    """
    for encounter, watcher in host.mismatch_monitors.items():
        with suppress(RefusedError):  # the alert is not this monitor's
            output = _publish(watcher, watcher.bed.apply(action, sent_us))
            is_mismatch = action.alert_id == watcher.bed.monitor.open_alerts().get(Kind.PATIENT_MISMATCH)
            is_needed = _is_streaming(watcher, sent_us) or _is_sole_alarm(watcher)
            if is_mismatch and not is_needed:
                return merge_outputs([output, close(host, encounter, sent_us)])
            return output
    return None


def due_us(host: Bed) -> int:
    """Return when one of the bed's mismatch monitors next needs a `tick`."""
    times_us = (min(watcher.bed.due_us, _expiry_us(watcher)) for watcher in host.mismatch_monitors.values())
    return min(times_us, default=NEVER_US)


def tick(host: Bed, sent_us: int) -> Output:
    """Tell the bed's mismatch monitors the time, and close those whose values have stopped."""
    outputs = []
    for encounter, watcher in list(host.mismatch_monitors.items()):
        if _expiry_us(watcher) <= sent_us:
            outputs.append(close(host, encounter, sent_us))
        else:
            outputs.append(_publish(watcher, watcher.bed.tick(sent_us)))
    return merge_outputs(outputs)


def close_idle(host: Bed, sent_us: int, is_patient_confirmed: bool, numbers_source: str | None = None) -> Output:
    """Close the mismatch monitors that have no stream, since the bed has a new patient or its own values again.

    A monitor that alone sounds the alarm for a reading stays open, unless `is_patient_confirmed`: that is, unless the
    bed's new values name the bed's own patient. If those values are numbers, `numbers_source` is their device.
    """
    outputs = []
    for encounter, watcher in list(host.mismatch_monitors.items()):
        if _has_waveforms(watcher, sent_us) or _awaits_numbers(watcher, sent_us, numbers_source):
            continue
        if is_patient_confirmed or not _is_sole_alarm(watcher):
            outputs.append(close(host, encounter, sent_us))
    return merge_outputs(outputs)


def recall(host: Bed, encounter: str, sent_us: int) -> Output:
    """Close the mismatch monitor of a patient who is now measured in their own bed, unless it still has a stream."""
    watcher = host.mismatch_monitors.get(encounter)
    if watcher is None or _is_streaming(watcher, sent_us):
        return empty_output()
    return close(host, encounter, sent_us)


def close_on_admission(host: Bed, sent_us: int) -> Output:
    """Close the mismatch monitor of the patient just admitted to this bed, and pass on its last readings."""
    watcher = host.mismatch_monitors.get(host.admission.encounter)
    closed = close(host, host.admission.encounter, sent_us)
    if watcher is None or watcher.home_bed or host.is_empty:  # a home bed has the readings, and a discharge needs none
        return closed
    outputs = []
    for message in watcher.last_readings:
        with suppress(RefusedError):
            outputs += [host.apply(message, sent_us), host.monitor.flush()]
    vitals, alerts = merge_outputs(outputs)
    unstored_vitals = vitals if watcher.is_muted else []
    return merge_outputs([closed, Output(unstored_vitals, alerts)])


def assign_home_bed(host: Bed, release: Release) -> list[Cuff | Numbers]:
    """Note that a mismatched patient who had no bed has been given one. Return the readings to forward to that bed.

    A reading that alarms here must alarm there too.
    """
    watcher = host.mismatch_monitors.get(release.encounter)
    if watcher is None or watcher.home_bed:
        return []
    watcher.home_bed = release.to_bed
    if not _has_physiological_alert(watcher):
        return []
    return [forwarded(message, release.to_bed) for message in watcher.last_readings]


def forwarded(message: _Forwarded, to_bed: str) -> _Forwarded:
    """Return the message as it is sent on to its patient's own bed."""
    # The device is renamed, so that it cannot be confused with a device of the same name at the other bed.
    source = blake2s(f"{message.bed}\n{message.source}".encode(), digest_size=8).hexdigest()
    return replace(message, bed=to_bed, source=source, from_bed=message.from_bed or message.bed)


def close(host: Bed, encounter: str, sent_us: int) -> Output:
    """Remove that patient's mismatch monitor, if the bed has one, and end its alerts."""
    watcher = host.mismatch_monitors.pop(encounter, None)
    if watcher is None:
        return empty_output()
    monitor = watcher.bed.monitor
    outputs = [watcher.bed.tick(sent_us), monitor.flush()]
    for kind in monitor.open_alerts():
        monitor.end_fault(kind, MISMATCH_ENDED)
    return _visible_part(watcher, merge_outputs([*outputs, monitor.push()]))


def _make_room(host: Bed, sent_us: int) -> Output:
    """If the bed has as many mismatch monitors as it may, close the one that has been idle longest."""
    watchers = host.mismatch_monitors
    if len(watchers) < MAX_MISMATCH_MONITORS:
        return empty_output()
    idlest = min(watchers, key=lambda encounter: watchers[encounter].last_message_us)
    return close(host, idlest, sent_us)


def _new_monitor(host: Bed, message: Values, settings: MonitorSettings, start_us: int) -> MismatchMonitor:
    """Make a mismatch monitor. A patient who has been moved from this bed keeps their baselines and limits."""
    admission = Admit(host.admission.bed, message.encounter, start_us, host.admission.simulated)
    private_bed = Bed.admit(admission, settings, start_us)
    stay = host.past_stay_of(message.encounter)
    was_discharged = stay is not None and not stay.moved_to
    if stay and stay.moved_to and stay.handover_state:
        with suppress(SnapshotError):  # the patient's own bed reports an unreadable handover
            private_bed.monitor.take_over(without_alerts(stay.handover_state))
    has_home_bed = bool(home_bed_of(host, message))
    return MismatchMonitor(private_bed, start_us, is_muted=was_discharged, shows_signal_lost=not has_home_bed)


def _has_waveforms(watcher: MismatchMonitor, sent_us: int) -> bool:
    return sent_us < watcher.bed.last_frame_us + WAVEFORMS_TIMEOUT_US


def _numbers_overdue_us(watcher: MismatchMonitor) -> int:
    """Return when the monitor's streamed numbers are taken to have stopped, or 0 if it has had no such stream."""
    timeout_s = watcher.bed.number_streams.timeout_s
    return watcher.last_numbers_us + round(timeout_s * SECOND_US) if timeout_s else 0


def _is_streaming(watcher: MismatchMonitor, sent_us: int) -> bool:
    return _has_waveforms(watcher, sent_us) or sent_us < _numbers_overdue_us(watcher)


def _awaits_numbers(watcher: MismatchMonitor, sent_us: int, own_source: str | None) -> bool:
    """Whether more numbers may soon come under this name. The device `own_source` now names the bed's own patient."""
    if all(numbers.source == own_source for numbers in watcher.last_numbers):
        return False
    overdue_us = _numbers_overdue_us(watcher) or watcher.last_numbers_us + MAX_STREAM_INTERVAL_S * SECOND_US
    return sent_us < overdue_us


def _has_physiological_alert(watcher: MismatchMonitor) -> bool:
    return any(is_physiological(kind) for kind in watcher.bed.monitor.open_alerts())


def _is_sole_alarm(watcher: MismatchMonitor) -> bool:
    """Whether the monitor is alarming after a reading that no other bed has been sent."""
    return bool(watcher.last_readings) and not watcher.home_bed and _has_physiological_alert(watcher)


def _expiry_us(watcher: MismatchMonitor) -> int:
    """Return when the monitor is to be closed if no more values come."""
    numbers_overdue_us = _numbers_overdue_us(watcher)
    if (watcher.bed.last_frame_us or numbers_overdue_us) and not _is_sole_alarm(watcher):
        return max(watcher.last_message_us + WAVEFORMS_TIMEOUT_US, numbers_overdue_us)
    return watcher.last_message_us + READINGS_TIMEOUT_US


def _publish(watcher: MismatchMonitor, output: Output) -> Output:
    """Bring the monitor's `patient_mismatch` up to date with its new output, and return what may be published."""
    if watcher.is_muted:
        _note_muted_alerts(watcher, output.alerts)
        message = " ".join([*watcher.muted_alerts.values(), NAMES_LAST_PATIENT])
    elif watcher.home_bed:
        message = ADMITTED_ELSEWHERE.format(bed=watcher.home_bed)
    else:
        message = NOT_ADMITTED
    priority: Priority = "high" if watcher.muted_alerts else "medium"
    monitor = watcher.bed.monitor
    monitor.report_fault(Kind.PATIENT_MISMATCH, priority, message, lasting=True)
    return _visible_part(watcher, merge_outputs([output, monitor.push()]))


def _note_muted_alerts(watcher: MismatchMonitor, events: list[AlertEvent]) -> None:
    for event in events:
        if event.phase == "end":
            watcher.muted_alerts.pop(event.kind, None)
        elif event.category == "physiological":
            watcher.muted_alerts[event.kind] = event.message


def _visible_part(watcher: MismatchMonitor, output: Output) -> Output:
    """Return the vitals and alert events of a mismatch monitor that are stored and shown."""
    alerts = [event for event in output.alerts if _is_visible(watcher, event)]
    if watcher.is_muted or watcher.home_bed:
        return Output([], alerts)
    return Output(list(filter(_has_values, output.vitals)), alerts)


def _has_values(row: Vitals) -> bool:
    return bool(row.pulse_rate_bpm or row.mean_mmhg or row.has_cuff or row.numbers_source)


def _is_visible(watcher: MismatchMonitor, event: AlertEvent) -> bool:
    """Whether an alert is shown. Most technical alerts would add nothing to the open `patient_mismatch`."""
    if event.category == "physiological":
        return not watcher.is_muted
    if event.kind == Kind.SIGNAL_LOST:
        return watcher.shows_signal_lost
    return event.kind == Kind.PATIENT_MISMATCH
