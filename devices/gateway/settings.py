"""The `[gateway]` and `[[sources]]` settings."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, IPvAnyNetwork, model_validator

from wardflow.devices.gateway.sources.number_fields import in_own_unit, measurement_of
from wardflow.devices.hl7.settings import FeedSettings
from wardflow.devices.infra.tls import CertificateSettings, TlsClientSettings
from wardflow.devices.messages import check_name
from wardflow.models import Role
from wardflow.models.inputs import MAX_RATE_HZ, MIN_RATE_HZ, ROLES
from wardflow.models.measurements import INPUTS


def _checked_bed_name(name: str) -> str:
    check_name("bed", name)
    return name


BedName: TypeAlias = Annotated[str, AfterValidator(_checked_bed_name)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class GatewaySettings(_Section):
    spool: Path = Path("wardflow-spool.db")
    spool_mb: float = Field(default=2000, ge=0.1, allow_inf_nan=False)


class Hl7Settings(FeedSettings, CertificateSettings):
    """A listener for HL7. The settings for reading its messages are in `FeedSettings`."""

    type: Literal["hl7"]
    host: str = "127.0.0.1"
    port: int = Field(default=2575, ge=1, le=65535)
    allow: tuple[IPvAnyNetwork, ...] = ()  # the addresses that may connect
    ca_file: Path | None = None  # senders must present a certificate that this authority has signed

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.ca_file and not self.cert_file:
            raise ValueError("ca_file needs cert_file")
        return self


class StreamSettings(_Section):
    """What serial and TCP sources have in common: a device that prints a line for each sample or set of numbers."""

    bed: BedName
    channels: tuple[str, ...] = Field(default=(), max_length=16)  # each is a role, a measurement or "skip"
    rate_hz: float = Field(default=200, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    counter: bool = True  # whether a line begins with a counter; only a device without waveforms may leave it out
    number_units: dict[str, str] = {}  # by measurement, the unit of a value that states none

    @property
    def waveform_columns(self) -> dict[int, Role]:
        """The role of each channel that is a waveform, by its position."""
        return {index: role for index, label in enumerate(self.channels) for role in ROLES if role == label}

    @property
    def number_columns(self) -> dict[int, tuple[str, str]]:
        """The measurement and the unit of each channel that is a number, by its position."""
        columns = {}
        for index, label in enumerate(self.channels):
            if label not in ROLES and (match := measurement_of(label)):
                columns[index] = (match.name, match.unit or self.number_units.get(match.name, ""))
        return columns

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        for label in self.channels:
            if label not in (*ROLES, "skip") and measurement_of(label) is None:
                raise ValueError(f'{label!r} is not a channel; use "skip" or one of {", ".join([*ROLES, *INPUTS])}')
        names: list[str] = [label for label in self.channels if label in ROLES]
        names += [name for name, _ in self.number_columns.values()]
        if len(set(names)) < len(names):
            raise ValueError('two channels have the same role; change one of them to "skip"')
        if self.waveform_columns and not self.counter:
            raise ValueError("a device with waveforms needs its counter, which spaces the samples")
        return self

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        for name, unit in (*self.number_units.items(), *self.number_columns.values()):
            if name not in INPUTS:
                raise ValueError(f"number_units names {name!r}; the measurements are {', '.join(INPUTS)}")
            in_own_unit(name, 1, unit)  # raises ValueError for an unknown unit
        return self


class SerialSettings(StreamSettings):
    type: Literal["serial"]
    device: str
    baud: int = Field(default=115_200, ge=300, le=12_000_000)


class TcpSettings(StreamSettings, TlsClientSettings):
    type: Literal["tcp"]
    host: str
    port: int = Field(ge=1, le=65535)


class PythonSettings(_Section):
    """A site's own generator, named as "module:function", which is called with `options` as keyword arguments."""

    type: Literal["python"]
    bed: BedName
    function: str = Field(pattern=r"^[\w.]+:[\w.]+$")
    options: dict[str, Any] = {}


SourceSettings: TypeAlias = Annotated[
    Hl7Settings | SerialSettings | TcpSettings | PythonSettings, Field(discriminator="type")
]
