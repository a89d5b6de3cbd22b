"""Keys and values as a job file has them."""

import json
import re
from typing import Any


def toml_key(key: str) -> str:
    is_bare = re.fullmatch(r"[\w-]+", key, re.ASCII)
    return key if is_bare else json.dumps(key, ensure_ascii=False)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        inner = ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {inner} }}" if inner else "{}"
    if isinstance(value, list):
        items = []
        for position, item in enumerate(value):
            if item is None:  # An open end of a range.
                items.append("-inf" if position == 0 else "inf")
            else:
                items.append(toml_value(item))
        return f"[{', '.join(items)}]"
    return json.dumps(value, ensure_ascii=False)
