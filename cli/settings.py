"""Loads the settings from a TOML file, then WARDFLOW_* variables, then flags; each overrides the one before."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from wardflow.cli.errors import UsageError
from wardflow.devices.files.encodings import CODE_PAGE, detect_encoding
from wardflow.devices.gateway.settings import GatewaySettings, SourceSettings
from wardflow.devices.infra.kafka import KafkaSettings
from wardflow.models import Limits, MonitorSettings, RiskProfile, Sensors
from wardflow.models.risk_profile import Sensitivity
from wardflow.models.settings import LiveMethod, Rule
from wardflow.streams.delivery.destinations.base import Destination, WithSecret
from wardflow.streams.delivery.destinations.registry import AnyDestination
from wardflow.streams.settings import AccessSettings, HttpSettings, InfluxSettings

# The sections and names of the settings that may come only from a variable, or from a file that a variable names.
SECRETS = (("influx", "token"), ("kafka", "password"), ("webhook", "secret"), ("access", "key"), ("access", "password"))
PATH_SETTINGS = (
    "spool",
    "folder",
    "ca_file",
    "cert_file",
    "key_file",
    "secret_file",
    "users_file",
    "audit_file",
    "profile",
)
DEFAULTED_PATHS = (("gateway", "spool"), ("data", "folder"), ("access", "audit_file"))
CASE_SENSITIVE_TABLES = ("options", "codes", "wards")  # their keys are a site's own names
MAX_SOURCES = 500
MAX_DESTINATIONS = 100
MAX_FILE_BYTES = 2**20


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DataSection(_Section):
    folder: Path = Path("wardflow-data")
    trend_days: int = Field(default=7, ge=1, le=3650)


class WebhookSection(_Section):
    secret: SecretStr | None = None  # for the webhooks that have no secret_file


class WorkerSection(_Section):
    checkpoint_s: float = Field(default=15.0, ge=0.1, le=3600)


class WarningSection(_Section):
    rule: Rule = "default"
    sensitivity: Sensitivity = "normal"
    silent: bool = False
    profile: Path | None = None


class CentralSection(_Section):
    method: LiveMethod = "auto"


class Settings(_Section):
    """Every section of the settings file. Each command reads the sections that it needs."""

    version: Literal[1] = 1
    kafka: KafkaSettings = KafkaSettings()
    influx: InfluxSettings = InfluxSettings()
    http: HttpSettings = HttpSettings()
    access: AccessSettings = AccessSettings()
    gateway: GatewaySettings = GatewaySettings()
    sources: list[SourceSettings] = Field(default=[], max_length=MAX_SOURCES)
    wards: dict[Annotated[str, Field(pattern=r"^\w[\w .-]*$", max_length=40)], tuple[str, ...]] = {}
    destinations: list[AnyDestination] = Field(default=[], max_length=MAX_DESTINATIONS)
    webhook: WebhookSection = WebhookSection()
    data: DataSection = DataSection()
    worker: WorkerSection = WorkerSection()
    sensors: Sensors = Sensors()
    limits: Limits = Limits()
    warning: WarningSection = WarningSection()
    central: CentralSection = CentralSection()

    @model_validator(mode="after")
    def _check_destinations(self) -> Self:
        names = ["influxdb", *(each.name for each in self.destinations)]  # InfluxDB's name is reserved
        for each in self.destinations:
            if names.count(each.name) > 1:
                raise ValueError(f"the destination name {each.name} is already in use")
            if unknown := [ward for ward in each.wards if ward not in self.wards]:
                raise ValueError(f"the destination {each.name} names the ward {unknown[0]!r}, which is not in [wards]")
        return self

    @property
    def monitor(self) -> MonitorSettings:
        """The monitors' settings. The profile is read only now, so a gateway's machine does not need the file."""
        warning = self.warning
        try:
            profile = RiskProfile.load(warning.profile) if warning.profile else None
        except ValueError as error:
            raise UsageError(f"warning.profile: {error}") from error
        return MonitorSettings(
            self.sensors, self.limits, warning.rule, self.central.method, warning.sensitivity, warning.silent, profile
        )


class _Variables(BaseSettings, Settings):
    """Tells pydantic-settings how the variables are named: WARDFLOW_KAFKA_PREFIX is `prefix` in `[kafka]`."""

    model_config = SettingsConfigDict(env_prefix="WARDFLOW_", env_nested_delimiter="_", env_nested_max_split=1)


def _read_text(path: Path) -> str:
    """Return a small file's text, whatever its encoding and line endings.

    If the file is in some legacy code page, we cannot know which, so each non-ASCII byte becomes U+FFFD.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from error
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"{path}: it has over {MAX_FILE_BYTES} bytes, which is too large for settings or a secret")
    encoding = detect_encoding(data)
    text = data.decode("ascii" if encoding == CODE_PAGE else encoding, "replace")
    return re.sub(r"\r*\n|\r", "\n", text)


