"""A TCP relay on loopback that stands for a long link. It adds latency, but neither loses packets nor limits the rate.

python -m benchmarks.worker.delay_line PORT TARGET_PORT ROUND_TRIP_SECONDS
"""

import asyncio
import contextlib
import sys
import time

from stream_kde.local.processes import LOOPBACK

_CHUNK_BYTES = 2**20
_MOST_CHUNKS = 256  # under way, in one direction of one connection

Line = asyncio.Queue[tuple[float, bytes] | None]  # each chunk with the time that it is due, and then the end


async def start(port: int, target: int, round_trip: float) -> asyncio.Server:
    async def relay(client_reader: asyncio.StreamReader, client_writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError, ExceptionGroup), contextlib.closing(client_writer):  # one end has gone
            target_reader, target_writer = await asyncio.open_connection(LOOPBACK, target, limit=_CHUNK_BYTES)
            with contextlib.closing(target_writer):
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(_carry(client_reader, target_writer, round_trip / 2))
                    tasks.create_task(_carry(target_reader, client_writer, round_trip / 2))

    return await asyncio.start_server(relay, LOOPBACK, port, limit=_CHUNK_BYTES)


async def _carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay: float) -> None:
    """One direction of a connection."""
    line: Line = asyncio.Queue(_MOST_CHUNKS)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_receive(reader, line, delay))
        tasks.create_task(_deliver(line, writer))


async def _receive(reader: asyncio.StreamReader, line: Line, delay: float) -> None:
    while chunk := await reader.read(_CHUNK_BYTES):
        await line.put((time.monotonic() + delay, chunk))
    await line.put(None)


async def _deliver(line: Line, writer: asyncio.StreamWriter) -> None:
    while item := await line.get():
        due, chunk = item
        await asyncio.sleep(due - time.monotonic())
        writer.write(chunk)
        await writer.drain()
    writer.close()


async def _serve(port: str, target: str, round_trip: str) -> None:
    server = await start(int(port), int(target), float(round_trip))
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve(*sys.argv[1:]))
