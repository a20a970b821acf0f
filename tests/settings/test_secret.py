import traceback

import pytest

from streamsmash.errors import InputError
from streamsmash.settings import parse_settings

HIDDEN = "hunter2"


def signing_in(*lines, bootstrap="localhost"):
    head = f"name: a\ninput: {{topics: b}}\nkafka:\n  bootstrap: {bootstrap}\n  sasl:\n"
    return head + "".join(f"    {line}\n" for line in lines)


def with_password(line):
    return signing_in("mechanism: PLAIN", "username: me", line)


def test_a_secret_shows_only_when_revealed(monkeypatch):
    monkeypatch.setenv("PASSWORD", f" {HIDDEN}#")
    settings = parse_settings(with_password("password: ${PASSWORD}"))
    assert settings.kafka.sasl.password.reveal() == f" {HIDDEN}#"
    assert HIDDEN not in f"{settings!r} {settings} {settings.kafka.sasl.password}"


def test_a_rotated_file_is_read_again(tmp_path):
    text = with_password("password: {file: secret}")
    password = parse_settings(text, folder=tmp_path).kafka.sasl.password
    (tmp_path / "secret").write_text("first\n")
    assert password.reveal() == "first"
    (tmp_path / "secret").write_bytes("second\r\n".encode("utf-16"))
    assert password.reveal() == "second"


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "cannot be read"), (b"\n", "is empty"), (b"\xe9", "not text"), (b"a" * 70_000, "64 K")],
    ids=["absent", "empty", "binary", "huge"],
)
def test_an_unusable_file_is_named_with_its_key(tmp_path, content, words):
    if content:
        (tmp_path / "secret").write_bytes(content)
    settings = parse_settings(with_password("password: {file: secret}"), "plant.yaml", tmp_path)
    with pytest.raises(InputError, match=f"plant.yaml:8: kafka.sasl.password: .*{words}"):
        settings.kafka.sasl.password.reveal()


@pytest.mark.parametrize(
    "text",
    [
        with_password(f"password: *{HIDDEN}"),
        with_password(f"password: !{HIDDEN}"),
        with_password(f"password: @{HIDDEN}"),
        with_password(f"password: '{HIDDEN}"),
        with_password(f'password: "\\q{HIDDEN}"'),
        with_password(f"password: {{{HIDDEN}}}"),
        with_password(f"password: {{{HIDDEN}, {HIDDEN}}}"),
        with_password(f"password: [{HIDDEN}]"),
        with_password(f"password: a${{{HIDDEN}!}}: b"),
        with_password(f"password:{HIDDEN}"),
        with_password(f"pasword: {HIDDEN}"),
        signing_in(f"password:{HIDDEN}"),
        signing_in("mechanism: PLAIN", f"  password:{HIDDEN}"),
        signing_in(f"{{mechanism: PLAIN, password:{HIDDEN}}}"),
        signing_in("mechanism: ${PASSWORD}"),
        signing_in("mechanism: OAUTHBEARER", f"token_url: https://me:{HIDDEN}@localhost"),
        signing_in(bootstrap=f"me:{HIDDEN}@localhost:9092"),
    ],
    ids=lambda text: text.splitlines()[-1].strip(),
)
def test_no_mistake_puts_a_secret_in_an_error(text, monkeypatch):
    monkeypatch.setenv("PASSWORD", HIDDEN)
    with pytest.raises(InputError) as raised:
        parse_settings(text)
    assert HIDDEN not in "".join(traceback.format_exception(raised.value))
