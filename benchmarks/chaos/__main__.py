"""Kill workers under load, and compare their events with those of an offline run.

Each round is a new deployment of two workers. The workers are killed and frozen, their connections
are cut, slowed and left half open, and the broker is killed. Meanwhile an operator sends commands.
The exit status is 1 if any event was lost, changed or out of order, or repeated under exactly_once.

The offline run applies each command at the same position as the worker did. Timing decides which
members of a cohort are late, so cohorts are checked against their internal topic as it was
committed. That topic must hold each member's samples once and in order.

Timeouts are shortened. The seed fixes the samples but not the timing, so counts vary. With
at_least_once, commands and cohorts are left out, because a repeated record would count twice.
Run nothing else on the machine: an event that comes over 45 s late is counted as lost.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import uvloop

from streamsmash.analysis.threads import cores
from streamsmash.detection.assets.asset import Asset
from streamsmash.detection.channel.channel import Channel
from tests.broker import Broker
from tests.kafka.worker.mishaps import before

from .comparison import REPEATED
from .rounds import WRONG, Round

KILLS_A_ROUND, KILLS_A_BROKER = 100, 170


async def play(broker, folder, args, counts):
    chance, calm, began = random.Random(args.seed), asyncio.Lock(), time.monotonic()
    sizes = [min(KILLS_A_ROUND, args.kills - n) for n in range(0, args.kills, KILLS_A_ROUND)]
    rounds = iter([(size, random.Random(chance.random())) for size in sizes])
    begun = []

    async def lane():
        for size, own_chance in rounds:
            async with calm:
                one = await asyncio.to_thread(
                    Round, broker, folder, own_chance, calm, guarantee=args.guarantee
                )
            begun.append(one)
            counts.update(await one.play(size))
            wrong = "".join(f", {counts[name]} {name}" for name in WRONG if counts[name])
            took = time.monotonic() - began
            print(f"{counts['kills']} kills in {took:.0f} s{wrong}", file=sys.stderr)

    async def kill_brokers(parent):
        for due in range(min(KILLS_A_BROKER, args.kills) // 2, args.kills, KILLS_A_BROKER):
            while sum(one.counts["kills"] for one in begun) < due:
                await asyncio.sleep(chance.random())
            async with calm:
                broker.kill()
                counts["broker kills"] += 1
                await asyncio.get_running_loop().run_in_executor(parent, broker.start)

    with ThreadPoolExecutor(1) as parent:  # a broker ends with the thread that started it
        async with asyncio.TaskGroup() as tasks:
            killer = tasks.create_task(kill_brokers(parent))
            await asyncio.wait([tasks.create_task(lane()) for _ in range(args.lanes)])
            killer.cancel()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos", description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="of workers (1000)")
    parser.add_argument("--lanes", type=int, default=cores(), help="rounds at a time (cores)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--guarantee", choices=["exactly_once", "at_least_once"], default="exactly_once"
    )
    args = parser.parse_args()
    counts = Counter(dict.fromkeys(WRONG, 0))
    before(Channel, "fit", lambda it: counts.update(["refits" if it.store.plan else "first fits"]))
    before(Asset, "fit", lambda _: counts.update(["fits of assets"]))
    folder = Path(tempfile.mkdtemp(prefix="streamsmash-chaos-"))
    print(f"The workers' logs are in {folder}", flush=True)
    with Broker() as broker, (folder / "all.log").open("w") as log, redirect_stdout(log):
        uvloop.run(play(broker, folder, args, counts))
    for name, count in sorted(counts.items()):
        print(f"{count:>9,}  {name}")
    allowed = REPEATED if args.guarantee == "at_least_once" else None
    sys.exit(any(counts[name] for name in WRONG if name != allowed))


if __name__ == "__main__":
    main()
