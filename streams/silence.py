"""Notices the beds that have gone quiet. It has the clock, so that a ward needs none."""

from collections.abc import Iterator

from wardflow.devices.messages import Silence
from wardflow.devices.playback import now_us
from wardflow.models.signals import SECOND_US
from wardflow.streams.ward import Ward


class SilenceWatch:
    def __init__(self, ward: Ward) -> None:
        self._ward = ward
        self._heard: dict[str, tuple[int, float]] = {}  # a bed's count of messages, and since when it has stood

    def marks(self, complete_at: float, now: float) -> Iterator[Silence]:
        """For the beds that had been quiet too long at `complete_at`, up to when all input has been applied."""
        before, self._heard, lately_us = self._heard, {}, now_us() - SECOND_US
        for name, bed in self._ward.beds.items():
            if bed.has_overrun_pause(lately_us):
                yield Silence(name, -1, 0)  # it is void, but any message ends a pause that has run out
            heard, since = before.get(name, (-1, now))
            if heard != bed.heard:
                since = now
            elif complete_at - since >= bed.patience_s:
                yield Silence(name, heard, round(complete_at - since))
                since = now
            self._heard[name] = (bed.heard, since)

    def restart(self, at: float) -> None:
        """Count every bed's silence from then."""
        self._heard = {name: (bed.heard, at) for name, bed in self._ward.beds.items()}
