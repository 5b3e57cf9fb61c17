"""TLS and SASL: the settings, and what they come to for a Kafka client."""

import ssl
from pathlib import Path
from typing import Any, Literal

import msgspec

from stream_kde.errors import UserError
from stream_kde.secret import Secret

_TLS_SETTINGS = ("ca_file", "cert_file", "key_file", "key_password", "key_password_file")
_SASL_SETTINGS = ("mechanism", "username", "password", "password_file")


class Security(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """Any of these turns TLS on. Only `protocol` can turn it off, and then nothing may be left unused."""

    protocol: Literal["PLAINTEXT", "SSL", "SASL_SSL", "SASL_PLAINTEXT"] | None = None
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: Secret | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: Secret | None = None
    key_password_file: str | None = None

    def __post_init__(self) -> None:
        unused = self._given(() if self.uses_tls else _TLS_SETTINGS)
        unused += self._given(() if self.uses_sasl else _SASL_SETTINGS)
        if unused:
            raise ValueError(f"protocol {self.protocol} would ignore {', '.join(unused)}. Change one or the other")
        if self.uses_sasl and not (self.username and self._given(("password", "password_file"))):
            raise ValueError("SASL needs a username, and a password or password_file")
        for pair in (("password", "password_file"), ("key_password", "key_password_file")):
            if len(self._given(pair)) == 2:
                raise ValueError(f"give {pair[0]} or {pair[1]}, not both")
        if not self.cert_file and self._given(("key_file", "key_password", "key_password_file")):
            raise ValueError("a client's key needs its certificate: set cert_file")

    @property
    def effective_protocol(self) -> str:
        if self.protocol:
            return self.protocol
        if self._given(_SASL_SETTINGS):
            return "SASL_SSL"
        return "SSL" if self._given(_TLS_SETTINGS) else "PLAINTEXT"

    @property
    def uses_tls(self) -> bool:
        return self.effective_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.effective_protocol.startswith("SASL")

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for an aiokafka client. They hold the password: never log them."""
        options: dict[str, Any] = {"security_protocol": self.effective_protocol}
        if self.uses_tls:
            options["ssl_context"] = self._ssl_context()
        if self.uses_sasl:
            options["sasl_mechanism"] = self.mechanism or "PLAIN"
            options["sasl_plain_username"] = self.username
            options["sasl_plain_password"] = self._reveal("password")
        return options

    def _given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _reveal(self, name: str) -> str:
        path = getattr(self, f"{name}_file")
        secret = Secret.read(path, f"security.{name}_file") if path else getattr(self, name)
        return secret.reveal() if secret else ""

    def _ssl_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self._file("ca_file"))
        except OSError:
            raise UserError(f"security.ca_file: {self.ca_file} holds no readable PEM certificate") from None
        # From Python 3.13 this is on, and refuses an authority made by plain `openssl req -x509`, as Java does not.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if certificate := self._file("cert_file"):
            try:
                # Even an empty password keeps OpenSSL from prompting for one.
                context.load_cert_chain(certificate, self._file("key_file"), self._reveal("key_password"))
            except OSError:
                raise UserError(
                    "cannot load the client's certificate: security.cert_file and security.key_file must be a "
                    "matching pair in PEM format, and an encrypted key needs the right security.key_password"
                ) from None
        return context

    def _file(self, name: str) -> Path | None:
        if not (text := getattr(self, name)):
            return None
        if "-----BEGIN" in text:
            raise UserError(f"security.{name} must be the path of a file, not its contents")
        path = Path(text).expanduser()
        if not path.is_file():
            raise UserError(f"security.{name}: there is no file {path}")
        return path
