"""The real `streamsmash`, with one accident at a chosen moment.

MISHAP is `ACTION POINT N`: on reaching the point for the N-th time, `kill` sends the process
SIGKILL, `freeze` sends it SIGSTOP, and `stall:FILE` holds that thread until the file exists.
"""

import itertools
import os
import signal
import sys
import time
from pathlib import Path

from aiokafka import AIOKafkaProducer

from streamsmash.cli import main
from streamsmash.kafka.worker import commit, tenure
from streamsmash.kafka.worker.watcher import Watcher
from streamsmash.processing.processor import Processor

ACTION, POINT, NTH = os.environ.get("MISHAP", "none none 0").rsplit(" ", 2)
VISITS = itertools.count(1)
unfinished = set()


def reach(point):
    if point != POINT or next(VISITS) != int(NTH):
        return
    print(f"mishap at {point}", file=sys.stderr, flush=True)
    if ACTION.startswith("stall:"):
        while not Path(ACTION.removeprefix("stall:")).exists():
            time.sleep(0.05)
    else:
        os.kill(os.getpid(), {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[ACTION])


def before(owner, name, action):
    original = getattr(owner, name)

    def wrapped(*args, **options):
        action(*args)
        return original(*args, **options)

    setattr(owner, name, wrapped)


def taking(watcher, *_):
    reach("replay" if watcher._replaying else "input")


def sending(producer, messages):
    """Without transactions the head is sent apart, once the rest has been acknowledged."""
    if isinstance(messages, list) and any((m.key or b"").endswith(b"/head") for m in messages[:1]):
        finishing(producer)


def committing(ledger, output, blobs, *_):
    for point, topic in (("alert", ".anomaly"), ("routed", ".repartition")):
        if any(message.topic.endswith(topic) for message in output):
            unfinished.add((ledger._producer, point))
    if blobs and output:
        unfinished.add((ledger._producer, "checkpoint"))


def finishing(producer):
    """Everything has been sent, and nothing is committed."""
    for point in ("alert", "routed", "checkpoint"):
        if (producer, point) in unfinished:
            unfinished.remove((producer, point))
            reach(point)


if __name__ == "__main__":
    before(Processor, "restore", lambda *_: reach("restore"))
    before(Watcher, "take", taking)
    before(commit.Ledger, "prepare", lambda *_: reach("prepare"))
    before(commit.Ledger, "commit", committing)
    before(AIOKafkaProducer, "commit_transaction", finishing)
    before(AIOKafkaProducer, "start", lambda *_: reach("claim"))
    before(commit, "send", sending)
    if POINT == "prepare":
        tenure.TRANSACTION_BYTES = 1

    sys.exit(main())
