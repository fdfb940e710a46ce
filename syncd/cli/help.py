"""Keeps Python's types and number ranges out of `--help` and the man page."""

import re
from typing import Any

import typer
from typer.core import TyperGroup


def plain(term: str, explanation: str) -> tuple[str, str]:
    return re.sub(r" <.*>$", "", term), re.sub(r"\s+\[(1<=x.*|required)\]$", "", explanation)


class _Context(typer.Context):
    def make_formatter(self) -> Any:
        # Typer does not publish the formatter's class.
        formatter: Any = super().make_formatter()
        write = formatter.write_dl
        formatter.write_dl = lambda rows: write([plain(*row) for row in rows])
        return formatter


class Commands(TyperGroup):
    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if command := super().get_command(ctx, cmd_name):
            command.context_class = _Context
        return command
