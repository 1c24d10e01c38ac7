"""The messages on a bed's input. `encoding.py` turns them into bytes and back.

A message is stored under its class's name in lower case, so these classes and their fields cannot be renamed.
"""

from dataclasses import asdict, replace
from operator import attrgetter
from typing import TypeAlias

import msgspec
from msgspec import Struct

from wardflow.models import CuffReading, Limits, NumberReading, Waveform
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import SECOND_US, Retirable, check_time
from wardflow.models.measurements import Consciousness
from wardflow.models.settings import check_baseline, check_radius

MAX_CHANNELS = 16
MAX_FRAME_S = 60.0
MAX_NAME_LENGTH = 64
MAX_PAUSE_S = 3600
MAX_STANDBY_MINUTES = 24 * 60
LIMIT_NAMES = tuple(asdict(Limits()))
PRESSURE_LIMITS = ("hypotension_mmhg", "drop_percent")
USUAL_SPO2_LIMITS = {1: Limits().spo2_low_percent, 2: 85.0}  # by NEWS2's scale; scale 2 has a target of 88 to 92%
MAX_PROBLEM_TEXT = 400
PROBLEM_KINDS = (Kind.CLOCK_WRONG, Kind.CUFF_FAILED, Kind.INPUT_UNUSED, Kind.PATIENT_MISMATCH)
REPLAY_SOURCE = "replay"  # the source of a recording's messages, whose alerts keep the recording's own times
_START_US = attrgetter("start_us")
_END_US = attrgetter("end_us")


def check_name(what: str, name: str) -> None:
    """Raise ValueError unless `name` is a valid bed, device or similar name. `what` says which, for the error."""
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable() or name != name.strip():
        raise ValueError(f"the {what} needs 1 to {MAX_NAME_LENGTH} printable characters, with no space at either end")


def _check_optional_name(what: str, name: str | None) -> None:
    if name:
        check_name(what, name)


class _Message(Struct, tag=str.lower, frozen=True):
    """What every message has.

    Attributes:
        bed: The bed's name. Like every name in a message, it has 1 to 64 printable characters.
    """

    bed: str

    def __post_init__(self) -> None:
        check_name("bed", self.bed)


class Frame(_Message, frozen=True):
    """About a second of samples from all the channels of one device.

    Attributes:
        source: The device's name.
        sequence: The frame's number, which rises by one with each of that device's frames.
        waveforms: From 1 to 16 waveforms, each of at most 60 s.
        encounter: The stay of the patient whom the device names, or "" if it names nobody.
        from_bed: Leave it empty. A worker sets it when it forwards the frame to that patient's own bed.

    Raises:
        ValueError: A name, the sequence number or the size of the waveforms is out of range.

    Example:
        >>> import numpy as np
        >>> from wardflow.devices import Frame
        >>> from wardflow.models import Waveform
        >>> ppg = Waveform("ppg", 1_700_000_000_000_000, 125.0, np.zeros(125))
        >>> frame = Frame("bed 4", "oximeter", 0, (ppg,))
        >>> frame.end_us - frame.start_us
        1000000
    """

    source: str
    sequence: int
    waveforms: tuple[Waveform, ...]
    encounter: str = ""
    from_bed: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("source", self.source)
        if self.encounter:
            check_name("encounter", self.encounter)
        if self.from_bed:
            check_name("last bed", self.from_bed)
        if not 0 <= self.sequence < 2**62:
            raise ValueError(f"the sequence number {self.sequence} is out of range")
        if not 0 < len(self.waveforms) <= MAX_CHANNELS:
            raise ValueError(f"a frame holds 1 to {MAX_CHANNELS} waveforms, not {len(self.waveforms)}")
        for waveform in self.waveforms:
            if not 0 < len(waveform.samples) <= MAX_FRAME_S * waveform.rate_hz + 1:
                raise ValueError(f"a waveform in a frame holds from one sample to {MAX_FRAME_S:g} s")

    @property
    def start_us(self) -> int:
        """The time of the earliest sample, in microseconds since 1970."""
        start_us: int = min(map(_START_US, self.waveforms))
        return start_us

    @property
    def end_us(self) -> int:
        """The time at which the last waveform ends, in microseconds since 1970."""
        end_us: int = max(map(_END_US, self.waveforms))
        return end_us


