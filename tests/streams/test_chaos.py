"""The faults of `make chaos`, shortened."""

import signal

from deploy.local import databases
from deploy.local.kafka import Kafka
from deploy.local.process import free_port
from tests.chaos.rig import Rig
from tests.support.topics import Topics


def test_no_fault_loses_or_changes_any_output(wardflow, server, tmp_path):
    wardflow.variables["WARDFLOW_WORKER_CHECKPOINT_S"] = "3"
    with (
        server(lambda: Kafka(tmp_path / "kafka", [free_port() for _ in range(3)])) as kafka,
        server(lambda: databases.influxdb(tmp_path / "influxdb", free_port())) as influx,
    ):
        topics = Topics(kafka.brokers, "chaos", partitions=6)
        wardflow.variables |= topics.variables
        rig = Rig(wardflow, topics, kafka, influx, beds=30)
        influx.kill()
        rig.restart(signal.SIGKILL)
        rig.scale(3)
        rig.freeze()
        rig.scale(2)
        rig.restart(signal.SIGKILL)
        rig.restart_delivery()
        rig.outage(kafka.nodes[:1], 15)
        rig.scale(1)
        rig.outage(kafka.nodes, 12)
        rig.restart(signal.SIGTERM)
        audits, _, _ = rig.finish()
    for audit in audits.values():
        assert audit.expected > 100
        assert (audit.missing, audit.wrong, audit.stored) == (0, 0, audit.expected)
