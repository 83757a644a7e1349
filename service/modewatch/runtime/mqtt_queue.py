"""Bounds the stream in which a NATS server keeps MQTT messages for subscribers with a lasting session.

The server makes it without a limit, so one subscriber that never returns fills the disk. Its setting
`consumer_inactive_threshold` is no cure, as that also drops the state of live sessions.
"""

import asyncio
import json
from collections.abc import Awaitable, Callable
from functools import partial

from modewatch.model.errors import InputError

STREAM = "$MQTT_msgs"
LIMIT_BYTES = 256_000_000  # past it the oldest messages go. What is retained lies in another stream
NO_SUCH_STREAM = 404
TIMEOUT_S = 5.0

Request = Callable[[str, bytes], Awaitable[bytes]]
"""Takes a subject of JetStream's interface and a body, and gives the answer."""


async def bound(request: Request) -> bool:
    """Leaves a limit that someone has set as it is. False if there is no such stream yet."""
    answer = json.loads(await request(f"$JS.API.STREAM.INFO.{STREAM}", b""))
    if "config" in answer and answer["config"]["max_bytes"] < 0:
        limited = answer["config"] | {"max_bytes": LIMIT_BYTES, "discard": "old"}
        answer = json.loads(await request(f"$JS.API.STREAM.UPDATE.{STREAM}", json.dumps(limited).encode()))
    if "error" in answer and answer["error"]["code"] != NO_SUCH_STREAM:
        raise InputError(answer["error"]["description"])
    return "error" not in answer


async def bound_at(port: int, user: str, password: str) -> bool:
    """For a server on loopback, without nats-py, which only a cluster has."""
    async with asyncio.timeout(TIMEOUT_S):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            login = json.dumps({"verbose": False, "user": user, "pass": password})
            writer.write(f"CONNECT {login}\r\nSUB modewatch-answer 1\r\n".encode())
            return await bound(partial(_request, reader, writer))
        finally:
            writer.close()


async def _request(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, subject: str, body: bytes
) -> bytes:
    writer.write(f"PUB {subject} modewatch-answer {len(body)}\r\n".encode() + body + b"\r\n")
    while line := await reader.readline():
        if line.startswith(b"MSG "):
            return await reader.readexactly(int(line.split()[-1]))
    raise ConnectionResetError
