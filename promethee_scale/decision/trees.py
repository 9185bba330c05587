"""Walking the tree that DuckDB parses an expression into."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from promethee_scale.model.expression import Node, function_of, written

_GROWING, ARITHMETIC = {"exp", "sinh", "cosh"}, {"+", "-", "*", "/"}
"""The first may well overflow, and the second then give NaN."""
SECONDS = {"to_weeks": 604_800, "to_days": 86_400, "to_hours": 3_600, "to_minutes": 60}


def operands_in(part: Any) -> Iterator[Node]:
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        if not isinstance(inner, dict) or "class" not in inner:
            yield from operands_in(inner)
        elif inner["class"] != "TYPE":
            yield inner


def skeleton(node: Node) -> Node:
    """With the columns __0__, __1__ and so on for its operands."""
    places = {id(operand): at for at, operand in enumerate(operands_in(node))}

    def replaced(part: Any) -> Any:
        if id(part) in places:
            return {"class": "COLUMN_REF", "type": "COLUMN_REF", "column_names": [f"__{places[id(part)]}__"]}
        if isinstance(part, dict):
            return {key: replaced(inner) for key, inner in part.items() if not key.startswith("query_location")}
        return list(map(replaced, part)) if isinstance(part, list) else part

    return replaced(node)


@lru_cache(maxsize=256)
def template_of(dumped: str) -> str:
    """A skeleton, here as JSON, holds nothing that a user typed but the names of allowed functions and types."""
    head, *parts = written(json.loads(dumped)).split("__")
    return head + "".join(f"{{{part}}}" if at % 2 == 0 else part for at, part in enumerate(parts))


def nodes_in(node: Node) -> Iterator[Node]:
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting += operands_in(node)


def columns_in(node: Node) -> list[str]:
    return [each["column_names"][0] for each in nodes_in(node) if each["class"] == "COLUMN_REF"]


def tests_for_a_gap(node: Node) -> bool:
    return node["type"] in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")


def may_overflow(node: Node) -> bool:
    operands = operands_in(node) if function_of(node) in ARITHMETIC else ()
    return function_of(node) in _GROWING or any(map(may_overflow, operands))


def interval_amount(node: Node) -> Node | None:
    """The parser writes `interval n day` as to_days(cast(trunc(cast(n as double)) as integer))."""
    if function_of(node) not in (*SECONDS, "to_months", "to_years"):
        return None
    chain = [node]
    while len(chain) < 5 and len(inner := list(operands_in(chain[-1]))) == 1:
        chain += inner
    steps = [function_of(each) or each["class"] for each in chain[1:4]]
    is_the_parsers = steps == ["CAST", "trunc", "CAST"] and not chain[2]["query_location_length"]
    return chain[4] if len(chain) == 5 and is_the_parsers else None
