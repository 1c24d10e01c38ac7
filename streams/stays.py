"""Who lies in which bed, and how what is known of a patient follows them to another.

Two beds may have different workers, which share nothing, so a move is three messages on the beds' own inputs:

1. `Admit`, to the new bed, names the old one. The patient is watched from then on, for now as a stranger.
2. `Release`, from the new bed to the old, ends the stay there.
3. `Handover`, from the old bed to the new, brings the baselines, limits and open alerts.

Any of them may be repeated, or be overtaken by a later move. So a bed remembers its last few stays.
"""

from hashlib import blake2s

from wardflow.devices.messages import Admit, Cuff, Frame, Handover, Message, Release
from wardflow.models import MonitorSettings, Output
from wardflow.models.signals import SECOND_US
from wardflow.streams.bed import Bed, Stay, joined, nothing
from wardflow.streams.intake import SKEW_US, RefusedError, is_absurd

REMEMBERED_STAYS = 4
KEPT_STATES = 2


def began_us(message: Frame | Cuff) -> int:
    return message.start_us if isinstance(message, Frame) else message.reading.time_us


class Stays:
    """`posts` gathers the messages for other beds."""

    def __init__(self, beds: dict[str, Bed], settings: MonitorSettings) -> None:
        self._beds, self._settings = beds, settings
        self.posts: list[Message] = []

    def admit(self, admission: Admit, sent_us: int) -> Output:
        before, moved = self._beds.get(admission.bed), admission.from_bed not in ("", admission.bed)
        release = Release(admission.from_bed, admission.encounter, admission.bed, admission.time_us) if moved else None
        if before and before.holds(admission.encounter):
            if release and admission.time_us > before.admission.time_us:  # back, before they were known to have left
                before.admission = admission
                self.posts.append(release)
            return nothing()
        last = before.stay_of(admission.encounter) if before else None
        if last and admission.time_us <= last.time_us:
            raise RefusedError("the admission is a repeat of an earlier one")
        kept = last.state if last and not moved else b""  # a discharge that was a mistake
        ended = self._change(admission, sent_us if admission.time_us > sent_us + SKEW_US else admission.time_us)
        bed = self._beds[admission.bed]
        bed.awaiting = moved
        self.posts += [release] if release else []
        return joined([ended, bed.take_over(kept)])

    def admit_stranger(self, message: Frame | Cuff, sent_us: int) -> Output:
        """Signals from a bed that nobody admitted are watched all the same, under an id that replay repeats."""
        start_us = sent_us - SECOND_US if is_absurd(began_us(message), sent_us) else began_us(message)
        encounter = blake2s(f"{message.bed}\n{start_us}".encode(), digest_size=8).hexdigest()
        ended = self._change(Admit(message.bed, encounter, start_us), start_us)
        self._beds[message.bed].is_stranger = True
        return ended

    def discharge(self, bed: Bed, sent_us: int) -> Output:
        return self._change(bed.admission, bed.monitor.reported_us, left_us=max(sent_us, 1))

    def release(self, release: Release, sent_us: int) -> Output:
        bed, ended = self._beds.get(release.bed), nothing()
        if bed and bed.holds(release.encounter) and bed.admission.time_us < release.time_us:
            ended = self.discharge(bed, sent_us)
        stay = bed.stay_of(release.encounter) if bed else None
        if stay and stay.awaiting:
            stay.owed = release
        else:
            self._hand_over(release, stay.state if stay else b"")
        return ended

    def receive(self, handover: Handover) -> Output:
        if (bed := self._beds.get(handover.bed)) is None:
            return nothing()
        if bed.holds(handover.encounter) and bed.awaiting and bed.admission.time_us == handover.time_us:
            bed.awaiting = False
            return bed.take_over(handover.state)
        stay = bed.stay_of(handover.encounter)
        if stay and stay.awaiting and stay.time_us == handover.time_us:  # they have moved on already
            stay.awaiting, stay.state = False, handover.state or stay.state
            if stay.owed:
                self._hand_over(stay.owed, stay.state)
        return nothing()

    def _hand_over(self, release: Release, state: bytes) -> None:
        self.posts.append(Handover(release.to_bed, release.encounter, release.time_us, state))

    def _change(self, admission: Admit, start_us: int, left_us: int = 0) -> Output:
        """The new stay begins first, so that no fault in ending the old one can leave its monitor in the bed."""
        before = self._beds.get(admission.bed)
        bed = self._beds[admission.bed] = Bed.admit(admission, self._settings, start_us, left_us)
        if before is None:
            return nothing()
        bed.earlier, bed.heard = before.earlier, before.heard + 1
        if before.left_us:
            return nothing()
        flushed, old = before.flush(), before.admission
        bed.earlier.append(Stay(old.encounter, old.time_us, before.monitor.handover(), before.awaiting))
        del bed.earlier[:-REMEMBERED_STAYS]
        for stay in bed.earlier[:-KEPT_STATES]:
            stay.state = b""
        return joined([flushed, before.monitor.discharge()])
