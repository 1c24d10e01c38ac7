"""Admissions, discharges and moves: who is in which bed, and how a patient's state follows them to another.

Two beds may have different workers, which share nothing. So a move is three messages on the beds' own inputs:

1. `Admit`, to the new bed, names the old one. The patient is monitored from then on, at first without their history.
2. `Release`, from the new bed to the old, ends the stay there.
3. `Handover`, from the old bed to the new, brings the baselines, limits and open alerts.

Staff send a `Move` to the old bed, which sends the `Admit`. So the patient is always in one of the two beds.
For a `Swap` the old bed sends an `Exchange`, which the other bed answers with an `Admit` of its own patient.

Any of these messages may be repeated, or be overtaken by a later move. So a bed remembers its last few stays.
"""

from hashlib import blake2s

from msgspec.structs import replace

from wardflow.devices.messages import Admit, Exchange, Handover, Message, Move, Recall, Release, Swap
from wardflow.models import AlertEvent, MonitorSettings, Output
from wardflow.models.alarms.book import LEFT_THE_BED
from wardflow.models.alarms.kinds import about
from wardflow.models.inputs import SECOND_US
from wardflow.models.outputs import URGENCY
from wardflow.streams.beds import empty_beds, mismatch
from wardflow.streams.beds.bed import Bed, PastStay, empty_output, merge_outputs
from wardflow.streams.beds.intake import MAX_SKEW_US, RefusedError

MAX_PAST_STAYS = 4
MAX_HANDOVER_STATES = 2  # only the latest stays keep theirs, to keep checkpoints small
DISCARDED_STATE = b"forgotten"  # no monitor can read this, so the next bed reports that the limits are lost
DISPLACED_TIMEOUT_US = 10 * SECOND_US  # the two halves of a swap arrive well within this

PATIENT_DISPLACED = (
    "A patient was moved into this bed while its previous patient had an open alert ({title}). "
    "The previous patient is now in no bed, and is not being monitored. Find them and admit them."
)
ALERT_BEFORE_ADMISSION = (
    "This bed had an open alert ({title}) just before this admission, from values that named no patient. "
    "Those values may be this patient's, so check the patient and measure again."
)


