"""The forms that give commands. Their buttons and inputs come from the command table."""

import glob

from streamsmash.detection.commands.spec import ButtonField
from streamsmash.detection.commands.table import COMMAND_TABLE
from streamsmash.plant.incident_log import Incident, IncidentLog
from streamsmash.web.live import incident_data
from streamsmash.web.live.views.visit import Visit
from streamsmash.web.markup import Content, Markup, tag

_READ_ONLY = "This page is read-only. Set http.token to give it buttons."


def _input(field: ButtonField) -> Markup:
    common = {"name": field.argument, "aria_label": field.prompt}
    if field.choices:
        options = (tag("option", text, value=f"{it:.0f}") for text, it in field.choices.items())
        return tag("select", options, **common)
    return tag(
        "input",
        placeholder=field.prompt,
        required=field.required,
        maxlength=500,
        autocomplete="off",
        **common,
    )


def form(action: str, *before: Content, text: str = "", **given: str) -> Markup:
    """Make a command's form. `given` are the arguments that the operator does not choose."""
    button = COMMAND_TABLE[action].button
    assert button
    hidden = {"action": action, **given}
    return tag(
        f"form.{action}",
        (tag("input", type="hidden", name=name, value=value) for name, value in hidden.items()),
        before,
        map(_input, button.fields),
        tag("button", text or button.text, title=button.tooltip),
        data_key=" ".join(hidden.values()),
    )


def commands(visit: Visit, *forms: Content) -> Markup:
    """Show the forms to whoever has entered the token, and ask anyone else for it."""
    if not visit.has_token:
        return tag("p.commands.muted", _READ_ONLY, id="read-only")
    token = tag(
        "input",
        name="token",
        type="password",
        placeholder="Token",
        aria_label="The token: http.token in the settings",
        autocomplete="current-password",
        required=True,
    )
    name = tag(
        "input", id="operator", placeholder="Your name", aria_label="Your name", maxlength=100
    )
    unlock = tag("form.unlock", token, tag("button", "Unlock the buttons"))
    return tag("div.commands", unlock, tag("div.buttons", name, forms), id="commands")


def row_commands(visit: Visit, *forms: Content) -> Content:
    """Show forms in a row of a list. `commands`, above the list, asks for the token."""
    return visit.has_token and tag("div.buttons", forms)


def unit_commands(name: str, visit: Visit) -> Content:
    """Offer to mute a channel, an asset or a cohort."""
    return visit.has_token and commands(visit, form("mute", channel=glob.escape(name)))


def incident_commands(incident: Incident, history: IncidentLog, visit: Visit) -> Markup:
    """Offer the commands that apply to an incident as it is now."""
    latest, step = incident_data.is_latest(history, incident), history.undoable(incident.channel)
    applies = {"ack": not (incident.resolved or incident.acknowledged), "undo": step is not None}
    by = f" by {step.by}" if step and step.by else ""
    kind = step and ("review" if step.kind == "fault" else step.kind)
    texts = {"undo": f"Undo the {kind}{by} of {visit.time(step.time)}"} if step else {}
    forms = [
        form(name, text=texts.get(name, ""), incident=incident.incident)
        for name, spec in COMMAND_TABLE.items()
        if spec.button and spec.button.on_incident and applies.get(name, True)
        if latest or not spec.button.latest_only
    ]
    return commands(visit, forms)
