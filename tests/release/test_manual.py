"""The manual names what exists: commands, pages and messages."""

import ast
import re

import pytest

from syncd import connector
from syncd.cli.main import app, state
from tests.support.manual import ROOT


def test_the_docs_name_the_whole_public_surface():
    commands = [command.callback.__name__ for command in app.registered_commands]
    commands += [f"state {command.callback.__name__}" for command in state.registered_commands]
    compatibility, contract = ((ROOT / "docs" / page).read_text() for page in ("compatibility.md", "connectors.md"))
    assert [name for name in commands if f"`{name}" not in compatibility] == []
    assert [name for name in connector.__all__ if f"`{name}`" not in contract] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


def texts_in_the_program():
    for path in (*ROOT.glob("syncd/**/*.py"), *ROOT.glob("connectors/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.JoinedStr):
                yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def test_troubleshooting_quotes_real_messages():
    quoted = re.findall(r"(?m)^\| `(.*?)` \|", (ROOT / "docs/troubleshooting.md").read_text())
    texts = "\n".join(texts_in_the_program())
    missing = [one for one in quoted if not re.search(".*".join(map(re.escape, one.split("..."))), texts)]
    assert (len(quoted) > 30, missing) == (True, [])
