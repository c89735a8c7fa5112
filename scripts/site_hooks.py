"""MkDocs hooks: the pages that are made from the README and the code, and typeset mathematics."""

import html
import re
from pathlib import Path
from typing import Any

import typer.main
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import sbp_gym
from sbp_gym.cli import app

_ROOT = Path(__file__).parents[1]
_NEED_AN_EXTRA = ("train_agent",)
_MEMBERS_SHOWN = "    options: {members: null, inherited_members: true, filters: ['!^_']}\n"
_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {
        "index.md": (_ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("),
        "CHANGELOG.md": (_ROOT / "CHANGELOG.md").read_text("utf-8"),
        "reference/python.md": _python_reference(),
        "reference/commands.md": _command_reference(),
    }
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_content(page_html: str, **_: object) -> str:
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""

    def typeset(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        return str(convert(html.unescape(match[2]), display=display))

    return _MATHEMATICS.sub(typeset, page_html)


def _python_reference() -> str:
    """The envs are left out, since they have pages of their own."""
    names = [name for name in (*sbp_gym.__all__, *_NEED_AN_EXTRA) if not name.endswith("Env")]
    entries = (
        f"::: sbp_gym.{name}\n" + (_MEMBERS_SHOWN if name.endswith("View") else "")
        for name in sorted(names, key=str.lower)
    )
    return "# Python reference\n\n" + "\n".join(entries)


def _command_reference() -> str:
    group: Any = typer.main.get_command(app)
    lines = ["# Commands", ""]
    for name, command in group.commands.items():
        lines += [f"## `sbp-gym {name}`", "", command.help, ""]
        lines += ["| argument | default | meaning |", "|---|---|---|"]
        lines += map(_argument_row, command.params)
        lines.append("")
    return "\n".join(lines)


def _argument_row(argument: Any) -> str:
    names = argument.name.upper()
    if argument.param_type_name == "option":
        names = ", ".join(f"`{flag}`" for flag in argument.opts)
    default = argument.default
    if argument.required:
        default = "required"
    elif default is None or default is False:
        default = ""
    meaning = html.escape(argument.help or "").replace("*", "&ast;")
    return f"| {names} | {default} | {meaning} |"
