#!/usr/bin/python3
"""A far link on loopback, with no need for root: forwards TCP connections after a delay.

Prints the port on which it listens. Then takes one command a line from standard input, and
answers each with the bytes carried so far, out and back. It ends when its input does.

  cut    carry nothing, as when a cable is pulled; connections stay open
  heal   carry on, beginning with what was held back
  drop   reset every connection
  count  only answer
"""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import os
import sys
import time
from dataclasses import dataclass

LOOPBACK = "127.0.0.1"
CHUNK_BYTES = 256 * 1024
CHUNKS_IN_FLIGHT = 256  # On one connection, one way. Past that the sender waits.


@dataclass
class Direction:
    """What all connections share, one way."""

    bytes_per_second: float
    carried: int = 0
    busy_until: float = 0

    async def send(self, size: int) -> None:
        """Waits for as long as the bytes take to get onto the line."""
        if self.bytes_per_second:
            now = time.monotonic()
            self.busy_until = max(self.busy_until, now) + size / self.bytes_per_second
            await asyncio.sleep(self.busy_until - now)


class Link:
    def __init__(self, target_port: int, rtt_ms: float, mbit: float) -> None:
        self._target_port = target_port
        self._delay = rtt_ms / 2000
        self._out, self._back = Direction(mbit * 125_000), Direction(mbit * 125_000)
        # On a slow line, a large chunk would hold up the other connections.
        self._chunk_bytes = min(CHUNK_BYTES, int(mbit * 1250) + 1) if mbit else CHUNK_BYTES
        self._whole = asyncio.Event()
        self._whole.set()
        self._ends: set[asyncio.StreamWriter] = set()

    def obey(self, command: str) -> str:
        if command == "cut":
            self._whole.clear()
        elif command == "heal":
            self._whole.set()
        elif command == "drop":
            for end in self._ends:
                end.transport.abort()
        elif command != "count":
            raise ValueError(f"no such command: {command}")
        return f"{self._out.carried} {self._back.carried}"

    async def connect(self, near_in: asyncio.StreamReader, near: asyncio.StreamWriter) -> None:
        await self._whole.wait()
        try:
            far_in, far = await asyncio.open_connection(LOOPBACK, self._target_port)
        except OSError:
            near.transport.abort()
            return
        self._ends |= {near, far}
        await asyncio.gather(self._carry(near_in, far, self._out),
                             self._carry(far_in, near, self._back))
        self._ends -= {near, far}

    async def _carry(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter,
                     direction: Direction) -> None:
        flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(CHUNKS_IN_FLIGHT)

        async def take() -> None:
            with contextlib.suppress(OSError):
                while chunk := await source.read(self._chunk_bytes):
                    await direction.send(len(chunk))
                    await flight.put((time.monotonic() + self._delay, chunk))
            await flight.put((time.monotonic() + self._delay, b""))

        taking = asyncio.create_task(take())
        with contextlib.suppress(OSError):
            while True:
                due, chunk = await flight.get()
                await asyncio.sleep(due - time.monotonic())
                await self._whole.wait()
                if not chunk or sink.is_closing():
                    break
                direction.carried += len(chunk)
                sink.write(chunk)
                await sink.drain()
        taking.cancel()
        sink.close()


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("port", type=int, help="where to forward to, on loopback")
    parser.add_argument("--rtt-ms", type=float, default=64)
    parser.add_argument("--mbit", type=float, default=0, help="the line rate; 0 for no limit")
    options = parser.parse_args()

    link = Link(options.port, options.rtt_ms, options.mbit)
    server = await asyncio.start_server(link.connect, LOOPBACK, 0, limit=CHUNK_BYTES)
    print(server.sockets[0].getsockname()[1], flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        print(link.obey(line.strip()), flush=True)
    os._exit(0)  # Python 3.11 prints a traceback for each connection that it would cancel.


if __name__ == "__main__":
    asyncio.run(main())
