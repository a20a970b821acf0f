"""`streamsmash notify` and the senders, against real servers on loopback."""

import json
import logging
import sys
from logging.handlers import BufferingHandler

import pytest

from streamsmash.notify import apprise_sender
from streamsmash.notify.apprise_sender import AppriseSender
from streamsmash.notify.delivery import DeliveryFailure, Notice
from streamsmash.notify.senders import make_senders, receiver_warnings
from streamsmash.notify.webhook import Webhook
from streamsmash.settings import Secret
from tests.notify.loopback import guarded
from tests.notify.receivers import Mailbox, Receiver, settings_with
from tests.web.live.site import event

PAGE = "http://p/"
SLACK_BOT = "slack://xoxb-1234-1234-s3cret/#first/#second"
TEAMS = "workflows/abc123/triggers/manual/paths/invoke?api-version=1&sp=%2Frun&sv=1.0&sig=s3cret"


def sender(url):
    return AppriseSender(Secret(url), "url", "plant")


def notice(channel="a"):
    return Notice((event(channel),))


def slack_says(error=None):
    return 200, {}, json.dumps({"ok": not error} | ({"error": error} if error else {})).encode()


def test_a_test_notice_and_its_end_reach_each_receiver_and_failures_are_named(notify, monkeypatch):
    logged = BufferingHandler(10_000)
    monkeypatch.setattr(logging.root, "handlers", [logged])
    with Receiver() as hook, Mailbox() as mail:
        down = (_closed := Receiver()).url
        receivers = [{"url": down, "name": "down"}, {"url": hook.url}, {"url": mail.url}]
        status, said = notify(*receivers, {"url": down.replace("http", "json"), "name": "chat"})
        assert status == 1
        assert "down cannot be reached (connection refused)." in said
        assert "chat cannot be reached" in said
        assert (
            notify(*receivers[:1], {"url": hook.url, "name": "a"}, flags=["--receiver=a"])[0] == 0
        )
    assert hook.events() == [("streamsmash/test", "firing"), ("streamsmash/test", "resolved")] * 2
    assert f"#incident={hook.taken[-1]['incident']}>" in hook.headers["Link"]
    assert [message["Subject"].split()[0] for message in mail.messages] == ["CRITICAL", "RESOLVED"]
    assert not any("s3cret" in record.getMessage() for record in logged.buffer)


@pytest.mark.parametrize(
    ("receivers", "words"),
    [
        ([], "has no receiver"),
        ([{"url": "slack://s3cret", "format": "json"}], "set format: apprise"),
        ([{"url": "http://[s3cret"}], "notify[0].url must be an http://"),
        ([{"url": "nothing://s3cret"}], "notify[0].url is not a URL that Apprise knows"),
        ([{"url": "https://a.webhook.office.com/webhookb2/s3cret"}], "the Workflows app"),
    ],
)
def test_a_receiver_that_cannot_work_is_named_without_its_url(notify, receivers, words):
    status, said = notify(*receivers)
    assert status == 2 and words in said


