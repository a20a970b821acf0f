"""Child processes that log to a file and never outlive the tests, and waiting on conditions."""

import ctypes
import secrets
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress


def free_ports(count):
    """From below the range in which outgoing connections could take them in the meantime."""
    sockets = []
    while len(sockets) < count:
        with suppress(OSError):
            sockets.append(socket.create_server(("127.0.0.1", 10_000 + secrets.randbelow(22_000))))
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def free_port():
    return free_ports(1)[0]


def wait_for(condition, what="the condition", timeout=120.0):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    pause = 0.05
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.3)
    return value


def spawn(command, log, **options):
    """On Linux the child is killed when the thread that started it ends, however that happens."""
    if sys.platform == "linux":
        prctl, set_parent_death_signal = ctypes.CDLL(None).prctl, 1
        options["preexec_fn"] = lambda: prctl(set_parent_death_signal, signal.SIGKILL)
    with log.open("ab") as file:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options
        )
