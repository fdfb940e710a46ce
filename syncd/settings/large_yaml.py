"""Reads large YAML with libyaml, which is ten times as fast. ruamel.yaml stays the judge of what is a fault."""

import re
from collections.abc import Iterator
from typing import Any

import yaml
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

_DEEPEST = 100
# libyaml knows YAML 1.1, which has other line ends and ends an anchor's name at the first sign.
_READ_DIFFERENTLY = re.compile(r"[\t\x85\u2028\u2029]|[&*](?<![^\s\[{,][&*])[\w-]+[^\s\w,\]}-]")


class _Unusual(Exception):
    pass


def composed(text: str) -> Node | None:
    """The tree that ruamel.yaml would give. None where only that can tell."""
    if not yaml.__with_libyaml__ or _READ_DIFFERENTLY.search(text):
        return None
    events: Iterator[Any] = yaml.parse(text, yaml.CSafeLoader)
    try:
        _, _, first = next(events), next(events), next(events)
        root = _node(first, events, {}, 0)
        # The end of the document, and that of the stream.
        return root if len(list(events)) == 2 else None
    except (yaml.YAMLError, StopIteration, _Unusual):
        return None


def _node(event: Any, events: Iterator[Any], anchors: dict[str, Node], depth: int) -> Node:
    """libyaml's own composer would crash the process on deep input."""
    if isinstance(event, yaml.AliasEvent) and event.anchor in anchors:
        return anchors[event.anchor]
    node: Node
    if isinstance(event, yaml.ScalarEvent):
        node = ScalarNode(None, event.value, event.start_mark, style=event.style)
    elif isinstance(event, yaml.CollectionStartEvent) and depth < _DEEPEST:
        inner = []
        while not isinstance(part := next(events), yaml.CollectionEndEvent):
            inner.append(_node(part, events, anchors, depth + 1))
        if isinstance(event, yaml.MappingStartEvent):
            node = MappingNode(None, list(zip(inner[::2], inner[1::2], strict=True)), event.start_mark)
        else:
            node = SequenceNode(None, inner, event.start_mark)
    else:
        raise _Unusual
    if event.anchor:
        anchors[event.anchor] = node
    return node