def _lower_keys(values: Any) -> Any:
    """Put every setting's name in lower case, except inside CASE_SENSITIVE_TABLES."""
    if isinstance(values, list):
        return [_lower_keys(each) for each in values]
    if not isinstance(values, dict):
        return values
    return {
        key.lower(): value if key.lower() in CASE_SENSITIVE_TABLES else _lower_keys(value)
        for key, value in values.items()
    }


def _array_tables(values: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the tables that are in arrays, such as `[[sources]]` and `[[destinations]]`."""
    arrays = [each for each in values.values() if isinstance(each, list)]
    return [table for array in arrays for table in array if isinstance(table, dict)]


def _resolve_paths(values: dict[str, Any], folder: Path) -> None:
    """Make relative paths, default ones too, start at the settings file's folder and not at the current one."""
    for section, name in DEFAULTED_PATHS:
        table = values.setdefault(section, {})
        if isinstance(table, dict):
            default = getattr(getattr(Settings(), section), name)
            table.setdefault(name, str(default))
    sections = [table for name, table in values.items() if isinstance(table, dict) and name != "wards"]
    for table in (*sections, *_array_tables(values)):
        for name in PATH_SETTINGS:
            if isinstance(table.get(name), str):
                table[name] = folder / table[name]


def _refuse_secrets(values: dict[str, Any], path: Path) -> None:
    if any("secret" in table for table in _array_tables(values)):
        raise UsageError(f"{path}: a destination's secret must not be in this file; name its secret_file instead")
    for section, name in SECRETS:
        if isinstance(values.get(section), dict) and name in values[section]:
            variable = f"WARDFLOW_{section}_{name}".upper()
            raise UsageError(f"{path}: {section}.{name} is a secret; set {variable} or {variable}_FILE instead")


def _from_file(path: Path) -> dict[str, Any]:
    try:
        values: dict[str, Any] = _lower_keys(tomllib.loads(_read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: it is not valid TOML: {error}") from error
    if "\N{REPLACEMENT CHARACTER}" in str(values):
        raise UsageError(f"{path}: a value has characters that are not UTF-8; save the file as UTF-8")
    _refuse_secrets(values, path)
    _resolve_paths(values, path.parent)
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


def _with_secret(destination: Destination, settings: Settings) -> Destination:
    """Return the destination with its secret: from its `secret_file`, or else the shared webhook secret."""
    if not isinstance(destination, WithSecret):
        return destination
    secret = settings.webhook.secret if destination.uses_webhook_secret else None
    if file := destination.secret_file:
        secret = SecretStr(_read_text(file).strip())
        if not secret:
            raise UsageError(f"{file}: it is empty, but should hold the secret of the destination {destination.name}")
    return destination.model_copy(update={"secret": secret})


def _describe(fault: Mapping[str, Any]) -> str:
    """Say what is wrong with one setting, in plainer words than pydantic's."""
    if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return "there is no such setting"
    if fault["type"] == "union_tag_invalid":
        return f"there is no type {fault['ctx']['tag']!r}; use one of {fault['ctx']['expected_tags']}"
    if fault["type"] == "union_tag_not_found":
        return "it needs a type"
    return str(fault["msg"]).removeprefix("Value error, ")


def _validated(values: dict[str, Any]) -> Settings | str:
    """Return the settings, or a description of their first fault."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]  # the input may be a secret
        why = _describe(fault)
        place = ".".join(str(part + 1) if isinstance(part, int) else part for part in fault["loc"])
        return f"{place}: {why}" if place else why


def _overlaid(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Merge two sets of values, setting by setting. Those of `above` win."""
    merged = dict(below)
    for section, values in above.items():
        if values == {}:
            continue
        are_both_tables = isinstance(values, dict) and isinstance(below.get(section), dict)
        merged[section] = below[section] | values if are_both_tables else values
    return merged


def load_settings(path: Path | None, destinations: Sequence[object] = (), **flags: dict[str, object]) -> Settings:
    """Return the settings from the file at `path`, the variables and the flags. Raises UsageError.

    `destinations` are added to those in the file. Each keyword names a section and gives its values from the command
    line, where None means that a flag was not given.
    """
    from_file = _from_file(path) if path else {}
    with_variables = _overlaid(from_file, _from_variables())
    given = {section: {k: v for k, v in values.items() if v is not None} for section, values in flags.items()}
    merged = _overlaid(with_variables, given)
    listed = merged.get("destinations", [])
    if destinations and isinstance(listed, list):
        merged["destinations"] = [*listed, *destinations]
    # Only the merged values must be valid: a user name may be in the file, and its password in a variable.
    outcome = _validated(merged)
    if isinstance(outcome, str):
        # The fault is blamed on the first stage that already has it.
        stages = ((str(path), from_file), ("WARDFLOW_* variables", with_variables), ("flags", merged))
        origin = next(origin for origin, values in stages if _validated(values) == outcome)
        raise UsageError(f"{origin}: {outcome}")
    return outcome.model_copy(update={"destinations": [_with_secret(each, outcome) for each in outcome.destinations]})
