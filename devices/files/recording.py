"""A recording, whatever file it came from."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from wardflow.devices.files.stored_numbers import StoredNumbers
from wardflow.devices.messages import MAX_FRAME_S, REPLAY_SOURCE, Frame
from wardflow.devices.playback import Framer, Timeline, in_one_order
from wardflow.models import CuffReading, NumberReading, Role, Waveform


class RecordingError(ValueError):
    """A file cannot be read, or holds nothing to monitor. The message names the file and the cause."""


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn an OSError or ValueError into a RecordingError whose message begins with the file's path."""
    try:
        yield
    except RecordingError:
        raise
    except OSError as error:
        failed_name = Path(error.filename).name if error.filename else path.name
        other = "" if failed_name == path.name else f" ({failed_name})"  # such as a WFDB record's signal file
        raise RecordingError(f"{path}: {error.strerror or error}{other}") from error
    except ValueError as error:
        raise RecordingError(f"{path}: {error}") from error


@dataclass(frozen=True)
class Recording:
    """One patient's waveforms, cuff readings and numbers, as `read_recording` returns them.

    The times in `waveforms`, `readings` and `numbers` count from the first sample or row, even if the file is dated.
    The date is in `start_us`. To give the recording to a `Monitor` that starts at that date, use `timeline`, which
    shifts the times.

    Attributes:
        waveforms: Every channel's samples. A channel that is long, or has gaps, is several waveforms in order of
            time. It must be possible to iterate over them more than once.
        columns: The name that each role's channel has in the file.
        readings: The cuff readings, in order of time.
        start_us: The time of the first sample, in microseconds since 1970, or 0 if the file does not say.
        notes: Sentences on what the reader assumed or left out.
        numbers: A monitor's other numbers, in order of time. It must be possible to iterate over them more than once.
            `read_recording` puts every cuff reading in `readings`, and `timeline` joins it to numbers of the same time.

    Example:
        >>> import numpy as np
        >>> from wardflow.devices import Recording
        >>> from wardflow.models import Waveform
        >>> recording = Recording([Waveform("ppg", 0, 100.0, np.zeros(300))], {"ppg": "PLETH"})
        >>> [due_us for due_us, frame in recording.timeline("bed 4", 5_000_000)]
        [6000000, 7000000, 8000000]
    """

    waveforms: Iterable[Waveform]
    columns: dict[Role, str]
    readings: tuple[CuffReading, ...] = ()
    start_us: int = 0
    notes: tuple[str, ...] = ()
    numbers: Iterable[NumberReading] = ()

    @cached_property
    def duration_us(self) -> int:
        """The time to the end of the waveforms, or to the last reading if there are none, in microseconds."""
        if ends_us := [waveform.end_us for waveform in self.waveforms]:
            return max(ends_us)
        if isinstance(self.numbers, StoredNumbers):
            last_number_us = self.numbers.last_us
        else:
            last_number_us = max((reading.time_us for reading in self.numbers), default=0)
        return max(last_number_us, self.readings[-1].time_us if self.readings else 0)

    def frames(self) -> Iterator[Sequence[Waveform]]:
        """Go through the waveforms a minute at a time, without the cuff readings and numbers.

        Returns:
            For each minute, the waveforms of all the channels. Their times count from the first sample.
        """
        timeline = replace(self, numbers=()).timeline("recording", 0, int(MAX_FRAME_S))
        return (message.waveforms for _, message in timeline if isinstance(message, Frame))

    def timeline(self, bed: str, start_us: int, frame_s: int = 1) -> Timeline:
        """Turn the recording into the messages that a device would have sent.

        Args:
            bed: The bed's name in the messages.
            start_us: The time to give the first sample, in microseconds since 1970.
            frame_s: The seconds of samples in each frame, up to 60. The first frame always holds one second.

        Returns:
            Pairs of a time in microseconds and the `Frame`, `Cuff` or `Numbers` that is complete then, in order.
        """

        def channel(role: Role) -> Iterator[Waveform]:
            return (replace(each, start_us=each.start_us + start_us) for each in self.waveforms if each.role == role)

        channels = map(channel, dict.fromkeys(waveform.role for waveform in self.waveforms))
        readings = in_one_order(self.readings, self.numbers)
        if start_us:
            readings = (replace(reading, time_us=reading.time_us + start_us) for reading in readings)
        return Framer(bed, REPLAY_SOURCE, start_us, frame_s).cut(channels, readings)
