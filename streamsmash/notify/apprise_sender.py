"""`format: apprise`: messages for people and pagers, through the Apprise library."""

import asyncio
import logging
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from streamsmash.errors import InputError
from streamsmash.notify.apprise_failures import explain, recording_answers
from streamsmash.notify.delivery import ANSWER_TIMEOUT, Audience, DeliveryFailure, Notice
from streamsmash.notify.messages import compose
from streamsmash.notify.pagers import address_to_incident, is_pager, pager_warning
from streamsmash.settings import Secret

_TYPES = {"CRITICAL": "failure", "WARNING": "warning", "RESOLVED": "success"}
"""Apprise's type for each kind of message. The other kinds are `info`."""
_LONGEST_BODY = 16_000
_ESCAPING = 0.8
"""The share of a service's limit that we fill. Escapes take up the rest."""
_WAIT_FOR_TARGET = 60.0
"""Seconds for which one failing target may keep later notices from the URL's other targets."""


@dataclass
class _Delivery:
    """The targets that already have a notice, such as some of a URL's addresses or channels.

    Apprise's plugins call these two methods for each target. Their own last for one call only.
    """

    notice: Notice
    reached: set[str] = field(default_factory=set)
    since: float | None = None

    def is_delivered(self, key: object, per_message: bool = False) -> bool:
        return repr(key) in self.reached

    def mark_delivered(self, key: object, per_message: bool = False) -> None:
        self.reached.add(repr(key))
        self.since = self.since or time.monotonic()


def import_apprise(where: str) -> Any:
    """The library, with its log silenced because that quotes URLs."""
    try:
        import apprise
    except ImportError:
        raise InputError(
            f"{where} needs Apprise, the `notify` extra. Install it:\n"
            f"    {sys.executable} -m pip install apprise"
        ) from None
    logger = logging.getLogger("apprise")
    if logger.propagate:
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
        logger.setLevel(logging.DEBUG)
    return apprise


class AppriseSender:
    """Sends through Apprise in a thread of its own, so a slow service blocks nothing else."""

    def __init__(self, url: Secret, where: str, plant: str) -> None:
        self._apprise = import_apprise(where)
        self._url, self._where, self._plant = url, where, plant
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="notice")
        self._delivery: _Delivery | None = None
        self._target_is_down = False
        """A target was given up on, and is not waited for until a notice has reached them all."""
        self.audience: Audience = "pager" if is_pager(self._service()) else "people"

    def _service(self) -> Any:
        asset = self._apprise.AppriseAsset(app_id="streamsmash", async_mode=False)
        service = self._apprise.Apprise.instantiate(self._url.reveal().strip(), asset=asset)
        if service is None:
            raise InputError(
                f"{self._where} is not a URL that Apprise knows. Its manual gives each service's "
                "form. To post the events themselves to an HTTP URL, set format: json."
            )
        service.socket_read_timeout = max(service.socket_read_timeout, ANSWER_TIMEOUT)
        service.optional = False  # which would report a failure as a success
        if service.overflow_mode == "split":  # our messages fit, and `_Delivery` knows no pieces
            service.overflow_mode = self._apprise.OverflowMode.TRUNCATE
        return service

    def warnings(self) -> list[str]:
        warning = pager_warning(self._service(), self._url.reveal())
        return [f"{self._where}: {warning}"] if warning else []

    async def deliver(self, notice: Notice, page: str) -> DeliveryFailure | None:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._thread, self._deliver, notice, page)

    def _deliver(self, notice: Notice, page: str) -> DeliveryFailure | None:
        if self._delivery is None or self._delivery.notice is not notice:
            self._delivery = _Delivery(notice)
        delivery = self._delivery
        failure = self._send(delivery, page)
        if failure is None:
            self._target_is_down = False
        elif delivery.since is not None:
            waited = time.monotonic() + failure.wait - delivery.since
            if not failure.final and waited >= _WAIT_FOR_TARGET:
                self._target_is_down = True
            problem = f"{failure.problem} for some of its targets"
            final = failure.final or self._target_is_down
            return replace(failure, problem=problem, final=final, partial=True)
        return failure

    def _send(self, delivery: _Delivery, page: str) -> DeliveryFailure | None:
        notice = delivery.notice
        try:
            service, url = self._service(), self._url.reveal()
        except InputError as error:
            return DeliveryFailure(f"has no usable URL ({str(error).rstrip('.')})")
        service.is_delivered, service.mark_delivered = (
            delivery.is_delivered,
            delivery.mark_delivered,
        )
        room = round(min(service.body_maxlen, _LONGEST_BODY) * _ESCAPING)
        message = compose(notice, self._plant, page, room, time.time())
        kind = message.kind
        if self.audience == "pager" and is_pager(service):
            last = notice.events[-1]
            address_to_incident(service, url, last.incident, last.state == "resolved")
            kind = "RESOLVED" if kind == "MUTED" else kind  # only that type closes an alert
        with recording_answers() as answers:
            result = self._apprise.Apprise(service).notify(
                message.body,
                message.title if service.title_maxlen else "",
                _TYPES.get(kind, "info"),
                body_format="text",
                log_level=logging.DEBUG,
            )
        if result:
            return None
        return explain(answers, "\n".join(entry.message for entry in result.logs()))

    async def close(self) -> None:
        self._thread.shutdown(wait=False)
