"""Put a backup into a deployment's state topic, where each unit waits for its records."""

from collections.abc import Sequence
from contextlib import suppress

from msgspec.structs import replace

from streamsmash.detection.backup.backup_file import Backup
from streamsmash.detection.cohorts.cohort_policy import COHORT
from streamsmash.errors import StateError
from streamsmash.formats.payloads.memory import merge_births
from streamsmash.kafka.backup.renamed import saved_cohort_of
from streamsmash.kafka.backup.taking import gather, read_by_owner
from streamsmash.kafka.cluster import open_cluster
from streamsmash.kafka.connection import Connection, KafkaProblem
from streamsmash.kafka.topic_writer import open_writer, room_in
from streamsmash.kafka.topics import create_own, own_topics, verify_own
from streamsmash.kafka.worker.state import restored
from streamsmash.kafka.worker.state.schema import Records
from streamsmash.processing.rules import Rules
from streamsmash.settings import Settings


async def restore_backup(
    settings: Settings, backup: Backup, retired: Sequence[str] = ()
) -> list[str]:
    """Restore a backup, and remove the `retired` units. Returns the cohorts that were left out.

    Nothing takes effect until the pointers are written, so a restore that fails can be run again.
    """
    connection, topic = Connection(settings.kafka), own_topics(settings).state
    async with open_cluster(connection) as cluster:
        if await cluster.members(settings.name):
            raise KafkaProblem(
                f'Workers named "{settings.name}" are running. Stop them all first. '
                "One that was killed counts until its kafka.session_timeout is over."
            )
        await create_own(settings, cluster)
        partitions = (await cluster.wait_for([topic]))[topic]
        await verify_own(settings, cluster)
        limit = (await cluster.configs([topic]))[topic].message_bytes
    owners = await read_by_owner(connection, {topic: partitions})
    earlier, partial = owners.get(restored.OWNER, {}), _partial_cohorts(settings, backup, owners)
    backup = replace(backup, units={k: it for k, it in backup.units.items() if k not in partial})
    with suppress(StateError, KeyError):  # there is no earlier restore, or it cannot be used
        waiting = restored.WaitingUnits(earlier[restored.POINTER], earlier)
        backup = _on_top_of(waiting, backup, retired)

    pointer, records = restored.lay_out(backup, room_in(limit), retired)
    async with open_writer(connection, topic, partitions, limit) as writer:
        await writer.write(
            ((restored.key(k), value) for k, value in records.items()), restored.HOME
        )
        await writer.flush()
        for number in range(partitions):
            await writer.write([(restored.key(restored.POINTER), pointer)], number)
        await writer.flush()
        obsolete = earlier.keys() - {restored.POINTER}
        await writer.write(((restored.key(key), None) for key in obsolete), restored.HOME)
    return [key.removeprefix(COHORT) for key in partial]


def _on_top_of(waiting: restored.WaitingUnits, backup: Backup, retired: Sequence[str]) -> Backup:
    """Add the units of an earlier restore that have had no record yet."""
    others = {key: waiting.state_of(key) for key in waiting if key not in retired}
    return replace(
        backup,
        units=others | backup.units,
        shared=backup.shared or waiting.shared,
        positions=backup.positions or waiting.positions,
        births=merge_births(waiting.births, backup.births),
    )


def _partial_cohorts(settings: Settings, backup: Backup, owners: dict[str, Records]) -> list[str]:
    """Return the keys of a scan's or monitor's cohorts that lack some of the live members."""
    keys = [key for key in backup.units if key.startswith(COHORT)]
    if not ((backup.from_history or backup.monitor) and keys):
        return []
    rules, present, partial = Rules(settings), gather(settings.name, owners)[0].units, []
    for key in filter(present.__contains__, keys):
        with suppress(StateError):
            old, new = (
                saved_cohort_of(key, units[key], rules) for units in (present, backup.units)
            )
            partial += [key] if old and not (new and old.places.keys() <= new.places.keys()) else []
    return partial
