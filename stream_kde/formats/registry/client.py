"""Asks a Schema Registry for a schema and those that it refers to."""

import base64
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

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
        self._tls: ssl.SSLContext | bool = True if settings.ca_file is None else _trusting(settings.ca_file)

    def session(self) -> "aiohttp.ClientSession":
        import aiohttp

        return aiohttp.ClientSession(headers=self._headers, timeout=aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS))

    async def source(self, session: "aiohttp.ClientSession", schema_id: int) -> Schema:
        """Raises `Rejection` if the registry says that there is no such schema."""
        path = f"schemas/ids/{schema_id}"
        answer = await self._get(session, path)
        kind = answer.schema_type or "AVRO"
        # In place of .proto text, which would need a compiler, this asks for the compiled descriptor.
        query = "?format=serialized" if kind == "PROTOBUF" else ""
        if query:
            answer = await self._get(session, path + query)
        references: dict[str, str] = {}
        started: set[str] = set()

        async def follow(parent: _Answer) -> None:
            for reference in parent.references or ():
                if reference.name not in started:
                    started.add(reference.name)
                    if len(started) > _MAX_REFERENCES:
                        raise Rejection("bad_schema", f"it refers to more than {_MAX_REFERENCES} others")
                    # A version that was soft-deleted is still needed to read old records.
                    where = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                    child = await self._get(session, f"{where}{query}{'&' if query else '?'}deleted=true")
                    await follow(child)
                    references[reference.name] = child.schema

        if kind != "JSON":  # JSON is readable without its schema
            await follow(answer)
        return Schema(kind, answer.schema, references)

    async def _get(self, session: "aiohttp.ClientSession", path: str) -> _Answer:
        status, body = await self._request(session, path)
        if status == 200 and (answer := _parsed(body, _Answer)) is not None:
            return answer
        if status == 404 and (failure := _parsed(body, _Failure)) is not None and failure.error_code in _NOT_FOUND:
            raise Rejection("bad_schema", f"the registry does not have {path.partition('?')[0]}")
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
        return ssl.create_default_context(cafile=Path(ca_file).expanduser())
    except OSError as error:
        raise UserError(f"cannot read events.registry.ca_file {ca_file}: {error.strerror}") from None


def _parsed(body: bytearray, kind: type) -> Any:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
