"""Decides which patient a frame, a cuff reading or a set of numbers belongs to.

A value goes to the patient whom it names, or else to whoever was in the bed when it was measured. It never goes to the
bed's next patient.
"""

import dataclasses

import numpy as np
from msgspec.structs import replace

from wardflow.devices.messages import Admit, Cuff, Frame, Numbers, Values
from wardflow.models import MonitorSettings, Output
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import SECOND_US, format_duration
from wardflow.models.measurements import LINE_PRESSURES
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S
from wardflow.streams.beds import empty_beds, mismatch
from wardflow.streams.beds.bed import SILENCE_TIMEOUT_S, Bed, PastStay, ReadingKey, empty_output, merge_outputs
from wardflow.streams.beds.intake import (
    CLOCK_TOLERANCE_US,
    MAX_REMEMBERED_READINGS,
    MAX_SKEW_US,
    RefusedError,
    is_implausible,
)
from wardflow.streams.beds.number_devices import Dating, NumberDevice, device_of
from wardflow.streams.beds.transfers import Transfers

# When an auto-admitted patient's signals stop for longer than this, the next signals are taken to be a new patient's.
MAX_ABSENCE_US = 2 * 3600 * SECOND_US
MAX_FLAT_US = 60 * SECOND_US  # after this, flat lines under another patient's name are taken to come from an empty bed
MAX_OPEN_LINE_MMHG = 10  # a transducer that is open to the air reads no more than this
LINE_NAMES = frozenset(each.name for each in LINE_PRESSURES)

READING_PREDATES_ADMISSION = (
    "A cuff reading was not used, because it was taken before this patient was admitted. Take a new reading."
)
NUMBERS_PREDATE_ADMISSION = (
    "Some numbers were not used, because they are dated before this patient was admitted. "
    "Measure again, and check the device's clock."
)
PATIENT_DISCHARGED = "the values belong to a patient who has been discharged"
STILL_SENDING = (
    "This patient was discharged, but the bed's monitor still sends values under their name, so they have been "
    "admitted again. Check who is in this bed."
)
NEW_PATIENT_ASSUMED = (
    "Signals have returned after {absence}, so they are being treated as a new patient's. "
    "If it is the same patient, set their limits and baseline again."
)


def _is_flat(message: Values) -> bool:
    """Whether the message holds only what monitors send for an empty bed: flat or missing samples, or a line's zero."""
    if isinstance(message, Cuff):
        return False
    if isinstance(message, Numbers):
        values = message.reading.values
        return bool(values) and all(name in LINE_NAMES and mmhg <= MAX_OPEN_LINE_MMHG for name, mmhg in values.items())
    return not any(np.fmax.reduce(each.samples) > np.fmin.reduce(each.samples) for each in message.waveforms)


def _device_time_us(message: Values) -> int:
    return message.start_us if isinstance(message, Frame) else message.reading.time_us


def _measured_us(message: Values, sent_us: int) -> int:
    """Return when the values were measured. If the device's time cannot be true, that is taken to be just now."""
    time_us = _device_time_us(message)
    if isinstance(message, Numbers):
        return min(time_us, sent_us)  # their clock has been checked already
    return sent_us - SECOND_US if is_implausible(time_us, sent_us) else time_us


def _past_stay_at(bed: Bed, time_us: int) -> PastStay | None:
    """Return the past stay that the time falls in, if the bed remembers one."""
    return next((stay for stay in reversed(bed.past_stays) if stay.admitted_us <= time_us < stay.left_us), None)


def _predates_last_change(bed: Bed, time_us: int) -> bool:
    """Whether the time is clearly before the present patient's admission or, in an empty bed, before the discharge."""
    changed_us = bed.left_us if bed.is_empty else min(bed.admission.time_us, bed.monitor.reported_us)
    return time_us < changed_us - CLOCK_TOLERANCE_US


def _key_of(cuff: Cuff) -> ReadingKey:
    return ReadingKey(cuff.reading.time_us, float(cuff.reading.mean_mmhg), cuff.from_bed)