class Transfers:
    """Changes who is in each of `beds`. The messages that it writes for other beds are added to `forwards`."""

    def __init__(self, beds: dict[str, Bed], settings: MonitorSettings) -> None:
        self._beds = beds
        self._settings = settings
        self.forwards: list[Message] = []

    def admit(self, admission: Admit, sent_us: int) -> Output:
        """Put a patient in a bed, ending the stay of whoever was there. For a move, ask the old bed to hand over."""
        previous = self._beds.get(admission.bed)
        is_move = admission.from_bed not in ("", admission.bed)
        if previous and previous.holds(admission.encounter):
            if is_move and admission.time_us > previous.admission.time_us:
                # The patient has come back before this bed heard that they had left.
                previous.admission = admission
                self._request_handover(admission)
            return empty_output()
        past_stay = previous.past_stay_of(admission.encounter) if previous else None
        if past_stay and admission.time_us <= past_stay.admitted_us:
            raise RefusedError("the admission is a repeat of an earlier one")
        # Readmitting a patient to the same bed undoes a mistaken discharge, so they get their state back.
        restored_state = past_stay.handover_state if past_stay and not is_move else b""

        is_dated_in_future = admission.time_us > sent_us + MAX_SKEW_US
        start_us = sent_us if is_dated_in_future else admission.time_us
        output = self._change_patient(admission, start_us, sent_us)
        bed = self._beds[admission.bed]
        bed.awaiting_handover = is_move
        if previous and not previous.is_empty:
            output = merge_outputs([output, _follow_up_ended_alert(bed, previous, output, is_move, sent_us)])
        if is_move:
            self._request_handover(admission)
        try:
            return merge_outputs([output, bed.take_over(restored_state)])
        except RefusedError:  # the admission still counts, and an alert says what was lost
            return merge_outputs([output, bed.monitor.push()])

    def auto_admit(self, bed_name: str, start_us: int, sent_us: int) -> Output:
        """Begin monitoring a bed to which nobody has admitted a patient, under an encounter that a replay repeats."""
        encounter = blake2s(f"{bed_name}\n{start_us}".encode(), digest_size=8).hexdigest()
        output = self._change_patient(Admit(bed_name, encounter, start_us), start_us, sent_us)
        self._beds[bed_name].auto_admitted = True
        return output

    def discharge(self, bed: Bed, sent_us: int) -> Output:
        left_us = max(sent_us, 1)  # 0 would mean that the bed is occupied
        return self._change_patient(bed.admission, bed.monitor.reported_us, sent_us, left_us)

    def start_move(self, bed: Bed, action: Move | Swap, sent_us: int) -> Output:
        """Ask the other bed to admit this bed's patient. The patient stays here until that bed sends a `Release`."""
        bed.refuse_repeat(action.request)
        if isinstance(action, Swap):
            self.forwards.append(Exchange(action.with_bed, _admission_to(action.with_bed, bed, action.by, sent_us)))
        elif action.to_bed != action.bed:
            self.forwards.append(_admission_to(action.to_bed, bed, action.by, sent_us))
        return empty_output()

    def exchange(self, exchange: Exchange, sent_us: int) -> Output:
        """Do this bed's half of a swap: admit the other bed's patient, and send this bed's patient there."""
        previous = self._beds.get(exchange.bed)
        admission = exchange.admission
        output = self.admit(admission, sent_us)
        has_changed_patient = previous is not self._beds[exchange.bed]
        if previous and not previous.is_empty and has_changed_patient:
            self.forwards.append(_admission_to(admission.from_bed, previous, admission.by, sent_us))
        return output

    def check_displaced(self, bed: Bed, sent_us: int) -> Output:
        """Raise an alert if a move displaced a patient with an open alert, and no other bed has admitted them since."""
        if not 0 < bed.displaced_deadline_us <= sent_us:
            return empty_output()
        alert = bed.displaced_alert
        bed.displaced_alert = None
        bed.displaced_deadline_us = 0
        if alert is None or bed.past_stays[-1].moved_to:
            return empty_output()
        return bed.raise_mismatch_notice(PATIENT_DISPLACED.format(title=about(alert.kind).title), alert.priority)

    def recall_forwarded(self, bed: Bed) -> None:
        """Tell the beds that have forwarded this patient's readings that they can stop alarming for them."""
        self.forwards += [Recall(name, bed.admission.encounter) for name in bed.forwarding_beds]
        bed.forwarding_beds = []

    def release(self, release: Release, sent_us: int) -> Output:
        """End the stay of a patient whom another bed has admitted, and answer that bed with a `Handover`."""
        bed = self._beds.get(release.bed)
        if bed is None:
            self._hand_over(release, b"")
            return empty_output()
        output = empty_output()
        if bed.holds(release.encounter) and bed.admission.time_us < release.time_us:
            output = self.discharge(bed, sent_us)  # the emptied `Bed` shares its stays and mismatch monitors with `bed`
        stay = bed.past_stay_of(release.encounter)
        if stay is None:
            self.forwards += mismatch.assign_home_bed(bed, release)
            self._hand_over(release, b"")
            return output

        is_latest_move = release.time_us > max(stay.admitted_us, stay.moved_us)
        if is_latest_move:
            earlier_destination = stay.moved_to
            stay.moved_to = release.to_bed
            stay.moved_us = release.time_us
            if earlier_destination:
                # Whoever made this move had not heard of an earlier one. The bed that has the patient must answer.
                self.forwards.append(replace(release, bed=earlier_destination))
                return output
            # A mismatch monitor for this patient would be muted, having taken them to be discharged.
            output = merge_outputs([output, mismatch.close(bed, release.encounter, sent_us)])
        if stay.awaiting_handover:
            stay.pending_release = release
        else:
            self._hand_over(release, stay.handover_state or DISCARDED_STATE)
        return output

    def receive_handover(self, handover: Handover) -> Output:
        """Give a moved patient's state to their new monitor, or pass it on if they have already moved again."""
        bed = self._beds.get(handover.bed)
        if bed is None:
            return empty_output()
        is_for_present_stay = bed.holds(handover.encounter) and bed.admission.time_us == handover.time_us
        if is_for_present_stay and bed.awaiting_handover:
            bed.awaiting_handover = False
            return bed.take_over(handover.state)
        stay = bed.past_stay_of(handover.encounter)
        if stay and stay.awaiting_handover and stay.admitted_us == handover.time_us:
            stay.awaiting_handover = False
            stay.handover_state = handover.state or stay.handover_state
            if stay.pending_release:
                self._hand_over(stay.pending_release, stay.handover_state)
        return empty_output()

    def _request_handover(self, admission: Admit) -> None:
        self.forwards.append(Release(admission.from_bed, admission.encounter, admission.bed, admission.time_us))

    def _hand_over(self, release: Release, state: bytes) -> None:
        self.forwards.append(Handover(release.to_bed, release.encounter, release.time_us, state))

    def _change_patient(self, admission: Admit, start_us: int, sent_us: int, left_us: int = 0) -> Output:
        """Replace a bed's `Bed` with a new one, which is empty if `left_us` is given, and end the previous stay."""
        previous = self._beds.get(admission.bed)
        # The new stay begins first, so that no failure in ending the old stay can leave its monitor in the bed.
        bed = Bed.admit(admission, self._settings, start_us, left_us)
        self._beds[admission.bed] = bed
        if previous is None:
            return empty_output()
        bed.past_stays = previous.past_stays
        bed.message_count = previous.message_count + 1
        bed.mismatch_monitors = previous.mismatch_monitors
        bed.recent_readings = previous.recent_readings
        bed.recent_requests = previous.recent_requests
        bed.number_devices = previous.number_devices
        if not previous.intake.devices:
            bed.numbers_timeout_s = previous.number_streams.timeout_s or previous.numbers_timeout_s

        closed_own = mismatch.close_on_admission(bed, sent_us)
        closed_idle = mismatch.close_idle(bed, sent_us, is_patient_confirmed=False)
        self.recall_forwarded(previous)
        if previous.is_empty:
            return merge_outputs([empty_beds.end_problems(previous), closed_own, closed_idle])
        flushed = merge_outputs([previous.flush(), previous.monitor.flush()])
        _remember_stay(bed, previous, left_us=left_us or start_us)
        return merge_outputs([flushed, previous.monitor.discharge(), closed_own, closed_idle])


