"""Writes the config reference and the JSON Schema from the settings models."""

import json
from pathlib import Path

from syncd.settings.schema import json_schema

ROOT = Path(__file__).parents[1]
OPENING = """\
# Config reference

Every key of the config file. [Configuration](configuration.md) explains how they fit together.
`make reference` writes this page from the settings models.
"""
WORDS = {"string": "text", "integer": "number", "boolean": "true or false"}


class Page:
    """Each block gets one table, under the first key that leads to it."""

    def __init__(self, schema):
        self.definitions = schema["$defs"]
        self.headings = {}
        self.sections = []
        self.add("Top level", "", schema)

    def add(self, heading, path, block):
        at = len(self.sections)
        self.sections.append("")
        rows = [f"## {heading}", "", "| key | value | default | meaning |", "| --- | --- | --- | --- |"]
        for key, field in block["properties"].items():
            if "const" not in field:
                default = "required" if key in block.get("required", ()) else self.default(field)
                meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
                rows.append(f"| `{key}` | {self.value(field, f'{path}{key}')} | {default} | {meaning} |")
        self.sections[at] = "\n".join(rows) + "\n"

    def default(self, field):
        value = field.get("default")
        text = value if isinstance(value, str) else json.dumps(value)
        return "" if value in (None, "") else f"`{text}`".replace("|", "\\|")

    def value(self, field, path):
        if "title" in field:
            return field["title"]
        if "$ref" in field:
            return self.link(field["$ref"].rpartition("/")[2], path)
        if "anyOf" in field:
            choices = [self.value(choice, path) for choice in field["anyOf"] if choice.get("type") != "null"]
            return f"{choices[0]}, or a list" if choices[1:] == [f"list of {choices[0]}"] else " or ".join(choices)
        if "enum" in field:
            return ", ".join(f"`{choice}`" for choice in field["enum"])
        if field.get("type") == "array":
            return f"list of {self.value(field['items'], path)}"
        if isinstance(inner := field.get("additionalProperties"), dict):
            return f"by name: {self.value(inner, f'{path}.NAME')}"
        return WORDS.get(field.get("type"), field.get("type", "any")).replace("object", "block")

    def link(self, name, path):
        block = self.definitions[name]
        type_name = block["properties"].get("type", {}).get("const")
        if name not in self.headings:
            place = f"{type_name} {path.partition('.')[0][:-1]}" if type_name else path
            self.headings[name] = place
            self.add(place, f"{place}: " if type_name else f"{place}.", block)
        anchor = "".join(c for c in self.headings[name].lower().replace(" ", "-") if c.isalnum() or c in "-_")
        return f"[{f'`type: {type_name}`' if type_name else 'block'}](#{anchor})"


def generated():
    schema = json_schema()
    return {
        ROOT / "docs" / "reference.md": "\n".join([OPENING, *Page(schema).sections]),
        ROOT / "config" / "syncd.schema.json": json.dumps(schema, indent=2, ensure_ascii=False) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
