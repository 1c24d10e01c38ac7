"""The metrics of every sink, InfluxDB among them."""

from prometheus_client import Counter, Gauge

DELIVERED = Counter("wardflow_sink_records", "Records that a sink has dealt with", ["sink", "outcome"])
FAILURES = Counter("wardflow_sink_failures", "Attempts that a sink must repeat", ["sink"])
BACKLOG = Gauge("wardflow_sink_backlog_records", "Records that a sink has yet to deliver", ["sink"])
FAILING = Gauge("wardflow_sink_failing", "Whether a sink's last attempt failed", ["sink"])
DEAD_LETTERS = Gauge("wardflow_sink_dead_letters", "Records that a sink has refused for good", ["sink"])
