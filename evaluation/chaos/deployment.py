"""A deployment under load on real servers, and the faults that can be done to it."""

import json
import signal
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
import numpy as np
from aiokafka import ConsumerRecord

from deploy.local.kafka import Kafka
from deploy.local.process import Server, WebServer
from evaluation.chaos.audit import Audit, compare, undisturbed_output
from evaluation.support.commands import Commands, wait_for
from evaluation.support.queries import ask_influx
from evaluation.support.receivers import WebReceiver
from evaluation.support.topics import Topics
from wardflow.models.dsp.numeric import Floats

SESSION_TIMEOUT_S = 6  # Kafka drops a worker from its group after this long without a heartbeat
SETTLE_TIMEOUT_S = 180
STORE_TIMEOUT_S = 120
LOAD_BED_PREFIX = "bed-"  # only the load's beds are audited; a fault may add beds of its own


class Findings(NamedTuple):
    audits: dict[str, Audit]
    vitals_times_s: Floats  # the Unix time of each row of vitals
    delays_s: Floats  # from that time until the row was first written to Kafka


class Deployment:
    """Starts a worker, `deliver`, the board and a load of beds. Each fault returns once the workers have caught up."""

    def __init__(
        self, commands: Commands, topics: Topics, kafka: Kafka, influx: WebServer, webhook: WebReceiver, beds: int
    ) -> None:
        self.commands = commands
        self.topics = topics
        self.kafka = kafka
        self.influx = influx
        self.webhook = webhook
        self.beds = beds
        commands.variables |= topics.variables
        commands.variables |= {"WARDFLOW_INFLUX_DATABASE": topics.prefix, "WARDFLOW_INFLUX_URL": influx.url}
        self.workers = [commands.start("worker").wait_until()]
        self._deliver_flags = commands.configured(destinations=[webhook.settings()])
        self.deliver = commands.start("deliver", *self._deliver_flags)
        self.board = commands.start("board")
        self.load = commands.start(beds, "--eventful", "--numbers", module="evaluation.support.load")
        self.settle()

    def cards(self) -> list[dict[str, Any]]:
        """Return the board's card for each bed."""
        return list(self.board.api("ward")["beds"])

    def beds_with_vitals(self) -> int:
        return len([card for card in self.cards() if card["vitals"]])

    def _beds_per_worker(self) -> list[float]:
        return [worker.wait_until().metric("wardflow_beds") for worker in self.workers]

    def settle(self) -> None:
        """Wait until the workers share every bed between them, and are up to date."""

        def is_settled() -> bool:
            shares = self._beds_per_worker()
            return all(shares) and sum(shares) == self.beds

        wait_for(is_settled, SETTLE_TIMEOUT_S)
        for service in (self.deliver, self.load):
            assert service.process.poll() is None, service.log.read_text()

    def scale(self, count: int) -> None:
        """Start or stop workers until there are this many."""
        while len(self.workers) > count:
            status = self.workers.pop(0).stop()
            assert status == 0
        while len(self.workers) < count:
            self.workers.append(self.commands.start("worker"))
        self.settle()

    def restart(self, how: signal.Signals, count: int = 1) -> None:
        """End the oldest workers with this signal, and start others at once, as a supervisor would."""
        expected_status = 0 if how == signal.SIGTERM else -how
        for _ in range(count):
            status = self.workers.pop(0).stop(how)
            assert status == expected_status
        self.scale(len(self.workers) + count)

    def freeze(self) -> None:
        """Suspend a worker, and wake it with its old state after the others have taken over its beds."""
        frozen = self.workers.pop(0)
        frozen.process.send_signal(signal.SIGSTOP)
        self.settle()
        time.sleep(SESSION_TIMEOUT_S)
        frozen.process.send_signal(signal.SIGCONT)
        self.workers.append(frozen)
        self.settle()

    def outage(self, servers: Iterable[Server], seconds: float) -> None:
        """Kill these servers, wait, and recover."""
        for server in servers:
            server.kill()
        time.sleep(seconds)
        self.recover()

    def recover(self) -> None:
        """Start every server that is down."""
        self.kafka.start()
        if not self.influx.is_running:
            self.influx.start()
        self.settle()

    def lose_machine(self) -> None:
        """Kill a broker, a worker and `deliver` together. The last two restart while the broker is still listed."""
        self.kafka.nodes[0].kill()
        self.restart_delivery()
        self.restart(signal.SIGKILL)
        self.recover()

    def restart_delivery(self) -> None:
        self.deliver.stop(signal.SIGKILL)
        self.deliver = self.commands.start("deliver", *self._deliver_flags)

    def finish(self) -> Findings:
        """Discharge every bed, and audit the topics, InfluxDB and the webhook."""
        self._discharge_all()
        assert "input_lost" not in {event["kind"] for event in self.webhook.events}
        load_summary = json.loads(self.load.log.read_text().splitlines()[-1])
        expected = undisturbed_output(self.beds, load_summary["start_us"], load_summary["seconds"])
        records = {name: self._load_records(name) for name in expected}
        audits = {name: self._audit_topic(name, expected[name], records[name]) for name in expected}
        audits["alerts, at a webhook"] = self._audit_webhook(expected["alerts"])
        return Findings(audits, *_times_and_delays_s(records["vitals"]))

    def _discharge_all(self) -> None:
        wait_for(lambda: self.beds_with_vitals() == self.beds)
        status = self.load.stop(signal.SIGUSR1, 120)
        assert status == 0
        wait_for(lambda: not self.cards(), SETTLE_TIMEOUT_S)
        wait_for(lambda: not any(self._beds_per_worker()), SETTLE_TIMEOUT_S)
        wait_for(lambda: not any(worker.metric("wardflow_unsent_bytes") for worker in self.workers))

    def _load_records(self, topic: str) -> list[ConsumerRecord]:
        return [record for record in self.topics.records(topic) if record.key.startswith(LOAD_BED_PREFIX.encode())]

    def _audit_topic(self, name: str, expected: set[bytes], records: Sequence[ConsumerRecord]) -> Audit:
        def stored() -> int:
            query = f"SELECT count(time_s) FROM {name} WHERE bed =~ /^{LOAD_BED_PREFIX}/"
            rows = ask_influx(self.influx, self.topics.prefix, query)
            return int(rows[0]["count"]) if rows else 0

        values = [record.value for record in records]
        distinct = len(set(values))
        with suppress(AssertionError):  # the audit reports whatever is still missing
            wait_for(lambda: stored() >= distinct, STORE_TIMEOUT_S, every_s=1)
        return compare(expected, values, stored())

    def _audit_webhook(self, expected: set[bytes]) -> Audit:
        def received() -> list[bytes]:
            events = self.webhook.events
            return [msgspec.json.encode(event) for event in events if event["bed"].startswith(LOAD_BED_PREFIX)]

        with suppress(AssertionError):  # the audit reports whatever is still missing
            wait_for(lambda: expected <= set(received()), every_s=1)
        return compare(expected, received())


def _times_and_delays_s(vitals: Sequence[ConsumerRecord]) -> tuple[Floats, Floats]:
    first_written_ms: dict[bytes, int] = {}
    for record in vitals:
        first_written_ms.setdefault(record.value, record.timestamp)
    times_s = np.array([datetime.fromisoformat(json.loads(value)["time"]).timestamp() for value in first_written_ms])
    return times_s, np.array(list(first_written_ms.values())) / 1000 - times_s