def _is_repeat(bed: Bed, cuff: Cuff) -> bool:
    """Whether the bed has had this reading before."""
    key = _key_of(cuff)
    if any(recent.time_us == key.time_us for recent in bed.recent_readings):
        return key in bed.recent_readings
    return key.time_us in bed.intake.reading_times_us  # an older release's checkpoint holds only the times


def _date_numbers(bed: Bed | None, devices: dict[str, NumberDevice], numbers: Numbers, sent_us: int) -> Dating:
    """Work out when the numbers were measured, on the bed's timeline. Raises RefusedError for a repeat."""
    device = device_of(devices, numbers.source)
    if bed is None or bed.is_empty:
        return device.take(numbers, sent_us, reported_us=None)
    reported_us = bed.monitor.reported_us
    dating = device.take(numbers, sent_us, reported_us)
    if not bed.has_waveforms:
        return dating
    frames = bed.intake.devices.get(numbers.source)
    by_frames_clock_us = numbers.reading.time_us + (frames.offset_us if frames else 0)
    if abs(by_frames_clock_us - reported_us) <= MAX_SKEW_US:
        return Dating(by_frames_clock_us)  # if that clock is wrong, the frames have said so
    return dating._replace(time_us=dating.time_us - min(bed.lag_us, 0))  # the waveforms' clock may be ahead


def _is_in_transit(bed: Bed, message: Cuff | Numbers, sent_us: int) -> bool:
    """Whether these are streamed numbers that were on their way when the patient changed. The next will soon follow."""
    if isinstance(message, Cuff) or sent_us - message.reading.time_us > MAX_SKEW_US:
        return False
    recent = bed.number_devices[message.source].recent if message.source in bed.number_devices else []
    return len(recent) > 1 and recent[-1].time_us - recent[-2].time_us <= MAX_STREAM_INTERVAL_S * SECOND_US


def _has_stopped_sending(bed: Bed) -> bool:
    """Whether the bed's last values were waveforms or a stream of numbers. Spot checks may rightly be hours apart."""
    if bed.has_waveforms:
        return bed.is_silent
    return bed.monitor.reported_us - bed.number_streams.streamed_until_us < MAX_ABSENCE_US


def _had_frame_lately(frame_us: int, sent_us: int) -> bool:
    return sent_us - frame_us < SILENCE_TIMEOUT_S * SECOND_US