def test_a_missing_extra_gives_the_command_that_installs_it(notify, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert "pip install apprise" in notify({"url": "ntfy://s3cret"})[1]


@pytest.mark.parametrize(
    ("url", "host"),
    [
        ("https://hooks.slack.com/services/T000/B000/s3cret", "hooks.slack.com"),
        ("https://hooks.slack.com/triggers/T000/123/s3cret", "hooks.slack.com"),
        (f"https://prod-1.westus.logic.azure.com:443/{TEAMS}", "prod-1.westus.logic.azure.com"),
        (
            "https://a.1b.environment.api.powerplatform.com:443"
            f"/powerautomate/automations/direct/{TEAMS}",
            "a.1b.environment.api.powerplatform.com",
        ),
        ("https://discord.com/api/webhooks/123/s3cret", "discord.com"),
        ("https://chat.googleapis.com/v1/spaces/A/messages?key=k&token=s3cret", "chat.googleapis"),
        (f"https://webexapis.com/v1/webhooks/incoming/{'s3cret' * 14}", "ciscospark.com"),
    ],
)
def test_a_pasted_chat_webhook_gets_messages_unless_json_is_asked_for(notify, service, url, host):
    assert notify({"url": url})[0] == 0
    assert all(host in path for path in service.paths)
    assert "This is a test" in str(service.taken[0]) and "incident" not in service.taken[0]
    (kept,) = make_senders(settings_with({"url": url, "format": "json"})).values()
    assert isinstance(kept, Webhook)


def test_check_warns_of_json_that_goes_to_another_service_that_apprise_knows():
    url = "https://ntfy.sh/s3cret"
    (warning,) = receiver_warnings(settings_with({"url": url}))
    assert "Set format: apprise" in warning and "s3cret" not in warning
    quiet = {"url": url, "format": "json"}, {"url": "https://example.org/hook"}
    assert receiver_warnings(settings_with(*quiet)) == []


async def test_an_http_answer_says_whether_and_when_to_try_again():
    with Receiver() as hook:
        senders = Webhook(Secret(hook.url), "url"), sender(hook.url.replace("http", "json"))
        for status, final in ((400, True), (429, False), (503, False)):
            hook.answer = lambda _, status=status: (status, {"Retry-After": "7"})
            for each in senders:
                expected = DeliveryFailure(f"answers HTTP {status}", final, wait=7)
                assert await each.deliver(notice(), PAGE) == expected
        await senders[0].close()


async def test_a_redirect_that_would_lose_the_message_is_a_refusal():
    with Receiver() as hook, Receiver() as moved:
        senders = Webhook(Secret(hook.url), "url"), sender(hook.url.replace("http", "json"))
        for status in (301, 302, 303):
            hook.answer = lambda _, status=status: (status, {"Location": moved.url})
            for each in senders:
                failure = await each.deliver(notice(), PAGE)
                assert failure.final and "redirect" in failure.problem
        hook.answer = lambda _: (307, {"Location": moved.url})
        assert await senders[1].deliver(notice(), PAGE) is None and len(moved.taken) == 1
        await senders[0].close()


@pytest.mark.parametrize(
    ("answer", "problem", "final"),
    [
        (slack_says("invalid_auth"), 'answers "invalid_auth"', True),
        (slack_says("internal_error"), 'answers "internal_error"', False),
        (slack_says("No such token: s3cret"), "answers, but refuses the message", True),
    ],
)
async def test_an_error_inside_http_200_is_final_unless_it_is_known_to_pass(
    service, answer, problem, final
):
    service.answer = lambda _: answer
    assert await sender(SLACK_BOT).deliver(notice(), PAGE) == DeliveryFailure(problem, final)


async def test_a_retry_goes_only_to_the_target_that_failed_and_does_not_last(service, monkeypatch):
    def second_is_down(body):
        return 503 if body["channel"] == "#second" else slack_says()

    slack, first = sender(SLACK_BOT), notice()
    service.answer = second_is_down
    for _ in range(3):
        failure = await slack.deliver(first, PAGE)
        assert failure.partial and not failure.final
    service.answer = lambda _: slack_says()
    assert await slack.deliver(first, PAGE) is None
    assert [body["channel"] for body in service.taken] == ["#first", "#second"]

    service.answer = second_is_down
    with monkeypatch.context() as patch:
        patch.setattr(apprise_sender, "_WAIT_FOR_TARGET", 0)
        assert (await slack.deliver(notice("b"), PAGE)).final
    assert (await slack.deliver(notice("c"), PAGE)).final
    assert [body["channel"] for body in service.taken[2:]] == ["#first", "#first"]


async def test_mail_keeps_a_name_as_text_and_tells_a_refusal_from_a_delay():
    with Mailbox() as mail:
        assert await sender(mail.url).deliver(notice("<b>a</b>"), PAGE) is None
        assert mail.messages[0].get_content_type() == "text/plain"
        assert "CRITICAL  <b>a</b>  It changed." in mail.texts()[0]
        for mail.answer, final in (("451 Later", False), ("554 Never", True)):
            assert (await sender(mail.url).deliver(notice(), PAGE)).final == final


async def test_a_full_mailbox_gives_the_other_recipients_no_second_mail():
    with Mailbox() as mail:
        mail.refusals["full@example.org"] = "452 Full"
        both, first = sender(f"{mail.url},full@example.org"), notice()
        for _ in range(2):
            assert not (await both.deliver(first, PAGE)).final
        mail.refusals.clear()
        assert await both.deliver(first, PAGE) is None
        assert [each["To"] for each in mail.messages] == ["me@example.org", "full@example.org"]
        mail.refusals["full@example.org"] = "452 Full"
        assert (await sender(f"{mail.url}&cc=full@example.org").deliver(first, PAGE)).final


async def test_slack_gets_names_as_text(service):
    slack = sender("slack://TAAAAAAAA/BAAAAAAAA/cccccccccccccccccccccccc")
    assert await slack.deliver(notice("<!channel>"), PAGE) is None
    assert "&lt;!channel&gt;" in str(service.taken) and "<!" not in str(service.taken)


def test_the_guard_lets_only_loopback_through():
    reached, refused = [], []
    connect = guarded(reached.append, 0, refused)
    connect(("127.0.0.1", 80))
    with pytest.raises(OSError, match="not loopback"):
        connect(("service.invalid", 443))
    assert (reached, refused) == ([("127.0.0.1", 80)], ["service.invalid"])
