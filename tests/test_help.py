"""Every public argument and every flag is described, and the examples in the help work."""

import doctest
import inspect
import re
import shlex

import click
import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString

import pbigamp_dist as pb
from docs import surface
from pbigamp_dist.cli import pbigamp
from pbigamp_dist.cli.options import joined_shape

NAMES = surface.names()
MEMBERS = {f"{name}.{m}": getattr(x, m) for name, x in NAMES.items() for m in surface.members(x)}
EVERYTHING = NAMES | MEMBERS


def is_error(x):
    return inspect.isclass(x) and issubclass(x, Exception)


def faults(x):
    """What the docstring lacks, and what it describes that is not there."""
    if not (text := x.__doc__ if inspect.isclass(x) else inspect.getdoc(x)):
        return ["no docstring"]
    if not callable(x) or is_error(x):
        return []
    sections = NumpyDocString(inspect.cleandoc(text))
    described = {
        name.strip(" *")
        for entry in sections["Parameters"] + sections["Other Parameters"]
        for name in entry.name.split(",")
        if entry.desc
    }
    arguments = set(inspect.signature(x).parameters) - {"self"}
    return [f"{name} is not described" for name in sorted(arguments - described)] + [
        f"{name} is no argument" for name in sorted(described - arguments)
    ]


def test_a_missing_or_stale_description_is_noticed():
    def function(kept, new, bare):
        """Summary.

        Parameters
        ----------
        kept, gone : int
            Described.
        bare : int
        """

    assert faults(function) == [
        "bare is not described",
        "new is not described",
        "gone is no argument",
    ]


def test_every_public_argument_is_described():
    assert {name: found for name, x in EVERYTHING.items() if (found := faults(x))} == {}


def test_every_public_name_has_an_example():
    assert [name for name, x in NAMES.items() if ">>>" not in x.__doc__ and not is_error(x)] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [k for k, x in EVERYTHING.items() if ">>>" in (x.__doc__ or "")])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        EVERYTHING[name].__doc__, {"np": np, "pb": pb, "__name__": "__main__"}, name, None, None
    )
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0


@pytest.mark.parametrize("name", pbigamp.commands)
def test_every_flag_and_argument_of_a_command_is_described(name):
    command = pbigamp.commands[name]
    bare = [
        x.name
        for x in command.params
        if not (x.help if isinstance(x, click.Option) else x.name.upper() in command.help)
    ]
    assert bare == []
    groups = command.flags(click.Context(command))
    assert len(groups) > 1 or len(command.params) < 8, "so many flags need headings"


@pytest.mark.parametrize("name", pbigamp.commands)
def test_a_commands_examples_are_valid(name):
    command = pbigamp.commands[name]
    assert command.examples
    for line in command.examples:
        program, first, *rest = shlex.split(re.split(" [>|]", line.replace("\\\n", ""))[0])
        assert (program, first) == ("pbigamp", name)
        command.make_context(name, joined_shape(rest))


def test_help_gives_defaults_without_the_notation_of_ranges():
    command = pbigamp.commands["solve"]
    text = " ".join(command.get_help(click.Context(command)).split())
    assert "--seed N The seed of the random start and of the restarts. [default: 0]" in text
    assert not re.search(r"RANGE|x[<>]|\[\]", text)


def test_the_list_of_commands_gives_each_summary_whole():
    text = " ".join(pbigamp.get_help(click.Context(pbigamp, terminal_width=60)).split())
    for name, command in pbigamp.commands.items():
        assert f"{name} {command.help.splitlines()[0]}" in text