def _remember_stay(bed: Bed, previous: Bed, left_us: int) -> None:
    """Add the stay of the patient in `previous` to the bed's past stays, and forget the oldest."""
    stay = PastStay(
        encounter=previous.admission.encounter,
        admitted_us=previous.admission.time_us,
        handover_state=previous.monitor.handover(),
        awaiting_handover=previous.awaiting_handover,
        left_us=left_us,
    )
    bed.past_stays.append(stay)
    del bed.past_stays[:-MAX_PAST_STAYS]
    for old_stay in bed.past_stays[:-MAX_HANDOVER_STATES]:
        old_stay.handover_state = b""


def _follow_up_ended_alert(bed: Bed, previous: Bed, output: Output, is_move: bool, sent_us: int) -> Output:
    """Keep an admission from silently ending a physiological alert. `output` holds the previous stay's last events."""
    alert = _worst_ended_alert(output, previous.admission.encounter)
    if alert is None:
        return empty_output()
    if is_move:
        # In a swap, another bed is about to admit the displaced patient. `check_displaced` looks again later.
        bed.displaced_deadline_us = sent_us + DISPLACED_TIMEOUT_US
        bed.displaced_alert = alert
    elif previous.auto_admitted:
        # The admission has probably been entered after its patient arrived, so the alert was probably theirs.
        bed.monitor.set_time(sent_us)
        return bed.raise_mismatch_notice(ALERT_BEFORE_ADMISSION.format(title=about(alert.kind).title), alert.priority)
    return empty_output()


def _worst_ended_alert(output: Output, encounter: str) -> AlertEvent | None:
    """Return the most urgent of the physiological alerts that ended because that patient left the bed."""
    ends = [event for event in output.alerts if event.encounter == encounter and event.message == LEFT_THE_BED]
    physiological = [event for event in ends if event.category == "physiological"]
    return max(physiological, key=lambda event: URGENCY[event.priority], default=None)


def _admission_to(to_bed: str, bed: Bed, by: str, sent_us: int) -> Admit:
    """Return the admission that moves the patient in `bed` to the bed named `to_bed`."""
    present = bed.admission
    time_us = max(sent_us, present.time_us + 1)  # a move must be dated after the admission that it ends
    return Admit(to_bed, present.encounter, time_us, present.simulated, from_bed=present.bed, by=by)
