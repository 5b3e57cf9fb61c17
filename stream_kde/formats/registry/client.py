"""Asks a Schema Registry for a schema and those that it refers to."""

import base64
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, urlencode

import msgspec

from stream_kde.errors import UserError
from stream_kde.formats.rejections import Rejection
from stream_kde.secret import Secret
from stream_kde.settings.events import RegistrySettings

if TYPE_CHECKING:
    import aiohttp

_TIMEOUT_SECONDS = 10
_MAX_ANSWER_BYTES = 16 * 2**20
_MAX_REFERENCES = 500
# The registry's own codes for an unknown subject, version and schema. Any other 404 comes from a wrong URL or a proxy.
_NOT_FOUND = (40401, 40402, 40403)


class RegistryUnavailable(Exception):
    """The registry gave no usable answer. This says nothing about the record, which must wait."""


class Schema(NamedTuple):
    """A schema's text, and by name those of the schemas that it needs, each after the ones that it needs in turn."""

    kind: str
    text: str
    references: dict[str, str]


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    subject: str | None = None
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Failure(msgspec.Struct):
    error_code: int


class Client:
    def __init__(self, url: str, settings: RegistrySettings) -> None:
        self._url = url.rstrip("/")
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        password = settings.password
        if settings.password_file is not None:
            password = Secret.read(settings.password_file, "events.registry.password_file")
        if password is not None:
            login = f"{settings.username}:{password.reveal()}".encode()
            self._headers["Authorization"] = "Basic " + base64.b64encode(login).decode()
        # Karapace answers a login that lacks the right to a schema as if there were no such schema.
        self._or_hides_it = "" if password is None else ", or the login has no permission to read it"
        self._tls: ssl.SSLContext | bool = True if settings.ca_file is None else _trusting(settings.ca_file)

    def session(self) -> "aiohttp.ClientSession":
        import aiohttp

        return aiohttp.ClientSession(headers=self._headers, timeout=aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS))

    async def source(
        self, session: "aiohttp.ClientSession", schema_id: int, subject: str | None = None, compiled: bool = True
    ) -> Schema:
        """Raises `Rejection` if the registry says that there is no such schema.

        Args:
            subject: Ids are unique only within one of the registry's contexts, which it finds by the subject.
            compiled: Ask for Protobuf as descriptors. Some registries give the text all the same.
        """
        path = f"schemas/ids/{schema_id}"
        lookup = {} if subject is None else {"subject": subject}
        try:
            answer = await self._get(session, path, lookup)
        except Rejection:
            if not lookup:
                raise
            answer = await self._get(session, path, lookup := {})  # subjects need not be named after topics
        kind = answer.schema_type or "AVRO"
        form = {"format": "serialized"} if kind == "PROTOBUF" and compiled else {}
        if form:
            answer = await self._get(session, path, lookup | form)
        references: dict[str, str] = {}
        started: set[str] = set()

        async def follow(parent: _Answer) -> None:
            for reference in parent.references or ():
                if reference.name not in started:
                    started.add(reference.name)
                    if len(started) > _MAX_REFERENCES:
                        raise Rejection("bad_schema", f"it refers to more than {_MAX_REFERENCES} others")
                    # A version that was soft-deleted is still needed to read old records.
                    name = quote(_in_context_of(parent.subject, reference.subject), safe="")
                    where = f"subjects/{name}/versions/{reference.version}"
                    child = await self._get(session, where, form | {"deleted": "true"})
                    await follow(child)
                    references[reference.name] = child.schema

        if kind != "JSON":  # JSON is readable without its schema
            await follow(answer)
        return Schema(kind, answer.schema, references)

    async def _get(self, session: "aiohttp.ClientSession", path: str, query: dict[str, str]) -> _Answer:
        status, body = await self._request(session, f"{path}?{urlencode(query)}" if query else path)
        if status == 200 and (answer := _parsed(body, _Answer)) is not None:
            return answer
        if status == 404 and (failure := _parsed(body, _Failure)) is not None and failure.error_code in _NOT_FOUND:
            raise Rejection("bad_schema", f"the registry does not have {path}{self._or_hides_it}")
        if status in (401, 403):
            raise self._unavailable(f"refused the login (HTTP {status}). Check events.registry.username and password")
        hint = "" if status >= 500 or status == 429 else ", and not as a registry does. Check events.registry.url"
        raise self._unavailable(f"answered HTTP {status}{hint}")

    async def _request(self, session: "aiohttp.ClientSession", path: str) -> tuple[int, bytearray]:
        import aiohttp
        from yarl import URL

        url = URL(f"{self._url}/{path}", encoded=True)  # or a slash in a subject's name would be unquoted again
        body = bytearray()
        try:
            async with session.get(url, ssl=self._tls, allow_redirects=False) as response:
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > _MAX_ANSWER_BYTES:
                        raise self._unavailable(f"answered with more than {_MAX_ANSWER_BYTES} bytes")
                return response.status, body
        except TimeoutError:
            raise self._unavailable(f"did not answer within {_TIMEOUT_SECONDS} s") from None
        except aiohttp.ClientConnectorError as error:
            raise self._unavailable(f"cannot be reached: {error}") from None
        except (aiohttp.ClientError, OSError) as error:
            # Only the type is named: these errors carry the request, and with it the password.
            raise self._unavailable(f"broke off the exchange ({type(error).__name__})") from None

    def _unavailable(self, what: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"the Schema Registry at {self._url} {what}")


def _trusting(ca_file: str) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=Path(ca_file).expanduser())
    except OSError as error:
        raise UserError(f"cannot read events.registry.ca_file {ca_file}: {error.strerror}") from None
    # From Python 3.13 on, this flag refuses an authority that was made by a plain `openssl req -x509`.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _in_context_of(parent: str | None, subject: str) -> str:
    """A subject in a context is written ":.context:name". A reference without one is in its parent's."""
    if parent is None or not parent.startswith(":.") or subject.startswith(":."):
        return subject
    return f":{parent.split(':')[1]}:{subject}"


def _parsed(body: bytearray, kind: type) -> Any:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
