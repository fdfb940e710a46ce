"""Follows a page of the manual: saves the files that it shows, types its commands, and compares their output.

A `yaml` or `csv` block goes into the last file that the text before it names, and a `yaml` block is added to what
is there. A command must exit with 0, unless its comment says otherwise. Each line of a `text` block must be in the
output of the commands before it, where `...` stands for anything.
"""

import io
import re
from pathlib import Path

from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"(?s)(.*?)```(\w+)\n(.*?) *```")
_FILE = re.compile(r"`(?:sudoedit )?(/\S+\.\w+)`")


def merged(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: merged(old.get(key), value) for key, value in new.items()}


class Page:
    """`host` has `attempt(command)`, which gives the exit code and the output, and `write(path, text)`.

    `own` maps the page's sample values to the reader's own. `edits` gives the text that the reader types into a file.
    """

    def __init__(self, name, host, own=None, edits=None):
        self.host, self.own, self.edits = host, own or {}, edits or {}
        self.output = ""
        _, *parts = re.split(r"(?m)^## (.*)\n", (ROOT / name).read_text())
        self._sections = dict(zip(parts[::2], parts[1::2], strict=True))
        self.unread = {heading for heading, text in self._sections.items() if "```" in text}

    def follow(self, *headings):
        for heading in headings:
            text = self._sections[heading]
            for sample, own in self.own.items():
                text = text.replace(sample, str(own))
            for prose, language, content in _BLOCK.findall(text):
                if language == "sh":
                    self.output = "".join(self._type(line.strip()) for line in content.splitlines())
                elif language == "text":
                    self._compare(content)
                elif language == "yaml":
                    self.add(_FILE.findall(prose)[-1], YAML(typ="safe").load(content))
                else:
                    self.host.write(_FILE.findall(prose)[-1], content)
            self.unread.discard(heading)

    def add(self, path, settings):
        yaml, text = YAML(typ="safe"), io.StringIO()
        yaml.default_flow_style, yaml.sort_base_mapping_type_on_output = False, False
        code, old = self.host.attempt(f"cat {path}")
        yaml.dump(merged(None if code else yaml.load(old), settings), text)
        self.host.write(path, text.getvalue())

    def _type(self, line):
        command, _, comment = line.partition("  #")
        if command.startswith("sudoedit "):
            path = command.split()[1]
            edit = self.edits[path]
            self.host.write(path, edit(self.host.attempt(f"cat {path}")[1]) if callable(edit) else f"{edit}\n")
            return ""
        expected = re.search(r"exits with (\d)", comment)
        code, output = self.host.attempt(command.strip())
        print(f"$ {command}\n{output}")
        assert code == (int(expected[1]) if expected else 0), f"{command}: exit {code}\n{output}"
        return output

    def _compare(self, shown):
        for line in shown.splitlines():
            pattern = ".*".join(r"\s+".join(map(re.escape, part.split())) for part in line.split("..."))
            assert re.search(pattern, self.output), f"the page shows\n{line}\nbut the output is\n{self.output}"
