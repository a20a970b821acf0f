"""What all partitions of one worker share."""

import asyncio
import hashlib
from collections import defaultdict
from dataclasses import dataclass, field

from streamsmash.kafka.connection import Connection
from streamsmash.kafka.plant.optional_topics import OptionalTopics
from streamsmash.kafka.topics import TopicNames
from streamsmash.kafka.worker.scheduler import Scheduler
from streamsmash.kafka.worker.state.restored import WaitingUnits
from streamsmash.processing.isolation import Suspects
from streamsmash.processing.rules import Rules
from streamsmash.settings import Settings
from streamsmash.web.live.health import Health
from streamsmash.web.live.metrics import Metrics


@dataclass
class Context:
    """The shared state. The supervisor replaces `rules` and `watched`; partitions only read
    them.
    """

    settings: Settings
    connection: Connection
    topics: TopicNames
    rules: Rules
    metrics: Metrics = field(default_factory=Metrics)
    health: Health = field(default_factory=Health)
    optional: OptionalTopics = field(default_factory=OptionalTopics)
    watched: dict[str, int] = field(default_factory=dict)
    """The topics whose partitions hold channels, and how many each has."""
    inputs: dict[str, int] = field(default_factory=dict)
    """The input topics, and how many partitions each has."""
    at_start: dict[str, int] = field(default_factory=dict)
    """The same as `inputs`, when the worker started."""
    suspects: dict[str, Suspects] = field(default_factory=lambda: defaultdict(Suspects))
    """By partition, the records and channels that triggered a bug. It survives the restart."""
    stuck_clocks: dict[str, set[str]] = field(default_factory=dict)
    """By partition, the channels whose clock stands still."""
    restored: dict[bytes, WaitingUnits | None] = field(default_factory=dict)
    """The restored backup, if any, by its pointer."""
    reading_restored: asyncio.Lock = field(default_factory=asyncio.Lock)
    restoring: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Partitions are restored one at a time, so that the first can run before the last is ready."""
    scheduler: Scheduler = field(default_factory=Scheduler)
    working: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held for slow work in a thread. Several at once would starve the event loop."""
    saving: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    """Held for a partition's last checkpoint. If all were written at once and time ran out, none
    would be complete. With two, one gathers while the other waits for Kafka."""
    gathering_until: float = 0.0
    """Until this monotonic time a partition is gathering a checkpoint, and the others wait."""
    state_lost: bool = False
    """At the start, the state topic was missing or empty although workers had run."""
    dead_letters_need_keys: bool = False
    """The dead-letter topic is compacted, so Kafka rejects a record without a key."""
    dropped: bool = False
    """Channels were dropped. Their memory is freed only by a full garbage collection."""
    standing_by: str | None = None
    """Why the group does not let this worker in yet."""
    was_ready: bool = False
    """The worker has been ready once. After that it retries a refusal, instead of exiting."""

    @property
    def settings_digest(self) -> str:
        """Equal for workers that read the same topics, and would write the same events."""
        settings = self.settings
        topics = sorted(settings.input.topics), sorted(settings.input.patterns), self.topics
        shared = self.rules.fingerprint, topics, settings.limits, settings.kafka.guarantee
        return hashlib.sha256(repr(shared).encode()).hexdigest()[:16]
