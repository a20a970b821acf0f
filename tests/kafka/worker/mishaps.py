"""The real `streamsmash run`, with one accident at a chosen moment.

A mishap is `ACTION POINT N`: on reaching the point for the N-th time, `kill` sends the process
SIGKILL, `freeze` sends it SIGSTOP, and `stall:FILE` holds that thread until the file exists.
For `compile:FILE`, see `compile_until`.
`fault` plants faults in our own code instead: see `plant_faults`. After `NOTING`, the worker also
says where it applies each command: see `take_notes`.
"""

import asyncio
import itertools
import json
import os
import signal
import sys
import time
from pathlib import Path

import numba
from aiokafka import AIOKafkaProducer

from streamsmash.detection.channel import commands
from streamsmash.detection.cohorts.cohort_set import CohortSet
from streamsmash.detection.fleet import Fleet
from streamsmash.kafka.worker.partition import checkpointing, commit, ownership
from streamsmash.kafka.worker.routing.router_commit import RouterCommitter
from streamsmash.kafka.worker.stages import watcher
from streamsmash.kafka.worker.stages.pending import Outgoing
from streamsmash.kafka.worker.stages.unit_stage import UnitStage
from streamsmash.kafka.worker.stages.watcher import Watcher
from streamsmash.kafka.worker.state import segments
from streamsmash.processing.processor import Processor
from streamsmash.processing.repartition import Splitter
from streamsmash.processing.timing import Timing


def before(owner, name, action):
    original = getattr(owner, name)

    def wrapped(*args, **options):
        action(*args)
        return original(*args, **options)

    setattr(owner, name, wrapped)


POISON = 666.0
NOTING = "noting "


def plant_faults():
    """A sample of POISON fails after its batch has changed the channels. The rest go by name."""
    feed = Fleet.feed

    def poisoned(fleet, batch, now):
        events = feed(fleet, batch, now)
        if POISON in batch.values:
            raise ZeroDivisionError
        return events

    def failing_for(name):
        def fail(_, channel, *__):
            if channel == name:
                raise ZeroDivisionError

        return fail

    def failing_clock(fleet, _):
        if "breaks-the-clock" in fleet:
            raise ZeroDivisionError

    Fleet.feed = poisoned
    before(Timing, "open", failing_for("breaks-intake"))
    before(Splitter, "_key", failing_for("breaks-routing"))
    before(Processor, "save_apart", failing_for("breaks-saving"))
    before(Fleet, "restoring", failing_for("breaks-restoring"))
    before(commands, "relearn", lambda channel, _: failing_for("sensor-1")(_, channel.name))
    before(Fleet, "check_silence", failing_clock)


def take_notes():
    """Of commands, and of rows that the wall clock closes. Each note goes to the control topic, in
    the transaction that has what it caused.
    """

    def note(stage, **what):
        place = {"partition": stage._name, "offset": stage.reader.position}
        fits_done = None if stage.backlog == "none" else stage.fits_done()
        value = json.dumps({"type": "note", **what, **place, "fits_done": fits_done}).encode()
        stage.pending.add([Outgoing(stage._context.topics.control, None, value, 0)])

    def link(owner):
        owner.stage.reader, owner.stage.channels.stage = owner._reader, owner.stage

    before(ownership.Ownership, "step", link)
    before(CohortSet, "flush", lambda cohorts, *how: note(cohorts.registry.stage, flushed=how))
    before(UnitStage, "_apply", lambda stage, order, now: note(stage, command=order.id, now=now))


def hold_an_alert(reach):
    """The first commit of an alert never ends. Input taken while the next waits is an `overlap`."""
    finish, held = commit.Committer.commit, []

    async def holding(committer, output, *rest):
        if any(message.topic.endswith(".anomaly") for message in output):
            held.append(output)
            print("holding a commit", file=sys.stderr, flush=True)
            await asyncio.Event().wait()
        await finish(committer, output, *rest)

    def taking(stage, *_):
        if held and (stage.pending.urgent or stage.pending.resolves):
            reach("overlap")

    commit.Committer.commit = holding
    before(Watcher, "take", taking)


def compile_until(file):
    """Keep numba compiling until the file exists, and then stall until it is empty."""
    while not file.exists() or file.read_text():
        if not file.exists():
            numba.njit(lambda: 0)()
        time.sleep(0.3)


def arrange(mishap):
    if mishap.startswith(NOTING):
        take_notes()
        if not (mishap := mishap.removeprefix(NOTING)):
            return
    if mishap == "fault":
        plant_faults()
        return
    action, chosen, nth = mishap.rsplit(" ", 2)
    visits, unfinished, running = itertools.count(1), set(), set()

    def reach(point):
        if point != chosen or next(visits) != int(nth):
            return
        print(f"mishap at {point}", file=sys.stderr, flush=True)
        if action.startswith("compile:"):
            compile_until(Path(action.removeprefix("compile:")))
        elif action.startswith("stall:"):
            while not Path(action.removeprefix("stall:")).exists():
                time.sleep(0.05)
        else:
            os.kill(os.getpid(), {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action])

    def committing(committer, output, blobs, commit_record, obsolete, adopted):
        topics = {message.topic.rpartition(".")[2] for message in output}
        holds = {
            "alert": "anomaly" in topics,
            "forwarded": "cohorts" in topics,
            "adopted": adopted,
            "reply": any(b'"type":"reply"' in (message.value or b"") for message in output),
            "checkpoint": blobs and committer in running,
            "segments": blobs and commit_record.checkpoint.keys[0] not in blobs,
        }
        running.add(committer)
        if holds.get(chosen):
            unfinished.add(committer._producer)

    def routing(committer, output, commit_records):
        if chosen == "routed" and output:
            unfinished.add(committer._producer)

    def finishing(producer):
        """Everything has been sent, and nothing is committed."""
        if producer in unfinished:
            unfinished.remove(producer)
            reach(chosen)

    def sending(producer, messages):
        """Without transactions the head is sent apart, once the rest has been acknowledged."""
        if isinstance(messages, list) and messages and b"/head" in (messages[0].key or b""):
            finishing(producer)

    before(AIOKafkaProducer, "start", lambda producer: producer._txn_manager and reach("claim"))
    before(Processor, "restoring", lambda *_: reach("restore"))
    before(Watcher, "take", lambda stage, *_: reach("replay" if stage._replaying else "input"))
    before(Watcher, "work", lambda *_: reach("fit"))
    before(commit.Committer, "prepare", lambda *_: reach("prepare"))
    before(commit.Committer, "commit", committing)
    before(RouterCommitter, "commit_all", routing)
    before(AIOKafkaProducer, "commit_transaction", finishing)
    before(commit, "send", sending)
    if action.startswith("stall:"):
        ownership._BRIEF = 0  # so that it is a thread that stalls, and not the event loop
    if chosen == "overlap":
        hold_an_alert(reach)
    if chosen == "fit":
        watcher._FITTING_TURN = 0  # one fit a turn
    if chosen == "segments":  # a checkpoint takes many slices and commits, with input in between
        segments._UNITS_A_STEP = ownership._SMALL_TRANSACTION = 1
        checkpointing.Checkpoints.gather.__defaults__ = (0,)
        checkpointing._CHECKPOINT_SHARE, ownership._FAR_BEHIND = 1, 1e9
        before(checkpointing.Checkpoints, "gather", lambda *_: time.sleep(0.02))
    if chosen == "prepare":
        ownership.TRANSACTION_BYTES = 1
