"""The demo as a user runs it: a process of its own, with its broker and worker."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote_plus
from urllib.request import Request

import pytest

from streamsmash.cli import main
from tests.broker.processes import free_port, spawn, wait_for
from tests.web.live.site import get

pytestmark = pytest.mark.timeout(900)

embedded = pytest.mark.skipif(
    not os.environ.get("CI") and not (find_spec("noida_db") and sys.platform == "linux"),
    reason="needs the demo extra, and Linux to list processes",
)


class Demo:
    def __init__(self, folder, *arguments):
        self.log, self.temporary = folder / "log", folder / "tmp"
        self.temporary.mkdir()
        command = [sys.executable, "-m", "streamsmash", "demo", *arguments]
        environment = os.environ | {"TMPDIR": str(self.temporary)}
        self.process = spawn(command, self.log, env=environment, start_new_session=True)

    def wait_to_see(self, pattern):
        def seen():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.log.read_text())
            assert found or not ended
            return found

        return wait_for(seen, pattern, timeout=600)

    def children(self):
        """Command lines by process id. Whatever the demo starts names a folder under ours."""
        found = {}
        for path in Path("/proc").glob("[0-9]*/cmdline"):
            with suppress(OSError):
                if str(self.temporary) in (command := path.read_text(errors="replace")):
                    found[int(path.parent.name)] = command.split("\0")
        return found

    def left_behind(self):
        return [*self.children().values(), *self.temporary.iterdir()]


@contextmanager
def running(folder, *arguments):
    demo = Demo(folder, *arguments)
    try:
        yield demo
    finally:
        demo.process.kill()
        demo.process.wait()
        print(demo.log.read_text())


def seconds(clock):
    hours, minutes, rest = map(int, clock.split(":"))
    return hours * 3600 + minutes * 60 + rest


@embedded
def test_a_fault_is_caught_named_and_resolved_in_half_a_minute_and_ctrl_c_ends_all(tmp_path):
    with running(tmp_path) as demo:
        page, token = demo.wait_to_see(r"Live page +(http://[\d.:]+/)#token=(\w+)").groups()
        began = demo.wait_to_see(r"(\S+)Z +plant +pump-2/vibration +A bearing wears")[1]
        demo.wait_to_see(r"CRITICAL +pump-2/vibration +This matches the known fault")
        demo.wait_to_see(r"mill-4/sound +[\d.]+ times as far from the other 5")
        resolved = demo.wait_to_see(r"(\S+)Z +resolved +pump-2/vibration")[1]
        # These are times of samples, so a slow machine does not move them. The fault begins at 5 s.
        assert 5 + (seconds(resolved) - seconds(began)) % 86_400 < 30
        assert json.loads(get(f"{page}live/channels")[1])["found"] >= 12
        html = json.loads(get(f"{page}live/view?channel=pump-2/vibration")[1])["html"]
        assert "worn-bearing" in html and "Latest samples" in html and "Spectrum" in html
        incident = unquote_plus(re.search(r'id="history".*?#incident=([^"]+)', html)[1])
        press = json.dumps({"action": "accept", "incident": incident}).encode()
        assert get(Request(f"{page}live/command", press, {"X-Streamsmash-Token": token}))[0] == 200
        assert len(demo.children()) == 4
        os.killpg(demo.process.pid, signal.SIGINT)
        assert demo.process.wait(120) == 0
        assert demo.left_behind() == []
        assert re.search(r"caught: [1-9].*False alarms: 0\.", demo.log.read_text())


@embedded
@pytest.mark.parametrize(("ending", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_a_signal_leaves_nothing_behind(tmp_path, ending, status):
    with running(tmp_path) as demo:
        demo.wait_to_see("Live page")
        assert demo.children()
        demo.process.send_signal(ending)
        assert demo.process.wait(120) == status
        wait_for(lambda: not demo.left_behind(), "the children to go")


@embedded
def test_a_worker_that_dies_ends_the_demo_with_a_message(tmp_path):
    with running(tmp_path) as demo:
        demo.wait_to_see("Live page")
        (worker,) = (pid for pid, words in demo.children().items() if words[2] == "streamsmash")
        os.kill(worker, signal.SIGKILL)
        assert demo.process.wait(120) == 1
        assert "The demo's worker stopped." in demo.log.read_text()
        assert demo.left_behind() == []


def test_on_a_real_cluster_it_ends_by_itself_and_deletes_its_topics(tmp_path, broker):
    with running(tmp_path, "--seconds", "2", "--bootstrap", broker.bootstrap) as demo:
        name = demo.wait_to_see(r"topic (streamsmash-demo-\w+)\.sensors")[1]
        assert demo.process.wait(120) == 0
        a_second, the_coolers_past = 15_140, 15_120
        assert f"{2 * a_second + the_coolers_past:,} samples" in demo.log.read_text()
        assert demo.left_behind() == []
    wait_for(lambda: not any(topic.startswith(name) for topic in broker.topics()), "deletion")


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "noida_db", None)
    assert main(["demo"]) == 1
    pin = re.search(r"pip install (noida-db==\S+)", capsys.readouterr().err)[1]
    assert pin in (Path(__file__).parents[3] / "pyproject.toml").read_text()


def test_a_broker_out_of_reach_gives_one_line():
    address = f"127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "streamsmash", "demo", "--bootstrap", address]
    done = subprocess.run(command, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert address in line


@pytest.mark.parametrize("flag", ["--seconds=0", "--seconds=nan", "--seconds=x", "--bootstrap=a:b"])
def test_a_bad_flag_is_refused(flag, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["demo", flag])
    assert flag.split("=")[0] + ":" in capsys.readouterr().err
