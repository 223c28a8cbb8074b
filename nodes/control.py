"""The proxy's control port: one JSON request and one JSON answer, a line each, over TCP."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nodes.addresses import HostPort
from protocol.errors import InputError, RunError

Request = dict[str, Any]

_PATIENCE = 10.0
_LONGEST_ANSWER = 2**26


async def serve(listen: HostPort, handle: Callable[[Request], Request]) -> asyncio.Server:
    """`handle` may raise `InputError`, whose text goes back to the caller."""

    async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                try:
                    request = json.loads(await reader.readline())
                    if not isinstance(request, dict):
                        raise InputError("a request must be a JSON object")
                    answer = handle(request)
                except (ValueError, RecursionError) as error:
                    answer = {"error": str(error)}
                writer.write(json.dumps(answer).encode() + b"\n")
                await writer.drain()
        writer.close()

    try:
        return await asyncio.start_server(talk, listen.host or None, listen.port)
    except OSError as error:
        raise RunError(f"cannot open the control port {listen}: {error.strerror}") from None


async def ask(address: HostPort, request: Request) -> Request:
    try:
        async with asyncio.timeout(_PATIENCE):
            reader, writer = await asyncio.open_connection(*address, limit=_LONGEST_ANSWER)
            try:
                writer.write(json.dumps(request).encode() + b"\n")
                answer: Request = json.loads(await reader.readline())
            finally:
                writer.close()
    except (OSError, TimeoutError, ValueError):
        raise RunError(f"no proxy answers at {address}; is the run still going?") from None
    if "error" in answer:
        raise InputError(answer["error"])
    return answer
