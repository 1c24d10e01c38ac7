"""Gives a monitor the numbers of a bedside monitor or of a nurse, and reads what comes out."""

from wardflow.models import Limits, Monitor, MonitorSettings, NumberReading

START_US = 1_700_000_000_000_000
NAMES = {
    "pulse": "pulse_rate_bpm",
    "spo2": "spo2_percent",
    "breaths": "respiratory_rate_per_min",
    "temperature": "temperature_c",
    "systolic": "systolic_mmhg",
    "diastolic": "diastolic_mmhg",
    "mean": "mean_mmhg",
}
NORMAL = {"pulse": 72, "spo2": 97, "breaths": 15, "systolic": 125, "diastolic": 70, "mean": 88}


def at(time_s):
    return START_US + round(time_s * 1e6)


def reading(time_s, on_oxygen=None, consciousness=None, by_hand=False, **values):
    named = {NAMES.get(name, name): value for name, value in values.items()}
    return NumberReading(at(time_s), named, on_oxygen, consciousness, by_hand)


class NumbersBed:
    def __init__(self, every_s=60, **limits):
        self.monitor = Monitor("bed 4", "stay-1", START_US, settings=MonitorSettings(limits=Limits(**limits)))
        self.every_s = every_s
        self.now_s = 0
        self.vitals = []
        self.alerts = []

    def keep(self, output):
        self.vitals += output.vitals
        self.alerts += output.alerts

    def send(self, **values):
        """Send one report, an interval after the last."""
        self.now_s += self.every_s
        self.keep(self.monitor.add_reading(reading(self.now_s, **values)))

    def hold(self, minutes, **changes):
        """Send normal numbers, apart from the changes, for a while. Returns when the first was sent."""
        first_s = self.now_s + self.every_s
        for _ in range(max(round(minutes * 60 / self.every_s), 1)):
            self.send(**NORMAL | changes)
        return first_s

    def wait(self, minutes):
        """Send nothing for a while, and tick whenever the monitor asks, as a ward does."""
        self.now_s += minutes * 60
        while self.monitor.due_us <= at(self.now_s):
            self.keep(self.monitor.tick(self.monitor.due_us + 1_000_000))

    def starts(self, kind=None):
        return [event for event in self.alerts if event.phase == "start" and kind in (None, event.kind)]

    @property
    def open(self):
        return set(self.monitor.open_alerts())