class Cuff(_Message, frozen=True):
    """One finished reading from a blood-pressure cuff.

    Attributes:
        reading: The pressures, and when they were measured.
        source: The device's name, if it also sends frames. The reading is then taken to share those frames' clock.
        encounter: The stay of the patient whom the device names, or "" if it names nobody.
        home_bed: The bed to which that patient is admitted, if it is known to be another bed.
        from_bed: Leave it empty. A worker sets it when it forwards the reading to that patient's own bed.

    Example:
        >>> from wardflow.devices import Cuff
        >>> from wardflow.models import CuffReading
        >>> Cuff("bed 4", CuffReading(1_700_000_000_000_000, 120, 80, 93)).reading.mean_mmhg
        93
    """

    reading: CuffReading
    source: str = ""
    encounter: str = ""
    home_bed: str = ""
    from_bed: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_optional_name("encounter", self.encounter)
        _check_optional_name("own bed", self.home_bed)
        _check_optional_name("last bed", self.from_bed)


class Numbers(_Message, frozen=True):
    """Numbers from a bedside monitor, such as the pulse rate and oxygen saturation.

    Attributes:
        reading: The numbers, and when they were measured.
        source: The device's name. If it also sends frames, the reading is taken to share their clock.
        encounter: The stay of the patient whom the device names, or "" if it names nobody.
        home_bed: The bed to which that patient is admitted, if it is known to be another bed.
        from_bed: Leave it empty. A worker sets it when it forwards the reading to that patient's own bed.

    Example:
        >>> from wardflow.devices import Numbers
        >>> from wardflow.models import NumberReading
        >>> Numbers("bed 4", NumberReading(1_700_000_000_000_000, {"spo2_percent": 96})).reading.values
        {'spo2_percent': 96.0}
    """

    reading: NumberReading
    source: str = ""
    encounter: str = ""
    home_bed: str = ""
    from_bed: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_optional_name("source", self.source)
        _check_optional_name("encounter", self.encounter)
        _check_optional_name("own bed", self.home_bed)
        _check_optional_name("last bed", self.from_bed)


class Problem(_Message, frozen=True):
    """A gateway reports that it could not use something that it received for this bed. This raises an alert."""

    kind: str
    message: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in PROBLEM_KINDS:
            raise ValueError(f"a problem's kind must be one of {', '.join(PROBLEM_KINDS)}")
        if not 0 < len(self.message) <= MAX_PROBLEM_TEXT or not self.message.isprintable():
            raise ValueError(f"a problem's message needs 1 to {MAX_PROBLEM_TEXT} printable characters")


class _Action(_Message, frozen=True, kw_only=True):
    """Something that a person or a system does to a bed.

    Attributes:
        by: Who does it, for the audit trail.
        request: An id of the sender's choice. The actions topic repeats it with the action's result.
    """

    by: str = ""
    request: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_optional_name("name", self.by)
        _check_optional_name("request", self.request)
        _check_optional_name("encounter", getattr(self, "encounter", None))


class Admit(_Action, frozen=True):
    """Admit a patient to the bed.

    Attributes:
        encounter: An opaque id for this stay. It must never be a name or a patient number.
        time_us: The time of admission, in microseconds since 1970.
        simulated: Whether to mark all of this stay's vitals and alerts as simulated.
        from_bed: For a transfer, the bed that the patient leaves. `time_us` must be later than their admission there.

    Example:
        >>> from wardflow.devices import Admit
        >>> Admit("bed 4", "stay-1", 1_700_000_000_000_000, by="admissions").encounter
        'stay-1'
    """

    encounter: str
    time_us: int
    simulated: bool = False
    from_bed: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("encounter", self.encounter)
        _check_optional_name("last bed", self.from_bed)
        check_time(self.time_us)


