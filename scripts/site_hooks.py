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

_README = Path(__file__).parents[1] / "README.md"
_NEED_AN_EXTRA = "SB3VecEnv", "SB3MeasuredVecEnv", "train_agent"
_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {
        "index.md": _README.read_text("utf-8").replace("](docs/", "]("),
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
    names = sorted([*sbp_gym.__all__, *_NEED_AN_EXTRA], key=str.lower)
    return "# Python reference\n\n" + "".join(f"::: sbp_gym.{name}\n\n" for name in names)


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
