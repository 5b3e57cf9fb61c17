"""A local broker with a port for each security protocol, and certificates made for it."""

import subprocess

from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import free_port
from tests.support.processes import system_tool

USER = "alice"
PASSWORD = "correct-horse-1729"
KEY_PASSWORD = "battery-staple-1729"


class SecureBroker(LocalBroker):
    """Its SSL port wants a client certificate. It does not offer SCRAM-SHA-256 on SASL_PLAINTEXT."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = {protocol: free_port() for protocol in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
        self._make_certificates()
        plain = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker-store.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "authority.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "listener.name.sasl_ssl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.sasl_plaintext.scram-sha-512.sasl.jaas.config": scram,
        }
        users = [f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)]
        super().__init__(folder / "data", properties=properties, listeners=self.ports, format_arguments=users)

    def at(self, protocol):
        return f"127.0.0.1:{self.ports.get(protocol, self.port)}"

    def _make_certificates(self):
        """The authorities are as plain as `openssl req -x509` makes them, which strict checking refuses."""
        signed = ["-CA", "authority.pem", "-CAkey", "authority.key", "-addext", "basicConstraints=CA:FALSE"]
        self._certificate("authority", "-noenc")
        self._certificate("stranger", "-noenc")
        self._certificate("broker", "-noenc", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
        self._certificate("client", "-passout", f"pass:{KEY_PASSWORD}", *signed)
        store = [(self.folder / name).read_text() for name in ("broker.key", "broker.pem")]
        (self.folder / "broker-store.pem").write_text("".join(store))

    def _certificate(self, name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        command = [system_tool("openssl"), "req", "-x509", *key, "-out", f"{name}.pem", "-subj", f"/CN={name}"]
        subprocess.run([*command, *options], cwd=self.folder, check=True, capture_output=True)
