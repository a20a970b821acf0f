import re

import pytest

from streamsmash import cli


def printed_help(capsys, *command):
    with pytest.raises(SystemExit) as stop:
        cli.main([*command, "--help"])
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_help_lists_every_command_once_with_watching_first_and_research_last(capsys):
    text = printed_help(capsys)
    listed = re.findall(r"^  ([a-z]+) ", text, re.MULTILINE)
    assert sorted(listed) == sorted(cli.COMMANDS)
    assert listed[:4] == ["demo", "init", "check", "run"]
    assert listed[-3:] == ["classify", "compare", "matrix"]
    assert re.findall(r"^([A-Z].*):$", text, re.MULTILINE) == list(cli.GROUPS)
    assert max(map(len, text.splitlines())) <= 80


def test_a_command_has_a_usage_line_of_its_own(capsys):
    assert printed_help(capsys, "run").startswith("usage: streamsmash run [-h] CONFIG\n")
