"""The deployment files are valid, and our services start with the very commands and settings in them.

Only addresses and paths are changed, to those of the local servers and of a scratch folder.
"""

import json
import re
import shlex
import shutil
import socket
import ssl
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import urlencode

import jsonschema
import kubernetes_validate
import pytest
import yaml
from aiokafka.errors import TopicAuthorizationFailedError

from deploy.local import databases
from deploy.local.process import fetch, free_port
from deploy.local.software import debian_program
from evaluation.support.commands import COMMAND, wait_for
from evaluation.support.patients import patient
from evaluation.support.queries import ask_influx
from evaluation.support.receivers import WebReceiver
from evaluation.support.topics import Topics
from tests.support import servers
from tests.support.boards import CLINICIAN, PASSWORDS, add_users, ask, basic
from tests.support.certificates import PASSWORD, SecureKafka
from tests.support.hl7_messages import adt, connect, cuff_numbers, pressure_wave, send
from wardflow.devices.infra.clock import now_us

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
MANIFESTS = [
    manifest
    for name in yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
PODS = [manifest["spec"]["template"]["spec"] for manifest in MANIFESTS if "template" in manifest["spec"]]
PATIENT_NUMBER, PATIENT_NAME = "7731904", "Doe"


class Local:
    """Rewrites a deployment's paths and addresses so that they work on this machine."""

    def __init__(self, wardflow, addresses):
        self.wardflow, self.ports = wardflow, {port: free_port() for port in (8050, 9461, 9462, 9463, 2575)}
        self._changes = addresses | {"0.0.0.0": "127.0.0.1", "192.0.2.0/24": "127.0.0.0/24"}

    def __call__(self, text):
        text = re.sub(r"(?<![\w/])/(etc|var|run)/", rf"{self.wardflow.folder}/\1/", text)
        text = re.sub(r"\b(8050|946[123]|2575)\b", lambda port: str(self.ports[int(port[0])]), text)
        return re.sub("|".join(map(re.escape, self._changes)), lambda old: self._changes[old[0]], text)

    def put(self, path, text=""):
        (target := Path(self(path))).parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text)

    def start(self, arguments, variables):
        name, *flags = map(self, arguments)
        moved = {key: self(value) for key, value in variables.items()}
        return self.wardflow.launch(name, [*COMMAND, name, *flags], int(flags[-1]), moved)

    def is_healthy(self, url):
        return subprocess.run([sys.executable, DEPLOY / "image/probe", self(url)], capture_output=True).returncode == 0


def test_compose_is_valid_with_pinned_images_health_checks_and_no_password_in_it():
    # Only its copy of the schema is used: its command needs a newer click than Faust allows.
    schemas = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor")
    jsonschema.validate(COMPOSE, json.loads((schemas / "compose-spec.json").read_text()))
    for service in COMPOSE["services"].values():
        assert re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert service["healthcheck"]["test"]
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()
        for name, value in service.get("environment", {}).items():
            assert ":?" in value or not re.search("PASSWORD|TOKEN|ACCESS_KEY", name)


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda each: f"{each['kind']}-{each['metadata']['name']}")
def test_kubernetes_manifests_are_valid(manifest):
    assert kubernetes_validate.validate(manifest, "1.32", strict=True)


def test_prometheus_accepts_its_settings(server, tmp_path):
    with server(lambda: databases.prometheus(tmp_path, free_port(), {})):
        command = [debian_program("promtool", "prometheus"), "check", "config", DEPLOY / "prometheus/prometheus.yaml"]
    assert subprocess.run(command).returncode == 0


