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

ALL_RIGHTS = "`stream-kde check` lists every right that is missing"
_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 5
_IDLE_SECONDS = 180  # Event Hubs and many load balancers silently drop a connection that is idle for 240 s
_LONGEST_PAUSE_SECONDS = 10

log = logging.getLogger(__name__)


class UnreachableError(UserError):
    """No broker answered. Waiting may help, as it will not for a wrong password."""


def client_options(settings: Settings) -> dict[str, Any]:
    """Keyword arguments for any aiokafka client. They hold the password: never log them."""
    addresses = {"bootstrap_servers": settings.brokers, "connections_max_idle_ms": _IDLE_SECONDS * 1000}
    return addresses | connection_options(settings)


def connection_options(settings: Settings) -> dict[str, Any]:
    """Those of them that a single connection takes."""
    return {"client_id": "stream-kde", **settings.security.client_options()}


async def check_broker(settings: Settings) -> None:
    """Connect and log in once, since aiokafka's clients report every failure alike, as "unable to bootstrap"."""
    options = connection_options(settings)
    hosts = collect_hosts(settings.brokers)
    asking = [asyncio.create_task(_ask_for_metadata(host, port, options, settings.security)) for host, port, _ in hosts]
    problems = []
    try:
        for answer in asyncio.as_completed(asking):  # all at once, so that a frozen broker costs no time
            try:
                return await answer
            except UserError as problem:
                problems.append(problem)
    finally:
        for task in asking:
            task.cancel()
        await asyncio.gather(*asking, return_exceptions=True)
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
    return started(AIOKafkaProducer, settings, **options)


def consumer(settings: Settings, *topics: str, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    return started(AIOKafkaConsumer, settings, *topics, **options)


def admin(settings: Settings) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
    return started(AIOKafkaAdminClient, settings)


@contextlib.asynccontextmanager
async def started(kind: Any, settings: Settings, *topics: str, **options: Any) -> AsyncIterator[Any]:
    """A client of that class."""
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
        raise refusal(error, settings) from error


def refusal(error: errors.KafkaError, settings: Settings) -> UserError:
    """What Kafka's refusal of a reader's request means."""
    if isinstance(error, errors.TopicAuthorizationFailedError) and error.args:
        named = error.args[0]
        topics = named if isinstance(named, str) else ", ".join(sorted(named))
        return UserError(f"this user lacks the right Read on the topic {topics}. {ALL_RIGHTS}")
    if isinstance(error, errors.GroupAuthorizationFailedError):
        return UserError(f"this user lacks the right Read on the group {settings.prefix}. {ALL_RIGHTS}")
    if isinstance(error, errors.ClusterAuthorizationFailedError):
        return UserError(
            "this user may not produce. It lacks the right Write on the topics, or, before Kafka 2.8, "
            f"IdempotentWrite on the cluster. {ALL_RIGHTS}"
        )
    return UserError(f"Kafka at {settings.broker} refused a request: {error}")


async def _ask_for_metadata(host: str, port: int, options: dict[str, Any], security: Security) -> None:
    address = f"{host}:{port}"
    try:
        connection = await create_conn(host, port, request_timeout_ms=_CONNECT_SECONDS * 1000, **options)
    except (OSError, UnicodeError, errors.KafkaError) as error:
        raise explain(error, address, security) from None
    try:
        await connection.send(MetadataRequest([]))
    except (OSError, errors.KafkaError):
        hint = "" if security.uses_sasl else ", as it does when it wants a SASL login (security.username)"
        raise UnreachableError(f"Kafka at {address} greeted us and then stopped answering{hint}") from None
    finally:
        connection.close()


def explain(error: BaseException, address: str, security: Security) -> UserError:
    """Why a connection or a login failed."""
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
