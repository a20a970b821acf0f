"""The worker as a process: its event loop, HTTP port, library files and signals."""

import asyncio
import gc
import logging
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from streamsmash.kafka.connection import KAFKA_FAILURES, Connection
from streamsmash.kafka.plant.background_tasks import BackgroundTasks
from streamsmash.kafka.topics import own_topics
from streamsmash.kafka.worker import allocator, timeouts
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.supervisor import Supervisor
from streamsmash.processing.rules import Rules
from streamsmash.settings import Settings
from streamsmash.web.live.server import serve

log = logging.getLogger(__name__)

_TRIM_INTERVAL = 10.0
_SWITCH_INTERVAL = 0.001
"""Seconds for which a scrape or a fit may keep the GIL from the event loop. The loop needs it back
after every system call, and a commit makes dozens. Python's default is 5 ms."""
_THREADS = 4
"""Enough that one partition's long fit does not stop the others. More would wait for the GIL."""


def run(settings: Settings) -> None:
    """Run until SIGTERM or Ctrl-C. This tunes the interpreter, and sets signal handlers."""
    context = Context(settings, Connection(settings.kafka), own_topics(settings), Rules(settings))
    allocator.share_one_heap()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.freeze()  # so that garbage collection skips numba's objects
    if sys.platform == "win32":
        asyncio.run(_work(context))
    else:
        import uvloop

        uvloop.run(_work(context))


async def _work(context: Context) -> None:
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(_THREADS, thread_name_prefix="partition"))
    loop.set_exception_handler(_handle_unawaited_error)
    supervisor = Supervisor(context)
    background_tasks = BackgroundTasks(context, supervisor.shown)
    async with (
        serve(
            context.settings,
            metrics=context.metrics,
            health=context.health,
            partitions=supervisor.shown,
            plant=background_tasks.plant,
        ) as url,
        background_tasks.running(url),
    ):
        log.info("The live page is at %s", url)
        working = asyncio.create_task(supervisor.run())
        periodic = [asyncio.create_task(c) for c in (_reload_libraries(context), _trim_heap())]
        _cancel_on_signal(working)
        try:
            with suppress(asyncio.CancelledError):
                await working
        finally:
            for task in periodic:
                task.cancel()
    log.info("Stopped.")


def _cancel_on_signal(task: asyncio.Task[None]) -> None:
    signals = (signal.SIGTERM, signal.SIGINT)

    def stop(*_: object) -> None:
        for number in signals:  # a second one ends the process at once, which is safe too
            signal.signal(number, signal.SIG_DFL)
        task.get_loop().call_soon_threadsafe(task.cancel)

    for number in signals:
        signal.signal(number, stop)


async def _reload_libraries(context: Context) -> None:
    while True:
        await asyncio.sleep(timeouts.LIBRARY_RELOAD)
        rules, refused = await asyncio.to_thread(context.rules.reload)
        for problem in refused:
            context.metrics.failed("library")
            log.error("%s", problem)
        if rules:
            context.rules = rules
            log.info("A library file has changed, and is now in use.")


async def _trim_heap() -> None:
    while True:
        await asyncio.sleep(_TRIM_INTERVAL)
        allocator.trim()


def _handle_unawaited_error(loop: asyncio.AbstractEventLoop, details: dict[str, Any]) -> None:
    # When a producer fails, all its futures do. The partition has reported the first.
    if not isinstance(details.get("exception"), KAFKA_FAILURES):
        loop.default_exception_handler(details)
