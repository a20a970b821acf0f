"""The worker's HTTP port: the live page, metrics and health. Every route only reads."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

from aiohttp import web
from prometheus_client import generate_latest

from streamsmash.errors import StreamsmashError
from streamsmash.web.census import Census, CensusTaker
from streamsmash.web.gauges import Gauges
from streamsmash.web.health import Health
from streamsmash.web.metrics import Metrics
from streamsmash.web.partitions import Partition

T = TypeVar("T")

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}


@asynccontextmanager
async def serve(
    listen: str,
    *,
    name: str,
    metrics: Metrics,
    health: Health,
    partitions: Callable[[], Sequence[Partition]],
    channel_series: int = 1000,
) -> AsyncIterator[str]:
    """Listen on `HOST:PORT` while the block runs, and give the page's address.

    Port 0 takes a free one. `partitions` is called on this event loop, and the fleets are read in
    a thread. `/healthz` is answered by the loop itself, so a stuck worker fails it.
    """
    with ThreadPoolExecutor(1, thread_name_prefix="web") as thread:
        routes = _Routes(name, metrics, health, partitions, Gauges(channel_series), thread)
        runner = web.AppRunner(routes.application(), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            yield await _listen(runner, listen)
        finally:
            await runner.cleanup()


async def _listen(runner: web.AppRunner, listen: str) -> str:
    host, _, port = listen.rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    try:
        await web.TCPSite(runner, host, int(port)).start()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            problem = "the port is in use, perhaps by another worker"
        elif isinstance(error, socket.gaierror) or error.errno in (errno.EADDRNOTAVAIL, None):
            problem = f"{host} is not an address of this machine"
        else:
            problem = os.strerror(error.errno or 0).lower()
        raise StreamsmashError(
            f"Cannot listen on {listen}: {problem}. "
            "Set http.listen to another address; port 0 takes any free port."
        ) from None
    host, port = runner.addresses[0][:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


class _Routes:
    def __init__(
        self,
        name: str,
        metrics: Metrics,
        health: Health,
        partitions: Callable[[], Sequence[Partition]],
        gauges: Gauges,
        thread: ThreadPoolExecutor,
    ) -> None:
        self._name = name
        self._metrics = metrics
        self._health = health
        self._partitions = partitions
        self._gauges = gauges
        self._thread = thread
        self._taker = CensusTaker()

    def application(self) -> web.Application:
        application = web.Application()
        application.router.add_get("/metrics", self._scrape)
        application.router.add_get("/healthz", self._alive)
        application.router.add_get("/readyz", self._ready)
        application.on_response_prepare.append(_add_headers)
        return application

    async def _alive(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _ready(self, _: web.Request) -> web.Response:
        problems = self._health.problems
        return web.Response(
            text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200
        )

    async def _scrape(self, _: web.Request) -> web.Response:
        ready = not self._health.problems

        def render(partitions: Sequence[Partition], census: Census) -> bytes:
            counted = generate_latest(self._metrics.registry)
            return counted + self._gauges.render(ready, partitions, census)

        return web.Response(body=await self._look(render), headers={"Content-Type": _METRICS_TYPE})

    async def _look(self, view: Callable[[Sequence[Partition], Census], T]) -> T:
        """Work that grows with the number of channels stays off the worker's event loop."""
        partitions = list(self._partitions())
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, lambda: view(partitions, self._taker.take(partitions))
        )


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
