"""What the worker counts and times as it goes."""

from collections.abc import Iterable
from importlib.metadata import version
from typing import Literal, get_args

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector

from streamsmash.detection.incidents.events import Event
from streamsmash.formats.payloads.record import Cause

Loss = Literal["retention", "topic_recreated", "checkpoint"]
Failure = Literal["connection", "commit", "fenced", "restore", "library", "processing", "fit"]

_QUICK = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_SLOW = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600)


class Metrics:
    """Call the methods once the work is committed, so that a replay is not counted twice.

    Observe `latency`, `commit` and `restore`, and set `stalled`, directly, in seconds.
    """

    def __init__(self) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.refused = 0
        """Dead letters of any cause, for the live page."""
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="streamsmash", registry=self.registry)
        build = Info("streamsmash_build", "The release that is running.", registry=self.registry)
        build.info({"version": version("streamsmash")})

        self._records = self._counter("records", "Input records processed.")
        self._samples = self._counter("samples", "Samples fed to channels.")
        self._events = self._counter("events", "Events written.", "type")
        self._dead_letters = self._counter("dead_letters", "Dead letters written.", "cause")
        self._losses = self._counter(
            "data_losses", "Times that input or saved state could no longer be read.", "cause"
        )
        self._failures = self._counter(
            "failures", "Failures that the worker recovered from.", "cause"
        )
        self._spread = self._counter(
            "spread_channels", "Times that a channel was seen in a second partition."
        )
        # A series that starts at zero lets `increase` see its first step.
        for counter, values in (
            (self._events, ("similarity", "anomaly")),
            (self._dead_letters, get_args(Cause)),
            (self._losses, get_args(Loss)),
            (self._failures, get_args(Failure)),
        ):
            for value in values:
                counter.labels(value)

        self.stalled = Gauge(
            "streamsmash_stalled_seconds",
            "How long records have waited at a position that does not move, once over a minute.",
            ("topic", "partition"),
            registry=self.registry,
        )
        self.latency = self._histogram(
            "latency", "From the timestamp of a commit's oldest record to that commit.", _QUICK
        )
        self.commit = self._histogram("commit_duration", "Time to send and commit.", _QUICK)
        self.restore = self._histogram("restore_duration", "Time to take a partition over.", _SLOW)

    def processed(self, records: int, samples: int) -> None:
        """Count input."""
        self._records.inc(records)
        self._samples.inc(samples)

    def wrote(self, events: Iterable[Event]) -> None:
        """Count events by type."""
        types = [event.type for event in events]
        for name in set(types):
            self._events.labels(name).inc(types.count(name))

    def dead_letter(self, cause: str, count: int = 1) -> None:
        """Count dead letters. `cause` is one of a few fixed words, never text from a record."""
        self._dead_letters.labels(cause).inc(count)
        self.refused += count

    def lost(self, cause: Loss) -> None:
        """Count a loss of input or of a checkpoint, which the worker continued without."""
        self._losses.labels(cause).inc()

    def spread(self, channels: int) -> None:
        """Count channels that appeared in a second partition: they moved, or have no steady key."""
        self._spread.inc(channels)

    def failed(self, cause: Failure) -> None:
        """Count a failure that the worker will retry or work around."""
        self._failures.labels(cause).inc()

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"streamsmash_{name}", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(
            f"streamsmash_{name}_seconds", meaning, buckets=buckets, registry=self.registry
        )