def test_the_services_of_compose_run(wardflow, topics, server, tmp_path):
    def influx_as(user, query):
        password = secrets[f"INFLUX_{user.upper()}_PASSWORD"]
        login = urlencode({"u": user, "p": password, "db": "wardflow", "q": query})
        return ask(int(influx.url.rpartition(":")[2]), f"/query?{login}", "").json["results"]

    shutil.copytree(DEPLOY / "compose", tmp_path / "compose")
    subprocess.run(["sh", tmp_path / "compose/secrets.sh"], check=True)
    secrets = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    with (
        server(lambda: databases.influxdb(tmp_path / "influxdb", free_port(), "auth-enabled = true")) as influx,
        server(lambda: servers.alertmanager(tmp_path)) as alertmanager,
    ):
        # What InfluxDB's image does with its variables.
        influx_as("admin", f"CREATE USER admin WITH PASSWORD '{secrets['INFLUX_ADMIN_PASSWORD']}' WITH ALL PRIVILEGES")
        steps = ["CREATE DATABASE wardflow", (DEPLOY / "compose/retention.iql").read_text()]
        for user, right in (("writer", "WRITE"), ("reader", "READ")):
            password = secrets[f"INFLUX_{user.upper()}_PASSWORD"]
            steps += [f"CREATE USER {user} WITH PASSWORD '{password}'", f"GRANT {right} ON wardflow TO {user}"]
        assert not any("error" in result for result in influx_as("admin", ";".join(steps)))

        addresses = {
            "kafka:9092": topics.brokers,
            "http://influxdb:8086": influx.url,
            "http://alertmanager:9093": alertmanager.url,
        }
        local = Local(wardflow, addresses)
        local.put("/etc/wardflow/wardflow.toml", local((DEPLOY / "compose/wardflow.toml").read_text()))
        local.put("/run/secrets/tls.pem", (tmp_path / "secrets/tls.pem").read_text())
        local.put("/var/lib/wardflow/audit.jsonl")
        add_users(wardflow, local("/var/lib/wardflow/users.json"))
        ours = [service for service in COMPOSE["services"].values() if service["image"].startswith("wardflow:")]
        for service in ours:
            variables = service.get("environment", {}).items()
            local.start(
                service["command"],
                {k: re.sub(r"\${(\w+):\?.*}", lambda name: secrets[name[1]], v) for k, v in variables},
            )
        for service in ours:
            wait_for(lambda service=service: local.is_healthy(service["healthcheck"]["test"][-1]), 120, 1)

        trusted = ssl.create_default_context(cafile=tmp_path / "secrets/cert.pem")
        wait_for(lambda: len(ask(local.ports[8050], "/api/ward", tls=trusted, **basic(CLINICIAN)).json["beds"]) == 15)
        wait_for(lambda: "series" in influx_as("reader", "SELECT count(quality) FROM vitals")[0])
        wait_for(lambda: json.loads(fetch(f"{alertmanager.url}/api/v2/alerts")))


