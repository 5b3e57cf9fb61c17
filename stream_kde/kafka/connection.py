"""Started aiokafka clients, or a plain account of why the broker cannot be used."""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from stream_kde.errors import UserError
from stream_kde.settings import Settings
from stream_kde.settings.security import Security

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 5
_LONGEST_PAUSE_SECONDS = 10

log = logging.getLogger(__name__)


class UnreachableError(UserError):
    """No broker answered. Waiting may help, as it will not for a wrong password."""


def client_options(settings: Settings) -> dict[str, Any]:
    """Keyword arguments for any aiokafka client. They hold the password: never log them."""
    return {"bootstrap_servers": settings.brokers, "client_id": "stream-kde", **settings.security.client_options()}


async def check_broker(settings: Settings) -> None:
    """Connect and log in once, since aiokafka's clients report every failure alike, as "unable to bootstrap"."""
    options = client_options(settings)
    problems = []
    for host, port, _ in collect_hosts(options.pop("bootstrap_servers")):
        try:
            return await _ask_for_metadata(host, port, options, settings.security)
        except UserError as problem:
            problems.append(problem)
    refusals = [problem for problem in problems if not isinstance(problem, UnreachableError)]
    raise (refusals or problems)[0]


async def wait_for_broker(settings: Settings) -> None:
    """Retry for as long as the broker is unreachable. A refused login or certificate is raised at once."""
    pause = 1
    while True:
        try:
            return await check_broker(settings)
        except UnreachableError as error:
            log.warning("%s. Trying again in %d s.", error, pause)
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def producer(settings: Settings, **options: Any) -> AbstractAsyncContextManager[AIOKafkaProducer]:
    return _started(AIOKafkaProducer, settings, **options)


def consumer(settings: Settings, *topics: str, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    return _started(AIOKafkaConsumer, settings, *topics, **options)


def admin(settings: Settings) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
    return _started(AIOKafkaAdminClient, settings)


@contextlib.asynccontextmanager
async def _started(kind: Any, settings: Settings, *topics: str, **options: Any) -> AsyncIterator[Any]:
    await check_broker(settings)
    client = kind(*topics, **client_options(settings) | options)
    with _plain_errors(settings):
        try:
            await client.start()
            yield client
        except BaseException:
            # A producer would wait without end to flush to a broker that is gone.
            with contextlib.suppress(TimeoutError, errors.KafkaError):
                await asyncio.wait_for(_close(client), _CLOSE_SECONDS)
            raise
        await _close(client)


async def _close(client: Any) -> None:
    try:
        await (client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    except asyncio.CancelledError:
        # A consumer that has lost its broker lets the cancellation of its own tasks escape, which hides the real error.
        if (task := asyncio.current_task()) is not None and task.cancelling():
            raise


@contextlib.contextmanager
def _plain_errors(settings: Settings) -> Iterator[None]:
    try:
        yield
    except (errors.KafkaConnectionError, errors.NodeNotReadyError, errors.RequestTimedOutError) as error:
        raise UnreachableError(
            f"lost Kafka at {settings.broker}: it has stopped, or advertises an address that cannot be "
            f"reached from here ({error})"
        ) from error
    except errors.KafkaError as error:
        raise UserError(f"Kafka at {settings.broker} refused a request: {error}") from error


async def _ask_for_metadata(host: str, port: int, options: dict[str, Any], security: Security) -> None:
    address = f"{host}:{port}"
    try:
        connection = await create_conn(host, port, request_timeout_ms=_CONNECT_SECONDS * 1000, **options)
    except (OSError, UnicodeError, errors.KafkaError) as error:
        raise _explain(error, address, security) from None
    try:
        await connection.send(MetadataRequest([]))
    except (OSError, errors.KafkaError):
        hint = "" if security.uses_sasl else ", as it does when it wants a SASL login (security.username)"
        raise UnreachableError(f"Kafka at {address} greeted us and then stopped answering{hint}") from None
    finally:
        connection.close()


def _explain(error: Exception, address: str, security: Security) -> UserError:
    mechanism = security.mechanism or "PLAIN"
    if isinstance(error, ssl.SSLCertVerificationError):
        return UserError(
            f"the certificate of Kafka at {address} is not trusted: {error.verify_message.rstrip('.')}. "
            "It must name that host, and be signed by an authority in security.ca_file or the system's store"
        )
    if isinstance(error, errors.SaslAuthenticationFailed | errors.AuthenticationFailedError):
        return UserError(
            f"Kafka at {address} refused the login of {security.username!r} with {mechanism}: "
            "wrong username or password"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return UserError(f"Kafka at {address} does not offer the SASL mechanism {mechanism}. Set security.mechanism")
    if isinstance(error, errors.IllegalSaslStateError):
        return UserError(f"Kafka at {address} takes no SASL login on this port. Check the port and security.protocol")
    if isinstance(error, TimeoutError | ssl.SSLError | ConnectionResetError | errors.KafkaError):
        # A broker that is starting, or a proxy with none behind it, does the same as one that wants another protocol.
        what = f"no answer in {_CONNECT_SECONDS} s" if isinstance(error, TimeoutError) else "the connection was dropped"
        return UnreachableError(
            f"cannot reach Kafka at {address}: {what}. If it is up, check that this port speaks "
            f"{security.effective_protocol} (security.protocol), and whether it wants a client certificate"
        )
    reason = "connection refused" if isinstance(error, ConnectionRefusedError) else getattr(error, "strerror", None)
    return UnreachableError(
        f"cannot reach Kafka at {address}: {reason or error}. Check --broker, or start one with `stream-kde broker`"
    )
