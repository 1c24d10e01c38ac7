"""Settings from a TOML file, then WARDFLOW_* variables, then flags; each overrides the one before."""

import os
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from wardflow.cli.errors import UsageError
from wardflow.devices.kafka import KafkaSettings
from wardflow.models import Limits, MonitorSettings, Sensors
from wardflow.models.settings import Rule
from wardflow.streams.sink_settings import InfluxSettings

SECRETS = (("influx", "token"), ("kafka", "password"))


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Http(_Section):
    host: str = "127.0.0.1"
    port: int | None = Field(default=None, ge=0, le=65535)


class WorkerSection(_Section):
    checkpoint_s: float = Field(default=15.0, ge=0.1, le=3600)


class WarningSection(_Section):
    rule: Rule = "default"


class Settings(_Section):
    version: Literal[1] = 1
    kafka: KafkaSettings = KafkaSettings()
    influx: InfluxSettings = InfluxSettings()
    http: Http = Http()
    worker: WorkerSection = WorkerSection()
    sensors: Sensors = Sensors()
    limits: Limits = Limits()
    warning: WarningSection = WarningSection()

    @property
    def monitor(self) -> MonitorSettings:
        return MonitorSettings(self.sensors, self.limits, self.warning.rule)


class _Variables(BaseSettings, Settings):
    model_config = SettingsConfigDict(env_prefix="WARDFLOW_", env_nested_delimiter="_", env_nested_max_split=1)


def _read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise UsageError(f"{path}: it is not UTF-8 text") from error


def _from_file(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: it is not valid TOML: {error}") from error
    for section, name in SECRETS:
        if isinstance(values.get(section), dict) and name in values[section]:
            variable = f"WARDFLOW_{section}_{name}".upper()
            raise UsageError(f"{path}: {section}.{name} is a secret; set {variable} or {variable}_FILE instead")
    return values


def _from_variables() -> dict[str, Any]:
    try:
        values = EnvSettingsSource(_Variables)()
    except SettingsError as error:
        raise UsageError(f"a WARDFLOW_* variable cannot be read: {error}") from error
    for section, name in SECRETS:
        if file := os.environ.get(f"WARDFLOW_{section}_{name}_FILE".upper()):
            del values[section][f"{name}_file"]
            values[section][name] = _read_text(Path(file)).strip()
    return values


def load_settings(path: Path | None, **flags: dict[str, object]) -> Settings:
    """`flags` gives, for each section, the values from the command line; None means not given."""
    given = {section: {k: v for k, v in values.items() if v is not None} for section, values in flags.items()}
    merged: dict[str, Any] = {}
    layers = [
        (str(path), _from_file(path) if path else {}),
        ("WARDFLOW_* variables", _from_variables()),
        ("flags", given),
    ]
    for origin, layer in layers:
        for section, values in layer.items():
            merged[section] = merged.get(section, {}) | values if isinstance(values, dict) else values
        try:
            settings = Settings.model_validate(merged)
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]  # the input may be a secret
            unknown = fault["type"] in ("extra_forbidden", "unexpected_keyword_argument")
            why = "there is no such setting" if unknown else fault["msg"].removeprefix("Value error, ")
            raise UsageError(f"{origin}: {'.'.join(map(str, fault['loc']))}: {why}") from None
    return settings
