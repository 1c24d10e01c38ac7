"""The step that the Kafka worker and the single process share: apply a message, answer it, and count it.

Those two drivers differ only in where a message comes from, and in where they put the `Result`.
"""

from collections.abc import Callable, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from wardflow.devices.encoding import MessageError, encode
from wardflow.devices.messages import Acknowledge, Action, Admit, Discharge, Frame, Message, Retire, SetLimits
from wardflow.models import AlertEvent, Role, Vitals
from wardflow.models.outputs import to_datetime
from wardflow.streams import metrics
from wardflow.streams.beds.bed import Bed
from wardflow.streams.beds.bed_set import ENGINE, BedSet, Outcome, Refusal
from wardflow.streams.events import ActionEvent

_NOT_DETAILS = ("request", "type", "bed", "by", "encounter")  # an action event has a field of its own for each


class Result(msgspec.Struct):
    """What a driver must publish for one message. The action comes first, since it may admit the patient."""

    action: ActionEvent | None
    vitals: list[Vitals]
    alerts: list[AlertEvent]
    forwards: Sequence[Message]  # each goes at the end of the input of the bed that it names
    refusal: Refusal | None
    channel_owners: Mapping[Role, str]  # the device that the bed's monitor now reads for each channel, for the board


class Processor:
    def __init__(self, bed_set: BedSet, new_event_id: Callable[[], str]) -> None:
        """`new_event_id` returns an id for the action event of the message that is being processed."""
        self._bed_set = bed_set
        self._new_event_id = new_event_id

    def process(self, message: Message, sent_us: int, received_at: float) -> Result:
        """Apply a message that was stored at `sent_us`.

        `received_at` is that moment by the real clock, in seconds since 1970. The two differ in a demo.
        """
        before = self._bed_set.beds.get(message.bed)
        outcome = self._bed_set.apply(message, sent_us)
        after = self._bed_set.beds.get(message.bed)
        if outcome.forwards:
            outcome = _without_oversized_forwards(outcome)
        is_frame = type(message) is Frame
        metrics.count(outcome, is_frame, received_at)

        action = None
        if not is_frame and isinstance(message, Action):
            action = self._action_event(message, after, sent_us, outcome.refusal)
        elif after is not before and (implied := _implied_action(before, after)):
            action = self._action_event(implied, after, sent_us, refusal=None)
        owners = after.intake.channel_owners if after else {}
        return Result(action, outcome.vitals, outcome.alerts, outcome.forwards, outcome.refusal, owners)

    def refuse_malformed(self, reason: str) -> Result:
        """Return the result of input that is not a valid message, and count it."""
        refusal = Refusal("malformed", reason)
        metrics.REJECTED.labels(refusal.cause).inc()
        return Result(None, [], [], (), refusal, {})

    def _action_event(self, action: Action, bed: Bed | None, sent_us: int, refusal: Refusal | None) -> ActionEvent:
        """Describe what came of an action. `bed` is the bed as the action has left it."""
        fields = msgspec.to_builtins(action)
        details = {name: value for name, value in fields.items() if name not in _NOT_DETAILS}
        if bed and not refusal:
            if isinstance(action, Admit | SetLimits):
                details["limits"] = msgspec.to_builtins(bed.monitor.limits)  # all of them, not only those that changed
            elif isinstance(action, Retire):
                details["cuff_only"] = bed.monitor.is_cuff_only
        if isinstance(action, Acknowledge) and not (bed and bed.has_open_alert(action.alert_id)):
            details["ended"] = True
        return ActionEvent(
            id=self._new_event_id(),
            request=action.request,
            action=fields["type"],
            bed=action.bed,
            encounter=bed.admission.encounter if bed else None,
            by=action.by,
            time=to_datetime(sent_us),
            details=details,
            refused=refusal.reason if refusal else None,
        )


def _implied_action(before: Bed | None, after: Bed | None) -> Admit | Discharge | None:
    """Return the action that describes a change of patient that no action asked this bed for.

    Signals from an empty bed admit a patient, for example, and a move to another bed discharges one.
    """
    if after is None:
        return None  # an empty bed has been forgotten
    if not after.is_empty:
        return replace(after.admission, by=after.admission.by or ENGINE)
    if before is None:
        return None  # an empty bed has been added, to host a mismatch monitor or a problem's alert
    return Discharge(after.admission.bed, by=ENGINE)


def _without_oversized_forwards(outcome: Outcome) -> Outcome:
    """Turn a forward that is too large to send into a refusal. Forwarding adds a few bytes to a frame."""
    forwards = []
    refusal = outcome.refusal
    for message in outcome.forwards:
        try:
            encode(message)
        except MessageError as error:
            refusal = Refusal("refused", f"the values cannot be forwarded to their patient's bed: {error}")
        else:
            forwards.append(message)
    return outcome._replace(forwards=forwards, refusal=refusal)
