"""A recording, whatever file it came from."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from wardflow.devices.messages import MAX_FRAME_S, Frame
from wardflow.devices.playback import Framer, Timeline
from wardflow.models import CuffReading, Role, Waveform


class RecordingError(ValueError):
    """A file that cannot be read, or holds nothing to monitor. The message names the file and the cause."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the file's name to whatever goes wrong in reading it."""
    try:
        yield
    except RecordingError:
        raise
    except OSError as error:
        other = f" ({Path(error.filename).name})" if error.filename and Path(error.filename).name != path.name else ""
        raise RecordingError(f"{path}: {error.strerror or error}{other}") from error
    except ValueError as error:
        raise RecordingError(f"{path}: {error}") from error


@dataclass(frozen=True)
class Recording:
    """Times in it count from its first sample. A channel is several waveforms, in order, if it is long or has gaps."""

    waveforms: Iterable[Waveform]  # they can be gone through again and again
    columns: dict[Role, str]  # the name that each role has in the file
    readings: tuple[CuffReading, ...] = ()
    start_us: int = 0  # when it was made; 0 if the file does not say
    notes: tuple[str, ...] = ()  # what the reader assumed or left out

    @cached_property
    def duration_us(self) -> int:
        last_reading_us = self.readings[-1].time_us if self.readings else 0
        return max((waveform.end_us for waveform in self.waveforms), default=last_reading_us)

    def frames(self) -> Iterator[Sequence[Waveform]]:
        """Its channels together, a minute at a time."""
        timeline = self.timeline("recording", 0, int(MAX_FRAME_S))
        return (message.waveforms for _, message in timeline if isinstance(message, Frame))

    def timeline(self, bed: str, start_us: int, frame_s: int = 1) -> Timeline:
        """Its frames and readings, as if it had begun at `start_us`."""

        def channel(role: Role) -> Iterator[Waveform]:
            return (replace(each, start_us=each.start_us + start_us) for each in self.waveforms if each.role == role)

        channels = map(channel, dict.fromkeys(waveform.role for waveform in self.waveforms))
        readings = [replace(reading, time_us=reading.time_us + start_us) for reading in self.readings]
        return Framer(bed, "replay", start_us, frame_s).cut(channels, readings)
