"""What one request for the page asks for, and the parts that several views share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import islice
from typing import TypeVar
from urllib.parse import urlencode

from streamsmash.web.markup import Content, Markup, name_of, tag
from streamsmash.wording import epoch_time, local_time, show_duration

T = TypeVar("T")

PAGE_SIZE = 100
_MOST_WORDS = 8


def address(**fields: object) -> str:
    """Return the link to a view. Fields without a value are left out.

    >>> address(channel="pump/flow", span=None)
    '#channel=pump%2Fflow'
    """
    return "#" + urlencode(
        {name: value for name, value in fields.items() if value}, errors="replace"
    )


@dataclass(frozen=True)
class Visit:
    """The fields of the page's address, and the reader's time and zone."""

    fields: Mapping[str, str]
    zone: tzinfo
    now: float
    has_token: bool = False
    """Whether the settings have a token, without which the page has no buttons."""

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name, "")

    def link(self, tab: str, **changes: object) -> str:
        """Return the present address with some fields changed."""
        rest = address(**{**self.fields, **changes})[1:]
        return f"#{tab}&{rest}".removesuffix("&")

    def time(self, moment: str | float, step: float = 60) -> str:
        """Write an event's time, or epoch seconds, by the local clock."""
        seconds = epoch_time(moment) if isinstance(moment, str) else moment
        return local_time(seconds, self.zone, step)

    def age(self, moment: float) -> str:
        """Say how long ago a moment was."""
        age = round(self.now - moment)
        if age < -60:
            return f"stamped {show_duration(-age)} in the future"
        return f"{show_duration(age)} ago" if age > 1 else "just now"

    @property
    def words(self) -> list[str]:
        """The words of the search. A row must contain them all, in any case."""
        return list(islice(dict.fromkeys(self["search"].casefold().split()), _MOST_WORDS))

    def page_of(self, tab: str, field: str, rows: Sequence[T]) -> tuple[Sequence[T], Content]:
        """Return the page of rows that `field` names, or the nearest, and links to other pages."""
        wanted = int(self[field][:9]) if self[field].isdecimal() else 0
        page = max(min(wanted, (len(rows) - 1) // PAGE_SIZE), 0)
        first, end = page * PAGE_SIZE, min((page + 1) * PAGE_SIZE, len(rows))
        turns = [("Previous", page - 1)] * (page > 0) + [("Next", page + 1)] * (end < len(rows))
        links = [
            tag("a.button", text, href=self.link(tab, **{field: to}), data_turns=True)
            for text, to in turns
        ]
        count = tag("span.muted", f"{first + 1:,}–{end:,} of {len(rows):,}")
        return rows[first:end], links and tag("p.paging", count, links)


def badge(state: str, text: Content = None) -> Markup:
    """Write a state in its colour."""
    return tag("span.badge", text or state, data_state=state)


def unit_link(name: str) -> Markup:
    """Link to the page of a channel, an asset or a cohort."""
    return tag("a", name_of(name), href=address(channel=name))


def facts(named: Mapping[str, Content]) -> Markup:
    """Write values under their names. Those that are empty are left out."""
    pairs = ((name, value) for name, value in named.items() if value)
    return tag("dl", (tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs))


def listed(items: Iterable[Content]) -> list[Content]:
    """Put commas between items."""
    return [part for item in items for part in (", ", item)][1:]


def search_box(visit: Visit, prompt: str) -> Markup:
    """Make the search box. The script keeps any input with `data-field` in the address."""
    return tag(
        "input",
        id="search",
        type="search",
        value=visit["search"],
        placeholder=f"{prompt}  ( / )",
        aria_label=prompt,
        data_field="search",
        autocomplete="off",
        spellcheck="false",
    )


def nothing(text: str) -> Markup:
    """Say why there is nothing to show."""
    return tag("p.nothing.muted", text)
