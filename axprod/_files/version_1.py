"""Turn a document of format version 1, in which every container carries a `type`, into one of version 2."""

from __future__ import annotations

from typing import Any

_ADDED: dict[str, dict[str, Any]] = {
    "controls": {"absorbed": []},
    "counts": {"singletons": 0, "period": ""},
    "settings": {"returns": "s_shaped", "loss": "squares", "correction": None, "benchmark": None},
    "technology": {"absorbed": []},
    "logistic": {"type": "passage", "sharpness": "inf"},
}


def _untagged(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_untagged(item) for item in value] if isinstance(value, list) else value
    match value["type"]:
        case "tuple":
            return _untagged(value["items"])
        case "dict":
            return {name: _untagged(item) for name, item in value["items"].items()}
        case "float":
            return value["text"]
    return {name: _untagged(item) for name, item in value.items()} | _ADDED.get(value["type"], {})


def upgrade(document: dict[str, Any]) -> dict[str, Any]:
    parts = ("formula", "scales", "counts", "settings", "technology", "support", "rsquared")
    runs = {"history": [row["items"] for row in document["history"]], "tuning": document["tuning"]["items"]}
    return (
        document
        | {name: _untagged(document[name]) for name in parts}
        | runs
        | {"version": 2, "diagnosis": None, "certainty": None}
    )
