"""A Sphinx extension that adds what the site has beyond the plain pages in the repository.

That is the navigation, the reference, and the text of the gallery's scripts.
"""

import inspect
import re
import shutil
from pathlib import Path

import click

from pbigamp_dist.cli import pbigamp

from . import surface

DOCS = Path(__file__).parent
GENERATED = DOCS / "reference"
NAMES = surface.names()


def toctree(entries, caption=""):
    lines = ["```{toctree}", ":hidden:", f":caption: {caption}" * bool(caption), "", *entries]
    return "\n" + "\n".join(lines) + "\n```\n"


def page_of_name(name, x):
    module, _, short = f"pbigamp_dist.{name}".rpartition(".")
    kind = "class" if inspect.isclass(x) else "function"
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    lines += [f".. auto{kind}:: {short}", ""]
    for member in surface.members(x):
        kind = "property" if isinstance(getattr(x, member), property) else "method"
        lines += [f"   .. auto{kind}:: {member}", ""]
    return "\n".join(lines)


def escaped(text):
    """Help is plain text, apart from its backticks. Flags are set as code, and never broken."""
    text = re.sub(r"`.*?`|(--[a-z][\w-]*)", lambda x: f"`{x[1]}`" if x[1] else x[0], text)
    return re.sub(r"(`.*?`)|([\\*_<\[|])", lambda x: x[1] or "\\" + x[2], text)


def page_of_command(name, command):
    context = click.Context(command, info_name=f"pbigamp {name}")
    parts = [f"# pbigamp {name}", f"```text\n{command.get_usage(context)}\n```"]
    for text in inspect.cleandoc(command.help).split("\n\n"):
        parts.append(f"```text{text[1:]}\n```" if text.startswith("\b") else escaped(text))
    parts += ["## Examples", "```bash\n" + "\n".join(command.examples) + "\n```"]
    for title, records in command.flags(context).items():
        parts += [f"## {title}", *(f"`{flag}`\n: {escaped(text)}" for flag, text in records)]
    return "\n\n".join(parts) + "\n"


def write_reference(app):
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for name, x in NAMES.items():
        (GENERATED / f"pb.{name}.rst").write_text(page_of_name(name, x))
    for name, command in pbigamp.commands.items():
        (GENERATED / f"pbigamp-{name}.md").write_text(page_of_command(name, command))
    guide = (DOCS.parent / "CONTRIBUTING.md").read_text()
    (GENERATED / "contributing.md").write_text(guide.replace("](docs/", "](../"))


def with_navigation(text):
    """Each section of the front page becomes one of the sidebar."""
    for caption, section in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", text, re.S | re.M):
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", section, re.M)
        text += toctree([f"{title} <{page}>" for title, page in pages], caption) * bool(pages)
    return text


def with_links(text, pages):
    """Each name in backticks that has a generated page links to it."""

    def link(found):
        return f"[{found[0]}](reference/{pages[found[1]]})" if found[1] in pages else found[0]

    linked = re.sub(r"(?<!\[)`([^`\n]+)`", link, text)
    return linked + toctree(f"reference/{page}" for page in pages.values())


def extend(app, name, source):
    text = source[0].replace("](../CONTRIBUTING.md", "](reference/contributing.md")
    text = re.sub(
        r"^\[.*\]\((\.\./examples/\w+\.py)\)$",
        r"```{literalinclude} \1\n:language: python\n```",
        text,
        flags=re.M,
    )
    if name == "index":
        text = with_navigation(text)
    elif name == "api":
        text = with_links(text, {x: f"pb.{x}.rst" for x in NAMES})
    elif name == "commands":
        text = with_links(text, {f"pbigamp {x}": f"pbigamp-{x}.md" for x in pbigamp.commands})
    source[0] = text


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", extend)
