"""Holds dashboards to the types of Grafana's Foundation SDK: check_dashboards.py FILE...

The SDK's own reader passes over what it does not know, so this walks its constructors' annotations:
every key must be one of theirs, and every value of its type.
"""

import enum
import importlib
import json
import re
import sys
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.models import dashboard, prometheus

# Grafana's Prometheus data source reads these from an annotation. The SDK has only the common keys.
PROMETHEUS_ANNOTATION_KEYS = ("step", "titleFormat", "textFormat")


def faults(value: Any, kind: Any, where: str) -> Iterator[str]:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind in (object, Any):
        return
    if origin is typing.Union:
        yield from min((list(faults(value, one, where)) for one in arguments if value is None or one is not type(None)), key=len)
    elif origin is typing.Literal or isinstance(kind, enum.EnumMeta):
        if value not in (arguments or [member.value for member in kind]):
            yield f"{where}: {value!r} is not one of {kind}"
    elif origin is list and isinstance(value, list):
        for index, item in enumerate(value):
            yield from faults(item, arguments[0], f"{where}[{index}]")
    elif origin is dict and isinstance(value, dict):
        for key, item in value.items():
            yield from faults(item, arguments[1], f"{where}.{key}")
    elif hasattr(kind, "from_json") and isinstance(value, dict):
        yield from faults_in_fields(value, kind, where)
    elif not (type(value) is kind or kind is float and type(value) is int):
        yield f"{where}: {value!r} is no {kind}"


def faults_in_fields(value: dict[str, Any], kind: type, where: str) -> Iterator[str]:
    fields = typing.get_type_hints(kind) | typing.get_type_hints(kind.__init__)  # type: ignore[misc]
    for key, item in value.items():
        name = re.sub("([A-Z])", r"_\1", key).lower()
        field = fields.get(name) or fields.get(f"{name}_val")
        if field is None:
            yield f"{where}: {kind.__name__} has no {key}"
        else:
            yield from faults(item, field, f"{where}.{key}")


def faults_in_panel(panel: dict[str, Any]) -> Iterator[str]:
    where = panel["title"]
    if panel["type"] == "row":
        yield from faults(panel, dashboard.RowPanel, where)
        return
    plugin = importlib.import_module(f"grafana_foundation_sdk.models.{panel['type'].replace('-', '')}")
    yield from faults({**panel, "targets": []}, dashboard.Panel, where)
    yield from faults(panel["targets"], list[prometheus.Dataquery], where)
    yield from faults(panel["options"], plugin.Options, where)
    settings = list(panel["fieldConfig"]["defaults"].items())
    settings += [(one["id"], one["value"]) for rule in panel["fieldConfig"]["overrides"] for one in rule["properties"]]
    for key, value in settings:
        if key == "custom":
            yield from faults(value, plugin.FieldConfig, where)
        elif key.startswith("custom."):
            yield from faults({key.removeprefix("custom."): value}, plugin.FieldConfig, where)
        else:
            yield from faults({key: value}, dashboard.FieldConfig, where)


def faults_in_file(path: Path) -> Iterator[str]:
    board = json.loads(path.read_text(encoding="utf-8"))
    for annotation in board["annotations"]["list"]:
        for key in PROMETHEUS_ANNOTATION_KEYS:
            yield from faults(annotation.pop(key, ""), str, f"{path.name}.{key}")
    yield from faults({**board, "panels": []}, dashboard.Dashboard, path.name)
    for panel in board["panels"]:
        yield from faults_in_panel(panel)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    found = [fault for name in sys.argv[1:] for fault in faults_in_file(Path(name))]
    print(*found, f"{len(sys.argv) - 1} dashboards, {len(found)} faults", sep="\n")
    sys.exit(bool(found))
