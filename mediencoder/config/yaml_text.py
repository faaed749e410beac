"""YAML that means what it looks like, and that can't grow without bound.

PyYAML follows YAML 1.1, where `1e-3` is text, `no` is false, `010` is 8 and a repeated key silently wins. Here only
decimal numbers, `true`, `false` and `null` are special, keys are always text, and a repeated key is an error.
"""

import re
from typing import Any

import yaml

from mediencoder.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 1_000_000
_CHARACTERS_IN_A_VALUE = 32  # long text counts as several values, so aliases can't multiply it either

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    yaml_implicit_resolvers: dict = {}  # noqa: RUF012  (PyYAML keeps them on the class)


class _Dumper(yaml.SafeDumper):
    """Quotes text that either this module or a YAML 1.1 reader would take for something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        flat = not any(isinstance(item, dict | list) for item in data)
        return self.represent_sequence(_TAG + "seq", data, flow_style=flat)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # Only double quotes escape the rarer line breaks, which a reader would otherwise fold into a space.
        return self.represent_scalar(_TAG + "str", data, style=None if data.isprintable() else '"')


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(list, _Dumper.represent_list)
for _name, _pattern in _SCALARS.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(_TAG + _name, re.compile(rf"(?:{_pattern})\Z"), None)


def _check_size(text: str) -> None:
    """Measure the document as its aliases would expand it, before anything is built."""
    anchors: dict[str | None, tuple[int, int]] = {}
    opened: list[list] = []  # per open collection: its anchor, the values before it, and its height so far
    values = 0
    for event in yaml.parse(text, _Loader):
        height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, values, 1])
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, height = opened.pop()
            anchors[anchor] = values - before, height
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = 1 + len(event.value) // _CHARACTERS_IN_A_VALUE, 0
            values += anchors[event.anchor][0]
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise ValueError(f"the alias *{event.anchor} has no finished anchor above it. Quote it if it is text")
            size, height = anchors[event.anchor]
            values += size
        if opened:
            opened[-1][2] = max(opened[-1][2], height + 1)
        if len(opened) + height > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} levels deep, which is the limit")
        if values > MAX_VALUES:
            raise ValueError(
                f"it holds more than {MAX_VALUES:,} values once its aliases are expanded, which is the limit. "
                "Name many columns with a pattern, such as cg*"
            )


def _settle_keys(node: yaml.Node) -> None:
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _settle_keys(item)
    if not isinstance(node, yaml.MappingNode):
        return
    seen = set()
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"the key on line {line} is not a plain name")
        if key.value in seen:
            raise ValueError(f"the key {key.value!r} is given a second time on line {line}. Keep one")
        seen.add(key.value)
        if key.tag != _TAG + "merge":
            key.tag = _TAG + "str"
        if key.value in ("design", "designs"):  # `null` is the name of a design
            for item in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if item.value == "null":
                    item.tag = _TAG + "str"
        _settle_keys(value)


def from_yaml(text: str, source: str) -> Any:
    """The plain values in `text`. `source` names it in an InputError."""
    try:
        _check_size(text)
        node = yaml.compose(text, _Loader)
        if node is None:
            return None
        _settle_keys(node)
        return _Loader("").construct_document(node)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{source}{line}: this is not valid YAML ({error.problem}). "
            "Indent with spaces, and quote text that holds a colon or a bracket or starts with *."
        ) from None
    except (yaml.YAMLError, ValueError, KeyError) as error:
        raise InputError(f"{source}: {error}.") from None


def to_yaml(values: Any) -> str:
    """Plain values as text that `from_yaml` reads back unchanged."""
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)
