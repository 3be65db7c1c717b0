"""A program written against a release keeps working."""

import jtabu
from tests.release import interface

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Their settings stay, and the defaults may improve.
RETUNED = ("jtabu.BasinTabu", "jtabu.VectorTabu")


def test_every_name_takes_every_call_that_it_took(facts):
    for path, old in facts["names"].items():
        new = interface.parameters(interface.find(path))
        if old is None:
            continue
        places = [[name for name, kind, _ in each if kind in POSITIONAL] for each in (old, new)]
        assert places[0] == places[1][: len(places[0])], path
        now = {name: (kind, default) for name, kind, default in new}
        for name, kind, default in old:
            new_kind, new_default = now.pop(name)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (path, name)
            assert default is None or new_default == default or (path in RETUNED and new_default), (path, name)
        assert all(default or kind.startswith("VAR_") for kind, default in now.values()), path


def test_every_command_takes_every_flag_that_it_took(facts):
    commands = interface.commands()
    for name, old in facts["commands"].items():
        assert commands[name]["arguments"] == old["arguments"], name
        assert {flag: commands[name]["flags"].get(flag) for flag in old["flags"]} == old["flags"], name


def test_statuses_keep_their_numbers(facts):
    assert {name: jtabu.Status[name] for name in facts["statuses"]} == facts["statuses"]
