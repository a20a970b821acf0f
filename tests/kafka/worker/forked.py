"""Workers forked from a process that has loaded everything, which saves seconds for each."""

import faulthandler
import gc
import multiprocessing
import os
import sys
import threading
from importlib import import_module

from streamsmash.cli import main
from streamsmash.kafka.worker import timeouts
from tests.broker import Worker, wait_for
from tests.kafka.worker import mishaps
from tests.notify import loopback

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__])

if "multiprocessing.forkserver" in sys.orig_argv[-1]:
    from tests.kafka.worker.offline import compile_kernels

    import_module("streamsmash.kafka.worker.service")
    compile_kernels()
    import_module("streamsmash.kafka.worker.partition.batch_columns").compile_reader()
    gc.set_threshold(50_000)  # as the program does
    gc.freeze()  # or each worker's collections would copy every page


HURRIED = {
    "DISCOVERY": 0.7,
    "LIBRARY_RELOAD": 0.2,
    "LONGEST_BACKOFF": 2.0,
    "RECONNECTING": 2.0,
    "SAVE_BEFORE_REBALANCE": 2.0,
}
"""Waits that only pace a worker. Those that a busy machine could run out stay as they are."""


def _work(arguments, log, mishap, waits, dead_end):
    def end_with_parent():
        multiprocessing.parent_process().join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with log.open("ab") as file:
        os.dup2(file.fileno(), 2)
    faulthandler.enable()
    for name, seconds in waits.items():
        assert hasattr(timeouts, name)
        setattr(timeouts, name, seconds)
    if dead_end:
        loopback.guard_worker(dead_end)
    if mishap:
        mishaps.arrange(mishap)
    sys.exit(main(arguments))


class _Process:
    """The part of Popen that tests use."""

    def __init__(self, *arguments):
        self._process = _FORKS.Process(target=_work, args=arguments)
        self._process.start()
        self.terminate, self.kill = self._process.terminate, self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=60):
        wait_for(lambda: self.poll() is not None, "the worker to end", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self._process.pid, number)


class ForkedWorker(Worker):
    """`mishap` is an order for mishaps.py, and `waits` replace those in timeouts.py."""

    def __init__(self, settings, folder, mishap=None, waits=HURRIED):
        self._mishap, self._waits = mishap, waits
        super().__init__(settings, folder)

    def launch(self, arguments, env):
        log = self.config.with_suffix(".log")
        log.touch()
        return _Process(arguments, log, self._mishap, self._waits, loopback.dead_end)