class Discharge(_Action, frozen=True):
    """End the patient's stay, and with it all their alerts.

    Attributes:
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    encounter: str | None = None


class SetLimits(_Action, frozen=True, tag="set_limits"):
    """Change some of the patient's alert limits, and keep the others.

    A change of `spo2_scale` also moves `spo2_low_percent` between 90 and 85, unless staff have chosen another value.

    Attributes:
        limits: The new values.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
        given: The names of the limits to set. If it is empty, both pressure limits are set (`hypotension_mmhg` and
            `drop_percent`), and so is any other limit whose new value is not its default.

    Example:
        >>> from wardflow.devices import SetLimits
        >>> from wardflow.models import Limits
        >>> message = SetLimits("bed 4", Limits(hypotension_mmhg=70), given=("hypotension_mmhg",))
        >>> limits = message.applied_to(Limits(drop_percent=20))
        >>> limits.hypotension_mmhg, limits.drop_percent
        (70, 20)
    """

    limits: Limits
    encounter: str | None = None
    given: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not set(self.given) <= set(LIMIT_NAMES):
            raise ValueError(f"the limits are {', '.join(LIMIT_NAMES)}")

    def applied_to(self, present: Limits) -> Limits:
        """Work out the patient's limits after this message.

        Args:
            present: The patient's limits before it.

        Returns:
            `present`, with the limits that this message sets replaced.
        """
        wanted = asdict(self.limits)
        defaults = asdict(Limits())
        implied = [name for name in LIMIT_NAMES if name in PRESSURE_LIMITS or wanted[name] != defaults[name]]
        changes = {name: wanted[name] for name in self.given or implied}
        has_usual_spo2_limit = present.spo2_low_percent == USUAL_SPO2_LIMITS[present.spo2_scale]
        if "spo2_scale" in changes and has_usual_spo2_limit:
            changes.setdefault("spo2_low_percent", USUAL_SPO2_LIMITS[self.limits.spo2_scale])
        return replace(present, **changes)


class SetBaseline(_Action, frozen=True, tag="set_baseline"):
    """Set the mean pressure from which a fall is measured, or have every baseline learnt again.

    Attributes:
        mean_mmhg: The baseline's mean arterial pressure. With None, the monitor learns every baseline again.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    mean_mmhg: float | None = None
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mean_mmhg is not None:
            check_baseline(self.mean_mmhg)


class SetRadius(_Action, frozen=True, tag="set_radius"):
    """Give the artery's radius, so that the ring's radius and resistance are reported in units as well as ratios.

    Attributes:
        radius_mm: The radius at baseline, from an outside measurement such as ultrasound.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    radius_mm: float
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_radius(self.radius_mm)


class Observe(_Action, frozen=True):
    """Enter observations that a person has just made.

    Attributes:
        values: Each number under the name of its column, as in `NumberReading`. Pressures are a cuff's.
        on_oxygen: Whether the patient is being given oxygen.
        consciousness: `alert`, `confused`, `voice`, `pain` or `unresponsive`.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.

    Example:
        >>> from wardflow.devices import Observe
        >>> Observe("bed 4", {"temperature_c": 38.4}, consciousness="alert").reading_at(0).by_hand
        True
    """

    values: dict[str, float] = {}
    on_oxygen: bool | None = None
    consciousness: Consciousness | None = None
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.reading_at(0)  # raises ValueError for an impossible value

    def reading_at(self, time_us: int) -> NumberReading:
        """Date the observations.

        Args:
            time_us: When they were made, in microseconds since 1970.

        Returns:
            The reading to give to the patient's monitor.
        """
        return NumberReading(time_us, self.values, self.on_oxygen, self.consciousness, by_hand=True)


class Acknowledge(_Action, frozen=True):
    """Record that someone has seen an alert. `by` is required.

    Attributes:
        alert_id: The `alert_id` of the alert's events.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    alert_id: str
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("alert's id", self.alert_id)
        check_name("name of whoever acknowledges", self.by)