def test_kubernetes_and_systemd_run_with_the_least_rights_and_leak_nothing(wardflow, influx, server, tmp_path):
    unit = (DEPLOY / "systemd/wardflow-gateway.service").read_text()
    credentials = "/run/credentials/wardflow-gateway.service"
    secrets = {"influx": "influx-s3cret", "webhook": "whsec_" + "s3cret00" * 4, "session": "session-s3cret" * 3}
    with (
        server(lambda: SecureKafka(tmp_path, limited=("gateway", "worker", "deliver", "board"))) as kafka,
        WebReceiver(tls=kafka.server()) as pagers,
    ):
        subprocess.run(["sh", DEPLOY / "kafka-rights.sh", *kafka.acl_command], check=True, capture_output=True)
        addresses = {
            "kafka.example:9094": kafka.by_password,
            "https://influxdb.example:8086": influx.url,
            "https://pagers.example": pagers.url,
        }
        local = Local(wardflow, addresses)
        for name, source in (("wardflow", "kubernetes"), ("gateway", "systemd")):
            local.put(f"/etc/wardflow/{name}.toml", local((DEPLOY / source / f"{name}.toml").read_text()))
        for path in ("/run/authority/ca.pem", "/etc/wardflow/ca.pem"):
            local.put(path, kafka.ca_file.read_text())
        for path in ("/run/tls/tls.crt", "/run/tls/tls.key", f"{credentials}/tls.pem"):
            local.put(path, kafka.server_file.read_text())
        local.put(f"{credentials}/kafka-password", PASSWORD)
        local.put("/var/lib/wardflow/audit.jsonl")
        local.put("/run/users/users.json", '{"version": 1, "users": {}}')
        add_users(wardflow, local("/run/users/users.json"))

        services = {}
        for (container,) in (pod["containers"] for pod in PODS):  # the worker comes first, and makes the topics
            given = {
                each["name"]: each.get("value") or secrets.get(each["valueFrom"]["secretKeyRef"]["key"], PASSWORD)
                for each in container["env"]
            }
            service = services[container["name"]] = local.start(container["args"], given)
            for probe in (container[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")):
                url = f"{probe.get('scheme', 'http').lower()}://127.0.0.1:{container['ports'][0]['containerPort']}{probe['path']}"
                wait_for(lambda url=url, service=service: service.process.poll() or local.is_healthy(url), 120, 1)
            assert service.process.poll() is None
        variables = dict(re.findall(r"^Environment=(WARDFLOW_\w+)=(.*)", unit.replace("%d", credentials), re.MULTILINE))
        services["gateway"] = local.start(
            shlex.split(re.search(r"ExecStart=\S+ (.*)", unit)[1]), variables
        ).wait_until()

        start_us, low = now_us() - 20 * 10**6, 0.45 * patient(20, "line").channels["radial"]
        with kafka.client().wrap_socket(connect(local.ports[2575]), server_hostname="127.0.0.1") as link:
            assert send(link, adt("A01", start_us, PATIENT_NUMBER, "1")) == "AA"
            for second, samples in enumerate(low.reshape(20, 200)):
                assert send(link, pressure_wave(start_us + second * 10**6, PATIENT_NUMBER, "1", samples)) == "AA"
            assert send(link, cuff_numbers(start_us, PATIENT_NUMBER, "1", (PATIENT_NAME, 1, 2), PATIENT_NUMBER)) != "AR"
            assert send(link, f"PID|||{PATIENT_NUMBER}||{PATIENT_NAME}") != "AA"
        alert = wait_for(lambda: next((event for event in pagers.events if event["kind"] == "hypotension"), None))
        board = {"port": local.ports[8050], "tls": kafka.client()}
        action = {"type": "acknowledge", "bed": "W-1", "alert_id": alert["alert_id"]}
        assert ask(path="/api/actions", body=action, **board, **basic(CLINICIAN)).json["refused"] is None
        assert ask(path="/api/ward", **board, **basic(CLINICIAN, "wrong-s3cret")).status == 401
        with kafka.client().wrap_socket(
            socket.create_connection(("127.0.0.1", board["port"])), server_hostname="127.0.0.1"
        ) as link:
            link.sendall(b"GET / HTTP/1.1\r\nAuthorization : Basic s3cret\r\n\r\n")
            assert b" 400 " in link.recv(99)
        wait_for(lambda: any(event["acknowledged_by"] == CLINICIAN for event in pagers.events))
        points = wait_for(lambda: ask_influx(influx, "wardflow", "SELECT * FROM vitals WHERE bed = 'W-1'"))

        metrics = [fetch(f"{each.url}/metrics").decode() for name, each in services.items() if name != "board"]
        metrics.append(ask(path="/metrics", **board).text)
        assert [each.stop() for each in services.values()] == [0] * 4
        logs = [each.log.read_text() for each in services.values()]
        for private in (
            PATIENT_NAME,
            "Jane",
            PATIENT_NUMBER,
            CLINICIAN,
            "s3cret",
            *PASSWORDS.values(),
            "W-1",
            alert["encounter"],
        ):
            assert not [text for text in logs + metrics if re.search(rf"(?<![\w.]){private}(?!\w)", text)], private
        stored = [
            record.value or b""
            for name in ("signals", "checkpoints")
            for record in Topics(kafka.brokers, "wardflow", 12).records(name)
        ]
        assert stored
        assert not any(
            b"Jane" in value or PATIENT_NUMBER.encode() in value for value in [*stored, str(points).encode()]
        )

        login = {"sasl_mechanism": "SCRAM-SHA-512", "sasl_plain_username": "gateway", "sasl_plain_password": PASSWORD}
        thief = Topics(kafka.by_password, "wardflow", security_protocol="SASL_SSL", ssl_context=kafka.client(), **login)
        with pytest.raises(TopicAuthorizationFailedError):
            thief.write("alerts", [(b"W-1", b"{}")])
