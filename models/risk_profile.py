"""The fitted constants of `hypotension_risk` and of the warning, and the file `profile.json` that holds them.

The profile that wardflow ships is prediction/risk_profile.json. `python -m evaluation.fitting.risk` fits it on:

- PhysioNet/Computing in Cardiology Challenge 2009 (Moody and Lehman), from MIMIC-II, under the Open Data Commons
  Attribution License 1.0.
- The eICU Collaborative Research Database Demo (Pollard et al. 2018), under the Open Database License 1.0.
"""

import math
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple

Sensitivity: TypeAlias = Literal["low", "normal", "high"]

VERSION = 1
MAX_FILE_BYTES = 2**16
MAX_WEIGHT = 100.0
_Probability: TypeAlias = Annotated[float, Meta(gt=0, lt=1)]


def logistic(log_odds: float) -> float:
    """Convert log odds to a probability, in a way that cannot overflow."""
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


class Terms(Struct, frozen=True, forbid_unknown_fields=True):
    """The terms whose weighted sum is the risk's log odds, or the weights of those terms."""

    constant: float
    margin: float  # how far the last quarter of an hour was over the limit, in its own standard deviations
    heading: float  # near 1 if pressure would cross the limit by falling as far again as it is under the hour's average
    low_in_hour: float  # the root of the share of the last hour that was spent under the limit
    borderline_in_hours: float  # the logarithm of the share of the last four hours that was spent under or near it
    low_in_day: float  # the root of the share of the last day that was spent under it
    newness: float  # 1 for a patient who has just arrived, and fading over a few hours
    spacing: float  # the logarithm of the time between readings, over 15 minutes
    limit: float  # the logarithm of the patient's limit, over 65 mmHg
    depth: float  # the root of how far pressure is already under the limit


class Thresholds(Struct, frozen=True, forbid_unknown_fields=True):
    """The risk at which the warning starts, and the risk under which it ends."""

    start: _Probability
    end: _Probability
    sliding_start: _Probability  # the start while pressure slides steadily towards the limit

    def __post_init__(self) -> None:
        if self.end > self.start:
            raise ValueError(f"the warning would end at a risk of {self.end:g}, which is over its start")


class RiskModel(Struct, frozen=True, forbid_unknown_fields=True):
    """The weights for one way of measuring pressure, and the thresholds for each sensitivity."""

    weights: Terms
    low: Thresholds
    normal: Thresholds
    high: Thresholds

    def __post_init__(self) -> None:
        if not all(abs(weight) <= MAX_WEIGHT for weight in astuple(self.weights)):
            raise ValueError(f"a weight is outside {-MAX_WEIGHT:g} to {MAX_WEIGHT:g}")

    def risk(self, terms: Terms) -> float:
        pairs = zip(astuple(self.weights), astuple(terms), strict=True)
        return logistic(math.fsum(weight * term for weight, term in pairs))

    def thresholds(self, sensitivity: Sensitivity) -> Thresholds:
        return {"low": self.low, "normal": self.normal, "high": self.high}[sensitivity]


class RiskProfile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The constants of `hypotension_risk` and of the warning, as `wardflow evaluate --fit` writes them.

    Attributes:
        version: The version of the file's format.
        fitted_on: Which patients the constants come from, in words.
        line: The constants for an arterial line that gives a value every minute or two.
        readings: The constants for a cuff, or for a line that is read less often.

    Example:
        >>> from wardflow.models import MonitorSettings, RiskProfile
        >>> RiskProfile.shipped().save("profile.json")
        >>> MonitorSettings(profile=RiskProfile.load("profile.json")).profile.version
        1
    """

    version: int = VERSION
    fitted_on: str = ""
    line: RiskModel
    readings: RiskModel

    @staticmethod
    @cache
    def shipped() -> "RiskProfile":
        """Return the profile that comes with wardflow.

        Returns:
            The constants that were fitted on public recordings from intensive care.
        """
        return _decode(files("wardflow.models.prediction").joinpath("risk_profile.json").read_bytes())

    @staticmethod
    def load(path: str | Path) -> "RiskProfile":
        """Read a profile from a file.

        Args:
            path: A `profile.json`.

        Returns:
            The profile.

        Raises:
            ValueError: The file cannot be read, or is not a profile that this release can use. The message says why.
        """
        try:
            with Path(path).open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
            return _decode(data)
        except OSError as error:
            raise ValueError(f"{path}: {error.strerror}") from error
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def save(self, path: str | Path) -> None:
        """Write the profile to a file.

        Args:
            path: Where to write it. A file that is there is replaced.
        """
        Path(path).write_bytes(msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n")


class _Header(Struct):
    version: int


def _decode(data: bytes) -> RiskProfile:
    """Decode a profile. Its version is checked first, since another version may have other fields."""
    not_a_profile = "it is not a profile from `wardflow evaluate --fit`"
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"{not_a_profile}: it has over {MAX_FILE_BYTES} bytes")
    try:
        text = data.decode("utf-8-sig")
        version = msgspec.json.decode(text, type=_Header).version
        if version == VERSION:
            return msgspec.json.decode(text, type=RiskProfile)
    except UnicodeDecodeError as error:
        raise ValueError(f"{not_a_profile}: it is not UTF-8") from error
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"{not_a_profile}: {error}") from error
    raise ValueError(f"the profile has version {version}, and this release reads version {VERSION}")
