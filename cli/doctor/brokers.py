"""Checks Kafka's brokers and topics, and the workers and clocks that show in them. It changes nothing."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, suppress
from typing import Any

from aiokafka import ConsumerRecord
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError

from wardflow.cli.doctor.findings import Finding, clock, fault, fine, warning
from wardflow.devices.encoding import MessageError, decode
from wardflow.devices.infra.clock import now_us
from wardflow.devices.infra.kafka import TOPIC_CONFIGS, KafkaSettings, Topic, diagnose
from wardflow.devices.messages import Frame
from wardflow.models.inputs import SECOND_US
from wardflow.streams.kafka.follower import Follower, offsets_at
from wardflow.streams.kafka.heartbeats import HEARTBEAT_INTERVAL_S, Heartbeats
from wardflow.streams.kafka.log_reader import log_reader

KAFKA_TIMEOUT_S = 20.0
TRANSACTION_TIMEOUT_S = 5  # a transaction that stays open this long is reported
MIN_BROKERS = 3  # to survive the failure of one


async def _configs(admin: AIOKafkaAdminClient, topic: str) -> dict[str, str]:
    """Return a topic's configuration, which is empty if this login may not see it."""
    (answer,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    return {entry[0]: entry[1] for resource in answer.resources for entry in resource[-1]}


def _essential_configs(name: str) -> dict[str, str]:
    """Return the parts of a topic's configuration that wardflow cannot work without."""
    wanted = {"cleanup.policy": "delete"} | TOPIC_CONFIGS[name]
    return {key: str(wanted[key]) for key in ("message.timestamp.type", "cleanup.policy") if key in wanted}


def _check_topic(name: str, description: dict[str, Any], configs: dict[str, str], partitions: int) -> list[Finding]:
    """Return what is wrong with one topic. `partitions` is how many most of the topics have."""
    topic = description["topic"]
    faults = []
    if len(description["partitions"]) != partitions:
        text = f"{topic} has {len(description['partitions'])} partitions, and the others have {partitions}"
        faults.append(fault("topics", text, "All need the same number. Recreate it, or use a new kafka.prefix."))
    if any(each["leader"] < 0 for each in description["partitions"]):
        faults.append(fault("topics", f"{topic} has a partition with no leader", "Start the brokers that are down."))
    elif any(len(each["isr"]) < len(each["replicas"]) for each in description["partitions"]):
        faults.append(warning("topics", f"{topic} has a replica out of sync", "Start the broker that is down."))
    for key, wanted in _essential_configs(name).items():
        if configs.get(key, wanted) != wanted:
            remedy = f"Run kafka-configs.sh --alter --topic {topic} --add-config {key}={wanted}"
            faults.append(fault("topics", f"{topic} has {key}={configs[key]}", remedy))
    return faults


async def _listen(kafka: KafkaSettings, topic: Topic, seconds: float) -> list[tuple[float, ConsumerRecord]]:
    """Return the records that reach the topic in the next `seconds`, each with its arrival by this machine's clock."""
    arrivals: list[tuple[float, ConsumerRecord]] = []
    with suppress(TimeoutError):
        async with asyncio.timeout(KAFKA_TIMEOUT_S) as deadline:
            ends = await offsets_at(kafka, topic)
            deadline.reschedule(asyncio.get_running_loop().time() + seconds)
            async with aclosing(Follower(kafka, topic, ends).batches()) as batches:
                async for records in batches:
                    arrivals += [(now_us() / SECOND_US, record) for record in records]
    return arrivals


async def _check_workers(kafka: KafkaSettings, topic: Topic) -> Finding:
    heartbeats = Heartbeats(kafka, topic)
    heartbeats.take(record for _, record in await _listen(kafka, topic, HEARTBEAT_INTERVAL_S + 2))
    if not (quiet := heartbeats.count_quiet()):
        return fine("workers", "every partition has a worker that is up to date")
    text = f"{quiet} of {heartbeats.partitions} partitions have no worker that is up to date"
    return fault("workers", text, "Start `wardflow worker`. If one runs, its /readyz says what it waits for.")


async def _check_transactions(kafka: KafkaSettings, topic: Topic) -> list[Finding]:
    """Look for a transaction that stays open. It blocks every later record in its partition, from any producer."""
    try:
        async with log_reader(kafka, committed=False) as everything, log_reader(kafka) as committed:
            ends = await everything.ends(topic.name, range(topic.partitions))
            for _ in range(TRANSACTION_TIMEOUT_S):
                stable = await committed.ends(topic.name, ends)
                held = [str(number) for number in sorted(ends) if stable[number] < ends[number]]
                if not held:
                    return []
                await asyncio.sleep(1)
    except (KafkaError, TimeoutError):
        return []  # the check of the topics tells why
    text = f"an open transaction holds back {topic.name}, partition {', '.join(held)}"
    remedy = "End it, or wait for its timeout. `kafka-transactions.sh describe-producers` names its producer."
    return [fault("transactions", text, remedy)]


async def _check_clocks(kafka: KafkaSettings, topic: Topic) -> list[Finding]:
    """Compare the broker's clock with this machine's, and each device's clock with the broker's.

    Delay in transit can only make a clock look slow, so each clock is judged by its least delayed record.
    """
    if not (arrivals := await _listen(kafka, topic, HEARTBEAT_INTERVAL_S)):
        text = "no signal is arriving, so the clocks cannot be compared"
        return [warning("clocks", text, "Start a gateway, and run the doctor again.")]
    broker_ahead_s = max(record.timestamp / 1000 - at_s for at_s, record in arrivals)
    found = [clock("the broker's clock", "this machine's", broker_ahead_s)]
    devices: dict[tuple[str, str], float] = {}  # how far each bed's source is ahead of the broker
    for _, record in arrivals:
        with suppress(MessageError):
            if isinstance(frame := decode(record.value or b""), Frame):
                ahead_s = frame.end_us / SECOND_US - record.timestamp / 1000
                devices[frame.bed, frame.source] = max(devices.get((frame.bed, frame.source), ahead_s), ahead_s)
    if devices:
        (bed, _), ahead_s = max(devices.items(), key=lambda each: abs(each[1]))
        found.append(clock(f"the worst of {len(devices)} devices' clocks, in {bed},", "the broker's", ahead_s))
    return found


async def _check_topics(
    admin: AIOKafkaAdminClient, kafka: KafkaSettings, names: Sequence[str]
) -> tuple[list[Finding], dict[str, Topic]]:
    """Return the findings on the named topics, and those of the topics that exist."""
    listed = {each["topic"]: each for each in await admin.describe_topics()}
    present = {name: listed[kafka.topic(name)] for name in names if kafka.topic(name) in listed}
    counts = [len(each["partitions"]) for each in present.values()]
    found = []
    if missing := [kafka.topic(name) for name in names if name not in present]:
        remedy = "A worker creates them when it starts. If they exist, check this login's rights and kafka.prefix."
        found.append(fault("topics", f"{', '.join(missing)} cannot be seen", remedy))
    for name, each in present.items():
        found += _check_topic(name, each, await _configs(admin, each["topic"]), max(counts, key=counts.count))
    topics = {name: Topic(each["topic"], len(each["partitions"])) for name, each in present.items()}
    return found or [fine("topics", f"{len(topics)} under {kafka.prefix}, with {counts[0]} partitions each")], topics


async def check_kafka(kafka: KafkaSettings, names: Sequence[str], may_read: Sequence[str]) -> AsyncIterator[Finding]:
    """Check the brokers and the named topics. Workers and clocks are checked if `may_read` has the topics for that."""
    admin = AIOKafkaAdminClient(**kafka.client_options())
    try:
        async with asyncio.timeout(KAFKA_TIMEOUT_S):
            await admin.start()
            brokers = len((await admin.describe_cluster())["brokers"])
            found, topics = await _check_topics(admin, kafka, names)
    except (KafkaError, TimeoutError) as error:
        remedy = "Start Kafka, or correct [kafka]. Every broker's advertised address must be reachable from here."
        yield fault("brokers", f"{kafka.brokers}: {await diagnose(kafka, error)}", remedy)
        return
    finally:
        await admin.close()
    if brokers >= MIN_BROKERS:
        yield fine("brokers", f"{brokers} brokers answer")
    else:
        text = f"only {brokers} can be seen, so one failure stops all monitoring"
        yield warning("brokers", text, "Run three brokers for a real ward.")
    for finding in found:
        yield finding
    if "heartbeats" in topics and "heartbeats" in may_read:
        yield await _check_workers(kafka, topics["heartbeats"])
    if "signals" in topics and "signals" in may_read:
        for finding in await _check_transactions(kafka, topics["signals"]) + await _check_clocks(
            kafka, topics["signals"]
        ):
            yield finding
