"""The routes of the page. Only one changes anything, and only for whoever has the token."""

import asyncio
import hmac
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, tzinfo
from importlib.resources import files
from typing import Any
from urllib.parse import unquote_to_bytes
from zoneinfo import ZoneInfo

import msgspec
from aiohttp import web

from streamsmash.errors import InputError, StreamsmashError
from streamsmash.plant.plant_status import plant_status
from streamsmash.plant.reports import owners
from streamsmash.plant.unit_view import UnitQuery, UnitView, view_unit
from streamsmash.settings import Settings
from streamsmash.web.charts.axes import in_zone
from streamsmash.web.live import buttons, incident_data
from streamsmash.web.live.channel_index import ChannelIndex
from streamsmash.web.live.partitions import PartitionView
from streamsmash.web.live.status_cache import Statuses
from streamsmash.web.live.views.header import TABS
from streamsmash.web.live.views.page import Page, PlantState
from streamsmash.web.live.views.visit import PAGE_SIZE, Visit
from streamsmash.web.live.whole_plant import WholePlant

log = logging.getLogger(__name__)

Look = Callable[[Callable[[Sequence[PartitionView], Statuses], Any]], Awaitable[Any]]
"""Runs a function of this worker's partitions and channels, off the event loop."""

TOKEN_HEADER = "X-Streamsmash-Token"
"""No form can send it. Another site's script would need a CORS permission, which we never grant."""
_FILES = {
    "/": ("text/html", "live/live.html"),
    "/live/style.css": ("text/css", "colours.css", "charts/chart.css", "live/live.css"),
    **{
        f"/live/{it}.js": ("text/javascript", f"live/{it}.js")
        for it in ("page", "morph", "commands")
    },
}
_FIELDS = [*TABS, "incident", "channel", "place", "span", "search", "state", "last", "from", "to"]
_FIELDS += ["page", "open", "past"]
_LONGEST_FIELD = 2048


class PageRoutes:
    """Serves the page's files and views, and takes its commands."""

    def __init__(self, settings: Settings, plant: WholePlant, look: Look) -> None:
        self._settings, self._plant, self._look = settings, plant, look
        self._index = ChannelIndex()

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/live/view", self._view)
        router.add_get("/live/plant", self._status)
        router.add_get("/live/channels", self._worst_channels)
        router.add_post("/live/token", self._token)
        router.add_post("/live/command", self._command)
        for path in _FILES:
            router.add_get(path, _file)

    async def _see(self, view: Callable[[PlantState], object]) -> Any:
        """Run a function of the whole plant, off the event loop."""
        await self._plant.look()
        return await self._look(
            lambda partitions, statuses: view(self._state(partitions, statuses))
        )

    def _state(self, partitions: Sequence[PartitionView], statuses: Statuses) -> PlantState:
        plant, now = self._plant, time.time()
        own = plant.own_report(partitions, statuses)
        workers = [own, *(it for it in plant.reports.workers(now) if it.worker != own.worker)]
        history = plant.history or incident_data.own_history(statuses)
        theirs = owners(workers).keys() - {partition.name for partition in partitions}
        lists = [each for name in sorted(theirs) for each in plant.reports.lists(name)]
        status = plant_status(workers, history.open(), now, plant.problems)
        status.well &= not plant.reading
        rows = self._index.rows(statuses, lists, history)
        return PlantState(self._settings, status, history, rows, plant.reading)

    def _zone(self, request: web.Request) -> tzinfo:
        """Return the plant's time zone, or else the browser's."""
        try:
            return self._settings.input.time_zone or ZoneInfo(request.query.get("zone", "UTC"))
        except (KeyError, ValueError, OSError):
            return UTC

    async def _view(self, request: web.Request) -> web.Response:
        query, has_token = request.query, self._settings.http.token is not None
        fields = {name: query[name][:_LONGEST_FIELD] for name in _FIELDS if name in query}
        visit = Visit(fields, self._zone(request), time.time(), has_token)
        page: Page = await self._see(lambda state: Page(state, visit))
        views = await asyncio.gather(*map(self._unit, page.queries))
        return _json(await self._look(lambda *_: page.render(views)))

    async def _unit(self, query: UnitQuery) -> UnitView | None:
        """Read a unit here, or else ask the worker that has it."""

        def read(partitions: Sequence[PartitionView], _: Statuses) -> list[UnitView | None]:
            own = (each for each in partitions if each.name == query.partition)
            return [view_unit(each.fleet, query, time.time()) for each in own]

        found: list[UnitView | None] = await self._look(read)
        return found[0] if found else await self._plant.ask(query)

    async def _status(self, _: web.Request) -> web.Response:
        return _json({"status": await self._see(lambda state: state.status)})

    async def _worst_channels(self, _: web.Request) -> web.Response:
        """The demo's terminal shows these."""
        rows = await self._see(lambda state: state.rows)
        return _json({"found": len(rows), "rows": rows[:PAGE_SIZE]})

    async def _token(self, request: web.Request) -> web.Response:
        self._admit(request)
        return _json({"message": "The buttons are unlocked."})

    async def _command(self, request: web.Request) -> web.Response:
        self._admit(request)
        zone = self._zone(request)
        try:
            press = buttons.read_press(await request.read(), zone)
        except (ValueError, RecursionError) as error:
            raise web.HTTPBadRequest(text=f"This is not a command: {error}.") from None
        try:
            command = await self._see(lambda state: buttons.request_for(press, state.history))
            asked = request.remote, command.action, command.channel
            log.info('The page at %s asks for %s on "%s".', *asked)
            result = await self._plant.send(command)
        except InputError as error:
            raise web.HTTPConflict(text=str(error)) from None
        except StreamsmashError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        if result.outcome == "refused":
            raise web.HTTPConflict(text=result.message)
        if result.outcome == "absent":
            raise web.HTTPConflict(text=f'No worker has a channel "{command.channel}" any more.')
        if result.outcome == "unanswered":
            waits = "Not every worker has answered. The command waits for them."
            raise web.HTTPServiceUnavailable(text=waits)
        done = in_zone(press.spec.describe(command, result), zone)
        return _json({"resolved": result.resolved, "message": done[0].upper() + done[1:]})

    def _admit(self, request: web.Request) -> None:
        if (token := self._settings.http.token) is None:
            raise web.HTTPForbidden(
                text="This page is read-only. Set http.token to use its buttons."
            )
        if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
            raise web.HTTPForbidden(text="Commands are taken from this page alone.")
        try:
            expected = token.reveal().strip().encode()
        except InputError as error:
            log.error("%s", error)
            raise web.HTTPServiceUnavailable(text="The worker cannot read its token.") from None
        given = request.headers.get(TOKEN_HEADER, "").encode(errors="replace")
        if not expected or not hmac.compare_digest(unquote_to_bytes(given), expected):
            raise web.HTTPUnauthorized(text="That is not the token.")


async def _file(request: web.Request) -> web.Response:
    content_type, *names = _FILES[request.path]
    text = "".join(files("streamsmash.web").joinpath(name).read_text("utf-8") for name in names)
    return web.Response(text=text, content_type=content_type)


def _json(value: object) -> web.Response:
    """msgspec writes NaN and infinity as null, which a browser can parse."""
    body = msgspec.json.encode(value, enc_hook=lambda it: it.item())
    return web.Response(body=body, content_type="application/json")
