"""Servers that only the tests need."""

from pathlib import Path

from deploy.local.process import HOST, WebServer, free_port
from deploy.local.software import UnavailableError, debian_program

TEMPLATES = Path("/usr/share/prometheus/alertmanager")  # no flag of Debian's build moves them
SHIPPED = Path(__file__).parents[2] / "deploy/prometheus/alertmanager.yaml"


def alertmanager(folder):
    """With the settings that Compose gives it: it lists alerts, and tells nobody."""
    if not TEMPLATES.is_dir():
        raise UnavailableError("Debian's prometheus-alertmanager is not installed")
    port = free_port()
    command = [debian_program("prometheus-alertmanager", "prometheus-alertmanager"), f"--config.file={SHIPPED}"]
    command += ["--storage.path=data", f"--web.listen-address={HOST}:{port}", "--cluster.listen-address="]
    return WebServer("Alertmanager", folder, command, port, "/-/ready")


def victoria_metrics(folder):
    port, program = free_port(), debian_program("victoria-metrics", "victoria-metrics")
    command = [program, f"-httpListenAddr={HOST}:{port}", "-storageDataPath=data"]
    return WebServer("VictoriaMetrics", folder, command, port, "/health")
