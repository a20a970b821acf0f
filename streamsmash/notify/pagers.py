"""Makes Apprise's paging services open one alert for each incident, and close it at its end.

A pager pairs an end with its start by a key. Apprise takes that key once, from the URL, so it is
set here on a new service object for every notice.
"""

import sys
from typing import Any
from urllib.parse import parse_qs, quote

_KEY_ATTRIBUTES = {
    "NotifyFireHydrant": "dedup",
    "NotifyGoAlert": "dedup",
    "NotifyILert": "dedup",
    "NotifyIncidentIO": "dedup",
    "NotifyJira": "alias",
    "NotifyOpsgenie": "alias",
    "NotifyOpsiMate": "dedup",
    "NotifyPagerDuty": "dedup",
    "NotifyPagerTree": "thirdparty",
    "NotifySIGNL4": "external_id",
    "NotifySplunk": "entity_id",
    "NotifySquadcast": "dedup",
}
_WITHOUT_KEYS = ("NotifyBetterStack", "NotifySpike", "NotifyXMatters")
_ALERT_APIS = {"NotifyJira": "JIRA_API_LOOKUP", "NotifyOpsgenie": "OPSGENIE_API_LOOKUP"}
"""The services whose alerts are closed by alias, and each module's table of addresses."""


def is_pager(service: Any) -> bool:
    """Whether the service can be given a key for each incident."""
    return type(service).__name__ in _KEY_ATTRIBUTES


def pager_warning(service: Any, url: str) -> str | None:
    """Why this service will not close an incident's alert, if it will not."""
    if type(service).__name__ in _WITHOUT_KEYS and getattr(service, "mode", "") != "logs":
        return (
            f"Apprise cannot give {service.service_name} a key for each incident, so the end of "
            "an incident does not close its alert, and may open a new one. Close alerts by hand, "
            "or post to one of its webhooks with format: json, and pair the events by `incident`."
        )
    if is_pager(service) and _sets_action(url) and service.action != "map":
        return (
            f"With action={service.action}, {service.service_name} treats an incident's start and "
            "its end alike. Remove the action from the URL."
        )
    return None


def address_to_incident(service: Any, url: str, incident: str, ended: bool) -> None:
    """Set up a new pager object to open, update or close the alert of this incident."""
    name = type(service).__name__
    prefix = getattr(service, _KEY_ATTRIBUTES[name])  # a key that the URL gives
    setattr(service, _KEY_ATTRIBUTES[name], f"{prefix}-{incident}" if prefix else incident)
    if not _sets_action(url):
        service.action = "map"  # the default of some is to page for an end too
    if name in _ALERT_APIS:
        # A second request with the same alias would be merged, and its responder never paged.
        service.batch_size = service.default_batch_size
        action = service.mapping["success"] if service.action == "map" else service.action
        if ended and action == "close":
            service.send = lambda body, **_: _close_by_alias(service, body)


def _sets_action(url: str) -> bool:
    return "action" in parse_qs(url.partition("?")[2].lower())


def _close_by_alias(service: Any, note: str) -> bool:
    """Close an Opsgenie or Jira alert.

    Apprise would look the alert up in its memory, which a restart or another worker lacks.
    """
    module = sys.modules[type(service).__module__]
    alerts = getattr(module, _ALERT_APIS[type(service).__name__])[service.region_name]
    closed, _ = service._fetch(
        module.requests.post,
        f"{alerts}/{quote(service.alias, safe='')}/close",
        {"source": service.app_id, "note": note} | ({"user": service.user} if service.user else {}),
        {"identifierType": "alias"},
    )
    return bool(closed)
