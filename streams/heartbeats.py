"""How other processes know that every bed has a worker: each partition that is up to date says so, again and again."""

import time

import msgspec

from wardflow.devices.kafka import KafkaSettings, Topic
from wardflow.devices.playback import now_us
from wardflow.devices.sender import Record
from wardflow.models.outputs import to_datetime
from wardflow.models.signals import SECOND_US
from wardflow.streams.following import follow, offsets_at

EVERY_S = 4
DEAD_S = 10


def record(partition: int) -> Record:
    return Record(None, msgspec.json.encode({"partition": partition, "time": to_datetime(now_us())}))


class Heartbeats:
    def __init__(self, kafka: KafkaSettings, topic: Topic) -> None:
        self._kafka, self._topic = kafka, topic
        self._heard_at = dict.fromkeys(range(topic.partitions), -float("inf"))

    async def run(self) -> None:
        starts = await offsets_at(self._kafka, self._topic, now_us() - (EVERY_S + 1) * SECOND_US)
        async for records in follow(self._kafka, self._topic, starts):
            self._heard_at.update((each.partition, time.monotonic()) for each in records)

    def problem(self) -> str | None:
        quiet = [time.monotonic() - at > DEAD_S for at in self._heard_at.values()]
        if not any(quiet):
            return None
        return (
            f"The engine is stopped, behind or cut off: {'no' if all(quiet) else 'not every'} bed is being monitored."
        )
