"""How every process reaches Kafka: its settings, and the topics."""

import asyncio
from dataclasses import dataclass
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from pydantic import BaseModel, ConfigDict, Field

DAY_MS = 86_400_000
TOPIC_WAIT_S = 30.0
TOPIC_CONFIGS: dict[str, dict[str, object]] = {
    "signals": {"retention.ms": 3 * DAY_MS},
    "vitals": {"retention.ms": 7 * DAY_MS},
    "alerts": {"retention.ms": 30 * DAY_MS},
    "rejected": {"retention.ms": 7 * DAY_MS},
    # Kafka never compacts the open segment, so it is kept small.
    "checkpoints": {"cleanup.policy": "compact", "segment.bytes": 32 * 2**20, "segment.ms": 600_000},
}


class KafkaProblem(Exception):  # noqa: N818 - aiokafka has the name KafkaError
    """Kafka cannot be used as it is set up, and trying again will not help."""


class KafkaSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    brokers: str = Field(default="127.0.0.1:9092", pattern=r"^[^\s,/]+:\d{1,5}(,[^\s,/]+:\d{1,5})*$")
    prefix: str = Field(default="wardflow", pattern=r"^[A-Za-z0-9._-]{1,100}$")
    partitions: int = Field(default=12, ge=1, le=4096)
    replicas: int | None = Field(default=None, ge=1, le=9)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def client_options(self) -> dict[str, Any]:
        return {"bootstrap_servers": self.brokers.split(","), "request_timeout_ms": 10_000}


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int


async def ensure_topics(settings: KafkaSettings, *names: str) -> dict[str, Topic]:
    """Create those of the named topics that are missing, and describe them all."""
    admin = AIOKafkaAdminClient(**settings.client_options())
    try:
        await admin.start()
        async with asyncio.timeout(TOPIC_WAIT_S):
            while True:
                listed = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
                missing = [name for name in names if not listed.get(settings.topic(name))]
                if not missing:
                    return {name: Topic(settings.topic(name), listed[settings.topic(name)]) for name in names}
                await _create(admin, settings, missing, listed.get(settings.topic("signals"), settings.partitions))
                await asyncio.sleep(0.1)
    except (KafkaError, TimeoutError) as error:
        raise KafkaProblem(f"cannot use Kafka at {settings.brokers}: {error or 'it did not answer'}") from error
    finally:
        await admin.close()


async def _create(admin: AIOKafkaAdminClient, settings: KafkaSettings, names: list[str], partitions: int) -> None:
    replicas = settings.replicas or min(len((await admin.describe_cluster())["brokers"]), 3)
    durable = {"min.insync.replicas": max(replicas - 1, 1)}
    topics = [
        NewTopic(
            settings.topic(name),
            partitions,
            replicas,
            topic_configs={key: str(value) for key, value in (TOPIC_CONFIGS[name] | durable).items()},
        )
        for name in names
    ]
    for topic, code, *why in (await admin.create_topics(topics)).topic_errors:
        if code and for_code(code) is not TopicAlreadyExistsError:
            raise KafkaProblem(f"cannot create the topic {topic}: {for_code(code).__name__} {why[0] if why else ''}")
