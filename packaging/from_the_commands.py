"""Prints the man page, or a shell's completion, from the command line's own grammar: `man`, `bash`, `zsh` or `fish`."""

import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import typer
from typer.completion import get_completion_script

from syncd.cli.help import plain
from syncd.cli.main import app


def roff(text: str) -> str:
    return r"\&" + " ".join(text.split()).replace("\\", r"\e").replace("-", r"\-").replace("`", '"')


def describe(command: Any, context: typer.Context) -> Iterator[str]:
    for name, inner in getattr(command, "commands", {}).items():
        own = typer.Context(inner, context, info_name=name)
        if hasattr(inner, "commands"):
            yield from describe(inner, own)
            continue
        yield ".SS " + roff(" ".join([own.command_path, *inner.collect_usage_pieces(own)]))
        for paragraph in inner.help.split("\n\n"):
            yield from (".PP", roff(paragraph.replace("\b", "")))
        for record in filter(None, (parameter.get_help_record(own) for parameter in inner.params)):
            term, explanation = plain(*record)
            yield from (".TP", f".B {roff(term)}", roff(explanation))


def man_page() -> str:
    command = typer.main.get_command(app)
    commands = "\n".join(describe(command, typer.Context(command, info_name="syncd")))
    page = Path(__file__).with_name("syncd.1.in").read_text()
    return page.replace("@VERSION@", version("syncd")).replace("@COMMANDS@", commands)


def completion(shell: str) -> str:
    script = get_completion_script(prog_name="syncd", complete_var="_SYNCD_COMPLETE", shell=shell)
    # zsh loads this file at the first Tab, and expects it to answer that one too.
    return f'{script}\n_syncd_completion "$@"' if shell == "zsh" else script


if __name__ == "__main__":
    print(man_page() if sys.argv[1] == "man" else completion(sys.argv[1]))
