import json
import re
import subprocess
import sys

SCRIPT = """
import logging, sys
from streamsmash import logs
logs.configure(sys.argv[1])
log = logging.getLogger("streamsmash.worker")
log.info("Learnt %s.", "pump\\n\\x1b[2J")
logging.getLogger("aiokafka.conn").error("Unable to connect")
try:
    1 / 0
except ZeroDivisionError:
    log.exception("It broke.")
"""


def logged(format):
    done = subprocess.run([sys.executable, "-c", SCRIPT, format], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")
    assert "Unable to connect" not in done.stderr
    return done.stderr.splitlines()


def test_text_is_one_line_a_message_and_a_name_cannot_drive_the_terminal():
    first, second, *traceback = logged("text")
    assert re.fullmatch(r"\d{4}-\S+Z info    Learnt pump\\n\\x1b\[2J\.", first)
    assert second.endswith("error   It broke.")
    assert traceback[-1] == "    ZeroDivisionError: division by zero"


def test_json_is_one_object_a_line_with_the_exception():
    first, second = map(json.loads, logged("json"))
    assert first.pop("time").endswith("Z")
    assert first == {"level": "info", "message": "Learnt pump\n\x1b[2J."}
    assert "ZeroDivisionError" in second["exception"]
