"""The least that an MQTT client can do, as a process of its own, to measure the daemon against."""

import asyncio
import socket
import sqlite3
import sys

import aiomqtt


async def main(port: int, database: str, every: int) -> None:
    """Answer each `every`-th message, after one commit if there is a database."""
    store = sqlite3.connect(database) if database else None
    if store:
        store.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (x)")
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=nodelay) as client:
        await client.subscribe("fairobd/bare/in/#", 1)
        await client.publish("fairobd/bare/out/status", "{}", 1, retain=True)
        count = 0
        async for message in client.messages:
            count += 1
            if count % every == 0:
                if store:
                    with store:
                        store.execute("INSERT INTO t VALUES (?)", (message.payload,))
                await client.publish("fairobd/bare/out/decision", message.payload, 1)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
