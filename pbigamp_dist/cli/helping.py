"""Help that sorts a command's flags under headings, and ends with examples."""

import re
from collections.abc import Callable
from typing import Any

import click

OTHER = "Other flags"


class Command(click.Command):
    """`examples` are whole command lines."""

    def __init__(self, *arguments: Any, examples: tuple[str, ...], **more: Any) -> None:
        super().__init__(*arguments, **more)
        self.examples = examples

    def flags(self, context: click.Context) -> dict[str, list[tuple[str, str]]]:
        """For each heading, its flags as they are typed, with their help."""
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(context):
            if record := isinstance(parameter, click.Option) and parameter.get_help_record(context):
                title = getattr(parameter, "heading", OTHER)
                groups.setdefault(title, []).append(_plain(*record))
        return {"Flags": groups[OTHER]} if list(groups) == [OTHER] else groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, records in self.flags(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            for line in self.examples:  # never wrapped, so that they can be pasted
                formatter.write(f"{'':{formatter.current_indent}}{line}\n")


class Group(click.Group):
    """It lists its commands in the order of a job, and never cuts a summary short."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(k, x.get_short_help_str(200)) for k, x in self.commands.items()])


def _plain(flag: str, text: str) -> tuple[str, str]:
    """Without Click's notation for ranges. A value out of range gets an error that gives it."""
    flag = re.sub(
        r"(INTEGER|FLOAT)( RANGE)?", lambda x: "N" if x[1] == "INTEGER" else "NUMBER", flag
    )
    text = re.sub(r"(; )?([-\d.]+<=?x<=?|\bx[<>]=?)[-\d.]+(?=[];])", "", text)
    return flag, text.replace("[; ", "[").replace("  []", "")


def command(*examples: str, name: str | None = None) -> Callable[[Any], Command]:
    return click.command(name, cls=Command, examples=examples)


def heading(title: str) -> Callable[[Any], Any]:
    """A decorator that heads the options below it, as far as the next heading."""

    def label(function: Any) -> Any:
        for parameter in function.__click_params__:
            vars(parameter).setdefault("heading", title)
        return function

    return label
