"""Runs a ward and its board on a clock that the test advances. Simulated devices send frames as the time passes."""

from contextlib import contextmanager
from dataclasses import replace

from evaluation.support.patients import patient
from tests.support.wards import SECOND_US, START_US
from wardflow.devices import Admit, Cuff, Frame, Numbers
from wardflow.devices.messages import Acknowledge
from wardflow.models import CuffReading, MonitorSettings, NumberReading
from wardflow.models.outputs import to_us
from wardflow.streams.beds.silence import SilenceWatch
from wardflow.streams.board.state import Board
from wardflow.streams.standalone.driver import StandaloneWard
from wardflow.streams.store.database import database
from wardflow.streams.store.history import History
from wardflow.streams.ward_names import WardNames

LOOP_S = 600


class Device:
    """Sends a simulated patient's channels, over and over. Set `mean_mmhg`, `damped` or `off` at any time."""

    def __init__(self, kit="line", roles=None, mean_mmhg=None, signals=None):
        self.signals = signals or patient(LOOP_S, kit, mean_mmhg=90)
        self.roles = set(roles or self.signals.channels)
        self.mean_mmhg = mean_mmhg  # if set, the arterial line is scaled to this mean
        self.damped = False
        self.off = set()  # the roles whose channels are flat
        self.encounter = None
        self.sequence = 0

    def frame(self, bed, end_us):
        rate = round(self.signals.rate_hz)
        second = self.sequence % LOOP_S
        waveforms = []
        for whole in (each for each in self.signals.waveforms if each.role in self.roles):
            samples = whole.samples[second * rate : (second + 1) * rate]
            if whole.role == "radial":
                true_mmhg = self.signals.truth["mean_mmhg"][second]
                if self.damped:
                    samples = true_mmhg + 0.15 * (samples - true_mmhg)
                samples = samples * (self.mean_mmhg or true_mmhg) / true_mmhg
            if whole.role in self.off:
                samples = 0 * samples
            waveforms.append(replace(whole, start_us=end_us - SECOND_US, samples=samples))
        self.sequence += 1
        named = {"encounter": self.encounter} if self.encounter else {}
        return Frame(bed, "monitor", self.sequence, tuple(waveforms), **named)


class RecordingBoard(Board):
    """A board that also gives the shift every row of vitals and every alert event."""

    def __init__(self, shift):
        super().__init__(History(shift.db), WardNames({}), lambda: shift.now_us)
        self._shift = shift

    def take_vitals(self, rows, live=True):
        self._shift.vitals += rows
        super().take_vitals(rows, live)

    def take_alerts(self, events):
        self._shift.alerts += events
        super().take_alerts(events)


class Shift:
    """A single-process ward, with a record of everything that it was given and gave out."""

    def __init__(self, db, now_us=START_US):
        self.db = db
        self.now_us = now_us
        self.devices = {}  # by bed
        self.vitals = []
        self.alerts = []
        self.actions = []
        self.applied = []  # each message, with its time and its outcome
        self.start()

    def start(self):
        """Start or restart the ward from what is in the database, as a new process would."""
        self.board = RecordingBoard(self)
        self.ward = StandaloneWard(MonitorSettings(), self.board, self.db, lambda: self.now_us, durable=True)
        self.engine = self.ward.bed_set
        apply = self.engine.apply

        def recorded(message, sent_us):
            outcome = apply(message, sent_us)
            self.applied.append((message, sent_us, outcome))
            return outcome

        self.engine.apply = recorded
        self._watch = SilenceWatch(self.engine, lambda: self.now_us)

    @property
    def now_s(self):
        return (self.now_us - START_US) / SECOND_US

    def take(self, *messages):
        """Apply the messages. Return the answer to the first staff action among them, if there is one."""
        events = self.ward.take(messages)
        self.actions += events
        return events[0] if events else None

    def wait(self, seconds=0, minutes=0):
        end_us = self.now_us + round((seconds + 60 * minutes) * SECOND_US)
        while self.now_us < end_us:
            step_us = SECOND_US if self.devices else 5 * SECOND_US
            self.now_us += min(step_us, end_us - self.now_us)
            self.send_frames()
            self.take(*list(self._watch.check(self.now_s, self.now_s)))

    def send_frames(self):
        self.take(*(device.frame(bed, self.now_us) for bed, device in self.devices.items()))

    def admit(self, bed="bed", device=None):
        self.take(Admit(bed, f"stay in {bed}", self.now_us))
        if device:
            self.devices[bed] = device
        return device

    def cuff(self, mean_mmhg, bed="bed", age_s=0, **fields):
        reading = CuffReading(self.now_us - age_s * SECOND_US, mean_mmhg + 22, mean_mmhg - 10, mean_mmhg)
        self.take(Cuff(bed, reading, **fields))

    def numbers(self, values, bed="bed", age_s=0, source="monitor", **fields):
        """Send a set of numbers, and return the message."""
        message = Numbers(bed, NumberReading(self.now_us - round(age_s * SECOND_US), values), source, **fields)
        self.take(message)
        return message

    def stream(self, values, count, every_s=60, **fields):
        """Send the same numbers `count` times, waiting `every_s` before each. Return the messages."""
        sent = []
        for _ in range(count):
            self.wait(every_s)
            sent.append(self.numbers(values, **fields))
        return sent

    def card(self, bed="bed"):
        return next((each for each in self.board.ward(None)["beds"] if each["bed"] == bed), None)

    def shown(self, bed="bed"):
        """Return the open alerts on a bed's card, by kind."""
        return {alert.kind: alert for alert in self.card(bed)["alerts"]}

    def acknowledge(self, kind, bed="bed"):
        alert = self.shown(bed)[kind]
        return self.take(Acknowledge(alert.bed, alert.alert_id, by="Kim"))

    def pages(self, kind=None, since_s=0):
        """Return the alert events that would page a nurse, each with its time in seconds from the shift's start."""
        timed = (((to_us(event.time) - START_US) / SECOND_US, event) for event in self.alerts)
        return [
            (time_s, event)
            for time_s, event in timed
            if time_s >= since_s and kind in (None, event.kind) and is_page(event)
        ]

    def kinds(self, since_s=0):
        """Return the kinds of the new alerts that paged a nurse, in order."""
        return [event.kind for _, event in self.pages(since_s=since_s) if event.phase == "start"]


def is_page(event):
    return event.phase in ("start", "update") and not (event.acknowledged_by or event.paused_until)


@contextmanager
def shift_in(folder=None, now_us=START_US):
    with database(folder) as db:
        yield Shift(db, now_us)
