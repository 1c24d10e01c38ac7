"""The engine's Prometheus metrics. No label ever names a bed or a patient."""

from prometheus_client import Counter, Gauge, Histogram

from wardflow.models import Output

LATENCY_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)

FRAMES = Counter("wardflow_frames", "Frames applied to a monitor")
VITALS = Counter("wardflow_vitals", "Seconds of vitals produced")
ALERTS = Counter("wardflow_alert_events", "Alert events produced", ["kind", "phase", "priority"])
REJECTED = Counter("wardflow_rejected", "Input sent to the rejected topic", ["cause"])
BEDS = Gauge("wardflow_beds", "Beds being monitored")
LAG = Gauge("wardflow_lag_messages", "Input not yet applied", ["partition"])
CHECKPOINT_AGE = Gauge("wardflow_checkpoint_age_seconds", "Age of the oldest input not in a checkpoint", ["partition"])
EXPIRED = Counter("wardflow_expired_messages", "Input that Kafka's retention deleted before it was applied")
ALERT_LATENCY = Histogram(
    "wardflow_frame_to_alert_seconds", "From a frame's being sent to its alert", buckets=LATENCY_BUCKETS_S
)


def count(output: Output) -> None:
    if output.vitals:
        VITALS.inc(len(output.vitals))
    for event in output.alerts:
        ALERTS.labels(event.kind, event.phase, event.priority).inc()
