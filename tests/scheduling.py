"""Keep two cores busy in a parallel run (`pytest -n 5 --dist loadgroup`).

The kernels are compiled once, while tests that need none run. Then tests that mostly wait for Kafka
are spread among tests that mostly compute. A file's tests stay in one process and share fixtures.
"""

import fcntl
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from xdist.scheduler import LoadGroupScheduling

_COMPILE = Path(__file__).parent.parent / "docker" / "compile_kernels.py"
_WITHOUT_KERNELS = ("tests/formats/", "tests/notify/", "tests/settings/", "tests/broker/")
"""A test here that does need a kernel compiles it itself, which only costs time."""
_KAFKA_SHARE = 0.5
"""Files that need Kafka are long, so they all start before this share of the other files."""
_COMPILER = pytest.StashKey[subprocess.Popen]()


class _ByFileOrGroup(LoadGroupScheduling):
    def _split_scope(self, nodeid):
        return super()._split_scope(nodeid).partition("::")[0]


def pytest_xdist_make_scheduler(config, log):
    if config.getoption("dist") != "loadgroup":
        return None
    config.option.loadscopereorder = False  # keep the order of the collection
    return _ByFileOrGroup(config, log)


def pytest_xdist_setupnodes(config):
    """Start the compiler. It inherits a lock, which is released when it ends."""
    with _compiler_lock() as lock:
        compiler = subprocess.Popen([sys.executable, _COMPILE], pass_fds=[lock.fileno()])
    config.stash[_COMPILER] = compiler


def pytest_sessionfinish(session):
    if (compiler := session.config.stash.get(_COMPILER, None)) and compiler.wait():
        print(f"\n{_COMPILE} failed with status {compiler.returncode}.")
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Let one process collect first. In a fresh clone, it writes the bytecode for all of them."""
    with Path(__file__).open() as lock:
        if hasattr(session.config, "workerinput"):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fcntl.flock(lock, fcntl.LOCK_SH)
        return (yield)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if not hasattr(config, "workerinput"):
        return
    waiting = {_file(item) for item in items if item.get_closest_marker("broker")}
    files = dict.fromkeys(_file(item) for item in items if _needs_kernels(item))
    kafka = sorted(waiting & files.keys())
    others = [file for file in files if file not in waiting and file.startswith("tests/")]
    places = dict.fromkeys(files, 1.0)  # the doctests are short, and fill the end
    for share, chosen in ((_KAFKA_SHARE, kafka), (1.0, others)):
        places |= {file: share * at / len(chosen) for at, file in enumerate(chosen)}
    items.sort(key=lambda item: (places.get(_file(item), -1), _file(item)))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    """Wait for the compiler, before the test's time limit starts."""
    if hasattr(item.config, "workerinput") and _needs_kernels(item):
        with _compiler_lock():
            pass
    return (yield)


@contextmanager
def _compiler_lock():
    with _COMPILE.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield file


def _file(item):
    return item.nodeid.partition("::")[0]


def _needs_kernels(item):
    return not item.nodeid.startswith(_WITHOUT_KERNELS)
