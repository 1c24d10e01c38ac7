"""The sinks' settings, apart from their clients, which every other command is spared importing."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr


class InfluxSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: str = Field(default="http://127.0.0.1:8086", pattern=r"^https?://[^\s@/]+(/[^\s@]*)?$")
    api: Literal["v1", "v2"] = "v1"
    database: str = Field(default="wardflow", pattern=r"^[\w.-]{1,100}$")  # the bucket, in v2
    org: str = "-"
    username: str | None = None
    token: SecretStr | None = None  # or, with a username, the password