class Pause(_Action, frozen=True):
    """Pause the patient's alerts, or end a pause. Urgent alerts still sound: see `Monitor.pause`.

    Attributes:
        seconds: The length of the pause, up to 3,600. With 0, the present pause ends.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    seconds: int
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.seconds <= MAX_PAUSE_S:
            raise ValueError(f"a pause lasts at most {MAX_PAUSE_S} s, not {self.seconds}")


class Standby(_Action, frozen=True):
    """Put the bed in standby while the patient is away from their sensors. No alert sounds meanwhile.

    Attributes:
        minutes: How long the patient will be away, up to 1,440.
        location: Where the patient is, to be shown on the board.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    minutes: float
    location: str = ""
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.minutes <= MAX_STANDBY_MINUTES:
            raise ValueError(f"a standby lasts over 0 and at most {MAX_STANDBY_MINUTES} minutes, not {self.minutes:g}")
        if self.location:
            check_name("location", self.location)

    @property
    def length_us(self) -> int:
        """The length of the standby, in microseconds."""
        return round(self.minutes * 60 * SECOND_US)


class Resume(_Action, frozen=True):
    """End a standby. A worker also writes this message, for the record, when a standby has ended by itself.

    Attributes:
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    encounter: str | None = None


class Retire(_Action, frozen=True):
    """Say that a sensor has been removed on purpose, so that its absence raises no alert.

    Attributes:
        role: The sensor's role, such as "radial" or "cuff". With "monitor", the numbers that have stopped coming
            are no longer expected.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    role: Retirable
    encounter: str | None = None


class Move(_Action, frozen=True):
    """Move this bed's patient to another bed. A patient who is in that bed already is discharged.

    Attributes:
        to_bed: The patient's next bed.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    to_bed: str
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("next bed", self.to_bed)


class Swap(_Action, frozen=True):
    """Exchange this bed's patient with the patient in another bed. If that bed is empty, this is a move.

    Attributes:
        with_bed: The other bed.
        encounter: The stay that is meant. Give it where it is known, so that a repeat cannot affect the next patient.
    """

    with_bed: str
    encounter: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("other bed", self.with_bed)
        if self.with_bed == self.bed:
            raise ValueError("a bed cannot be swapped with itself")


class Exchange(_Message, frozen=True):
    """A worker's second step of a `Swap`: admit this patient, and move the present one to the bed just left."""

    admission: Admit

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.admission.bed != self.bed or self.admission.from_bed in ("", self.bed):
            raise ValueError("an exchange must admit a patient to its own bed, from another")


class Recall(_Message, frozen=True):
    """A worker says that a patient who was measured at this bed is now measured at their own, or has left."""

    encounter: str


class Gap(_Message, frozen=True):
    """The single process says, as it starts, that any signals missing until now were lost while it was down."""


class Silence(_Message, frozen=True):
    """A worker says that the bed has sent nothing for `silent_s`. Since this is a message, a replay needs no clock.

    `message_count` is how many messages the bed had sent when the worker noticed. If more have come since, this message
    is ignored.
    """

    message_count: int = msgspec.field(name="heard")
    silent_s: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.silent_s < 2**31:
            raise ValueError(f"a silence of {self.silent_s} s is out of range")


class Release(_Message, frozen=True):
    """A worker says that this bed's patient has been admitted to `to_bed`, and asks for their state."""

    encounter: str
    to_bed: str
    time_us: int

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("next bed", self.to_bed)


class Handover(_Message, frozen=True):
    """A worker answers a `Release` with the patient's state, which is empty if the last bed did not know them."""

    encounter: str
    time_us: int
    state: bytes


Values: TypeAlias = Frame | Cuff | Numbers  # what is measured on a patient
Action: TypeAlias = (
    Admit
    | Discharge
    | Move
    | Swap
    | Standby
    | Resume
    | Retire
    | Acknowledge
    | Pause
    | SetLimits
    | SetBaseline
    | SetRadius
    | Observe
)
Message: TypeAlias = Frame | Cuff | Numbers | Problem | Gap | Silence | Release | Handover | Exchange | Recall | Action
"""Anything on a bed's input: a `Frame`, a `Cuff`, `Numbers`, or one of the actions in this module, such as `Admit`.

`decode` may also return the messages that gateways and workers write for their own use. Those classes are not public.
"""
