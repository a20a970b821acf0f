"""Run the tests' Apache Kafka in the foreground. Its topics are gone when it ends."""

import argparse
import signal
import sys
from contextlib import suppress

from tests.broker import Broker, Unavailable


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.broker", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--full-jit", action="store_true", help="for benchmarks")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), Broker(port=args.port, full_jit=args.full_jit) as broker:
            print(f"Apache Kafka is at {broker.bootstrap}. Ctrl-C stops it.", flush=True)
            broker.process.wait()
    except (Unavailable, RuntimeError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