class PatientMatcher:
    """Gives each frame and reading to the right monitor, admitting a patient or forwarding it if need be."""

    def __init__(self, beds: dict[str, Bed], transfers: Transfers, settings: MonitorSettings) -> None:
        self._beds = beds
        self._transfers = transfers
        self._settings = settings

    def take(self, message: Values, sent_us: int) -> Output:
        """Apply a frame or a reading for the patient that it belongs to. Raises RefusedError if it cannot be used."""
        bed = self._beds.get(message.bed)
        if isinstance(message, Frame):
            if message.from_bed:
                return self._take_forwarded(bed, message, sent_us)
            return self._take_current(bed, message, sent_us)
        if isinstance(message, Numbers):
            return self._take_numbers(bed, message, sent_us)
        if bed and _is_repeat(bed, message):
            raise RefusedError("the cuff reading is a repeat")
        try:
            return self._take_reading(bed, message, sent_us)
        finally:
            if bed := self._beds.get(message.bed):  # the reading may have admitted a patient
                bed.recent_readings = [*bed.recent_readings, _key_of(message)][-MAX_REMEMBERED_READINGS:]

    def _take_numbers(self, bed: Bed | None, numbers: Numbers, sent_us: int) -> Output:
        devices = bed.number_devices if bed else {}
        time_us, clock_fault = _date_numbers(bed, devices, numbers, sent_us)
        if time_us != numbers.reading.time_us:
            numbers = replace(numbers, reading=dataclasses.replace(numbers.reading, time_us=time_us))
        try:
            output = self._take_reading(bed, numbers, sent_us)
        finally:
            if bed := self._beds.get(numbers.bed):  # the numbers may have admitted a patient
                bed.number_devices = devices
                if clock_fault and not bed.is_empty:
                    bed.report_recurring_fault(sent_us, Kind.CLOCK_WRONG, clock_fault)
        return merge_outputs([output, bed.monitor.push()]) if bed and clock_fault else output

    def _take_reading(self, bed: Bed | None, message: Cuff | Numbers, sent_us: int) -> Output:
        """Take a cuff reading or numbers. Unlike a frame, they may arrive long after they were measured."""
        if message.from_bed:
            return self._take_forwarded(bed, message, sent_us)
        is_admitted_elsewhere = message.encounter and message.home_bed not in ("", message.bed)
        if bed is None and is_admitted_elsewhere:
            bed = empty_beds.new_bed(message.bed, self._settings, sent_us)  # to host the mismatch monitor
            self._beds[message.bed] = bed
        if bed and _predates_last_change(bed, _measured_us(message, sent_us)):
            return self._take_late_reading(bed, message, sent_us)
        return self._take_current(bed, message, sent_us)

    def _take_late_reading(self, bed: Bed, message: Cuff | Numbers, sent_us: int) -> Output:
        """Take a reading that was measured before the bed's last change of patient."""
        stay_then = _past_stay_at(bed, _measured_us(message, sent_us))
        encounter = message.encounter
        if stay_then and not encounter:
            encounter = stay_then.encounter

        if bed.holds(encounter):
            if stay_then is None or stay_then.encounter == encounter:
                return bed.apply(message, sent_us)
        else:
            named = replace(message, encounter=encounter)
            if home_bed := mismatch.home_bed_of(bed, named):
                return self._forward(named, home_bed)

        if not bed.is_empty:
            if isinstance(message, Cuff):
                bed.report_fault_at(sent_us, Kind.PATIENT_MISMATCH, READING_PREDATES_ADMISSION)
                raise RefusedError("the cuff reading is from before this patient's admission")
            if not _is_in_transit(bed, message, sent_us):
                bed.report_recurring_fault(sent_us, Kind.PATIENT_MISMATCH, NUMBERS_PREDATE_ADMISSION)
            raise RefusedError("the numbers are from before this patient's admission")
        is_new_patient = message.encounter and stay_then is None and bed.past_stay_of(encounter) is None
        if is_new_patient:
            return self._take_current(bed, message, sent_us)
        raise RefusedError(PATIENT_DISCHARGED)

    def _take_forwarded(self, bed: Bed | None, message: Values, sent_us: int) -> Output:
        """Take values that another bed has forwarded, because its device names this bed's patient."""
        if bed is None or not bed.holds(message.encounter):
            stay = bed.past_stay_of(message.encounter) if bed else None
            return self._forward(message, stay.moved_to if stay else "")
        if isinstance(message, Frame) and _had_frame_lately(bed.last_own_frame_us, sent_us):
            # The device at the patient's own bed is trusted first. The other bed has raised `patient_mismatch`.
            return empty_output()
        if not isinstance(message, Frame) and message.from_bed not in bed.forwarding_beds:
            bed.forwarding_beds.append(message.from_bed)
        return bed.apply(message, sent_us)

    def _forward(self, message: Values, to_bed: str) -> Output:
        """Send the values on to their patient's bed. Raises RefusedError if the patient has no other bed."""
        if to_bed in ("", message.bed):
            raise RefusedError(PATIENT_DISCHARGED)
        self._transfers.forwards.append(mismatch.forwarded(message, to_bed))
        return empty_output()

    def _take_current(self, bed: Bed | None, message: Values, sent_us: int) -> Output:
        """Take values that were measured on whoever is in the bed now, admitted or not."""
        if bed and not bed.is_empty and message.encounter in ("", bed.admission.encounter):
            return self._take_own(bed, message, sent_us)
        if bed and bed.is_empty and sent_us - bed.left_us < CLOCK_TOLERANCE_US:
            raise RefusedError("the patient has just left this bed")
        watcher = bed.mismatch_monitors.get(message.encounter) if bed else None
        had_signal_lately = watcher is not None and sent_us - watcher.last_signal_us < MAX_FLAT_US
        if _is_flat(message) and not had_signal_lately:  # a signal that has just gone flat may be an arrest
            return empty_output()
        if not message.encounter:
            return self._auto_admit(message, sent_us)
        if bed is None:
            return self._admit_named(message, None, sent_us)

        stay = bed.past_stay_of(message.encounter)
        may_be_occupant = bed.auto_admitted and stay is None  # the unnamed patient may be the one who is now named
        has_other_bed = bool(mismatch.home_bed_of(bed, message))
        if (bed.is_empty or may_be_occupant) and not has_other_bed:
            return self._admit_named(message, stay, sent_us)
        return self._take_mismatched(bed, message, sent_us)

    def _take_own(self, bed: Bed, message: Values, sent_us: int) -> Output:
        """Take values that name the bed's own patient, or that name nobody."""
        last_present_us = max(bed.monitor.reported_us, bed.standby_until_us)
        absence_us = min(_device_time_us(message), sent_us) - last_present_us
        if bed.auto_admitted and absence_us > MAX_ABSENCE_US and _has_stopped_sending(bed):
            return self._assume_new_patient(message, absence_us, sent_us)

        output = bed.apply(message, sent_us)
        if _is_flat(message):
            return output
        self._transfers.recall_forwarded(bed)
        source = message.source if isinstance(message, Numbers) else None
        closed = mismatch.close_idle(bed, sent_us, is_patient_confirmed=bool(message.encounter), numbers_source=source)
        return merge_outputs([output, closed])

    def _assume_new_patient(self, message: Values, absence_us: int, sent_us: int) -> Output:
        """Start afresh with signals that return after a long absence, and ask staff to check who is in the bed."""
        if _is_flat(message):
            return empty_output()
        output = self._auto_admit(message, sent_us)
        notice = NEW_PATIENT_ASSUMED.format(absence=format_duration(absence_us / SECOND_US))
        return merge_outputs([output, self._beds[message.bed].raise_mismatch_notice(notice)])

    def _auto_admit(self, message: Values, sent_us: int) -> Output:
        """Admit an unnamed patient, and give them the values."""
        admitted = self._transfers.auto_admit(message.bed, _measured_us(message, sent_us), sent_us)
        return merge_outputs([admitted, self._beds[message.bed].apply(message, sent_us)])

    def _admit_named(self, message: Values, stay: PastStay | None, sent_us: int) -> Output:
        """Admit the patient whom the values name, since nobody else is known to be in the bed.

        `stay` is that patient's past stay in this bed, if they have had one.
        """
        earliest_us = stay.admitted_us + 1 if stay else 0  # an earlier admission would be refused as a repeat
        start_us = max(_measured_us(message, sent_us), earliest_us)
        outputs = [self._transfers.admit(Admit(message.bed, message.encounter, start_us), sent_us)]
        bed = self._beds[message.bed]
        outputs.append(bed.apply(message, sent_us))
        if stay:
            outputs.append(bed.raise_mismatch_notice(STILL_SENDING))
        return merge_outputs(outputs)

    def _take_mismatched(self, bed: Bed, message: Values, sent_us: int) -> Output:
        """Give the values to a mismatch monitor, and forward them to their patient's bed if that is known."""
        output = mismatch.watch(bed, message, self._settings, _measured_us(message, sent_us), sent_us)
        # `patient_mismatch` explains why the bed's own patient has no values, so no silence or lost signal is raised.
        # But numbers do not explain why waveforms have stopped, since those may come from another device.
        if not (isinstance(message, Numbers) and bed.has_waveforms):
            bed.message_count += 1
            bed.monitor.excuse_gap(sent_us - bed.lag_us + CLOCK_TOLERANCE_US)
        watcher = bed.mismatch_monitors[message.encounter]
        if not _is_flat(message):
            watcher.last_signal_us = sent_us
        if watcher.home_bed:
            self._forward(message, watcher.home_bed)
        if bed.is_empty or _had_frame_lately(bed.last_frame_us, sent_us):
            return output
        # The bed's own waveforms have stopped, so its own patient's readings must not wait for them.
        return merge_outputs([output, bed.monitor.flush()])
