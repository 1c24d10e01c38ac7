"""A private authority's certificates, and a broker that asks for them."""

import trustme
from cryptography.hazmat.primitives import serialization

from deploy.local.kafka import Kafka
from deploy.local.process import HOST, free_port

USER, PASSWORD = "ward", "s3cret-Pa55"


class SecureKafka(Kafka):
    """Besides its plain listener, it has one for client certificates and one for SCRAM, both over TLS."""

    def __init__(self, folder):
        authority = trustme.CA()
        self.ca_file, self.client_file, keystore = (folder / f"{name}.pem" for name in ("ca", "client", "broker"))
        authority.cert_pem.write_to_path(self.ca_file)
        _write_identity(authority.issue_cert("wardflow"), self.client_file)
        _write_identity(authority.issue_cert(HOST), keystore)
        self.by_certificate, self.by_password = f"{HOST}:{free_port()}", f"{HOST}:{free_port()}"
        self._listeners = f",SSL://{self.by_certificate},SASL_SSL://{self.by_password}"
        mechanisms = ("SCRAM-SHA-256", "SCRAM-SHA-512")
        properties = {
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "ssl.client.auth": "required",  # which a SASL listener does not inherit
            "sasl.enabled.mechanisms": ",".join(mechanisms),
        }
        users = []
        for mechanism in mechanisms:
            module = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            properties[f"listener.name.sasl_ssl.{mechanism.lower()}.sasl.jaas.config"] = module
            users += ["--add-scram", f"{mechanism}=[name={USER},password={PASSWORD}]"]
        super().__init__(folder, [free_port()], properties, users)

    def _properties(self, *arguments):
        properties = super()._properties(*arguments)
        return properties | {"listeners": properties["listeners"] + self._listeners}


def _write_identity(issued, path):
    """Java reads a private key only as PKCS #8."""
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    text = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(text + issued.cert_chain_pems[0].bytes())
