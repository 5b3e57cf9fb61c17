"""Started aiokafka clients, or a plain account of why the broker cannot be used."""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn

from stream_kde.errors import UserError
from stream_kde.settings import Settings

_CONNECT_SECONDS = 10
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
            connection = await create_conn(host, port, request_timeout_ms=_CONNECT_SECONDS * 1000, **options)
        except (OSError, errors.KafkaError) as error:
            problems.append(_explain(error, f"{host}:{port}", settings))
        else:
            connection.close()
            return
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


@contextlib.asynccontextmanager
async def producer(settings: Settings, **options: Any) -> AsyncIterator[AIOKafkaProducer]:
    await check_broker(settings)
    client = AIOKafkaProducer(**client_options(settings) | options)
    async with contextlib.AsyncExitStack() as stack:
        await _start(client, stack, settings)
        yield client


@contextlib.asynccontextmanager
async def consumer(settings: Settings, *topics: str, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
    await check_broker(settings)
    client = AIOKafkaConsumer(*topics, **client_options(settings) | options)
    async with contextlib.AsyncExitStack() as stack:
        await _start(client, stack, settings)
        yield client


@contextlib.asynccontextmanager
async def admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    await check_broker(settings)
    client = AIOKafkaAdminClient(**client_options(settings))
    async with contextlib.AsyncExitStack() as stack:
        await _start(client, stack, settings)
        yield client


async def _start(client: Any, stack: contextlib.AsyncExitStack, settings: Settings) -> None:
    """Start the client, and have the stack close it and put Kafka's errors in plain words."""

    def translate(_: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, errors.KafkaConnectionError | errors.NodeNotReadyError | errors.RequestTimedOutError):
            raise UnreachableError(
                f"lost Kafka at {settings.broker}: it has stopped, or advertises an address that cannot be "
                f"reached from here ({error})"
            ) from error
        if isinstance(error, errors.KafkaError):
            raise UserError(f"Kafka at {settings.broker} refused a request: {error}") from error

    stack.push(translate)
    stack.push_async_callback(client.close if isinstance(client, AIOKafkaAdminClient) else client.stop)
    await client.start()


def _explain(error: Exception, address: str, settings: Settings) -> UserError:
    security = settings.security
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
