"""From one partition's records to the samples that detection should see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamsmash.formats.payloads.decoder import Decoder
from streamsmash.formats.payloads.entries import Entries
from streamsmash.formats.payloads.record import Record
from streamsmash.processing.admission import Admission
from streamsmash.processing.dead_letters import DeadLetter, dead_letters
from streamsmash.processing.rules import Rules
from streamsmash.processing.timing import Timing
from streamsmash.settings import Settings

# A producer keys all its records in the same way, so a few from each batch are enough.
_KEYS_LOOKED_AT = 16


@dataclass(frozen=True, slots=True)
class Taken:
    """The entries and dead letters of a batch.

    `scattered` names a channel whose records have no key, or whose key varies within the channel or
    its asset. If the topic has several partitions, such a channel is spread over them.
    """

    entries: Entries
    dead_letters: list[DeadLetter]
    scattered: str | None


class Intake:
    """Decoding, then the rules and limits, then lateness and fixed intervals."""

    def __init__(
        self,
        settings: Settings,
        rules: Rules,
        decoder: Decoder | None = None,
        on_new: Callable[[str], None] | None = None,
    ) -> None:
        """`on_new` is called before a channel's first entry passes, and must open its timing."""
        self.decoder = decoder or Decoder(settings.input, settings.limits.record_bytes)
        self.timing = Timing(settings, rules)
        self.admission = Admission(rules, settings.limits.channels, on_new or self.timing.open)
        self.on_admitted: Callable[[Sequence[str]], None] = lambda channels: None
        """Called with each entry's channel, before the entries change any channel's timing."""
        self._asset_for = rules.asset_for
        self._keys: dict[str, int] = {}

    def take(self, records: Sequence[Record]) -> Taken:
        """Process a batch. After `RegistryUnavailable` nothing has changed, so retry it later."""
        entries, refusals = self.decoder.decode(records)
        entries = self.admission.admit(entries, refusals)
        self.on_admitted(entries.channels)
        scattered = self._scattered(entries, records)
        entries = self.timing.apply(entries, refusals)
        return Taken(entries, dead_letters(records, refusals), scattered)

    def forget(self, channel: str) -> None:
        """Drop all that is known of a channel."""
        self.admission.forget(channel)
        self.timing.forget(channel)
        self._keys.pop(channel, None)

    def _scattered(self, entries: Entries, records: Sequence[Record]) -> str | None:
        origins = entries.origins[:_KEYS_LOOKED_AT].tolist()
        for channel, origin in zip(entries.channels, origins, strict=False):
            key = records[origin].key
            member = self._asset_for(channel)
            unit = member.asset if member else channel
            if key is None or self._keys.setdefault(unit, hash(key)) != hash(key):
                return channel
        return None
