"""The sinks' settings, apart from their clients, which every other command is spared importing."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr


class InfluxSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool = True
    url: str = Field(default="http://127.0.0.1:8086", pattern=r"^https?://[^\s@/]+(/[^\s@]*)?$")
    api: Literal["v1", "v2"] = "v1"
    database: str = Field(default="wardflow", pattern=r"^[\w.-]+$", max_length=100)  # the bucket, in v2
    retention_days: int = Field(default=90, ge=0, le=36_500)  # if the database has to be created; 0 is for ever
    org: str = "-"
    username: str | None = None
    token: SecretStr | None = None  # or, with a username, the password
