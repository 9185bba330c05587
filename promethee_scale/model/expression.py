"""`where` and `value`: DuckDB SQL over one row. A job may come from anyone, so only what is listed here is let through.

What is run is never the user's text. It is written back from the checked tree, with generated column names.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from promethee_scale.model.errors import InputError
from promethee_scale.model.limits import LONGEST_EXPRESSION
from promethee_scale.model.names import listing, suggestion

if TYPE_CHECKING:
    import duckdb

_words = str.split
_DIVIDING = {"/", "//", "%", "divide", "mod", "fmod", "fdiv"}
_PARTIAL = frozenset(_words("ln log log2 log10 sqrt pow power ** ^ asin acos acosh atanh sin cos tan cot"))
"""Undefined for some numbers, for which DuckDB gives NaN or an infinity."""
_GROWING, _ARITHMETIC = {"exp", "sinh", "cosh"}, {"+", "-", "*", "/"}
"""The first may well overflow, and the second then give NaN."""
_REPEATING, _MOST_REPEATING = {"nullif", "fmod", "fdiv", "round_even", "split_part"}, 4
"""Macros that write an argument out again, so that nesting them takes exponential time."""
_INSTEAD = {"min": "least", "max": "greatest"}
_NUMBERS = """+ - * @ & | << >> ~ xor abs sign round round_even trunc floor ceil ceiling exp cbrt atan atan2 sinh cosh
    tanh asinh degrees radians pi bit_count isnan isinf isfinite least greatest if nullif"""
_TEXT = """|| concat concat_ws lower upper trim ltrim rtrim length len left right substr substring split_part replace
    strip_accents contains starts_with ends_with prefix suffix ^@ position strpos instr list_value list_contains
    ~~ !~~ ~~* !~~* like_escape not_like_escape ilike_escape not_ilike_escape regexp_matches regexp_full_match
    regexp_extract regexp_replace char_length list_position string_split row"""
_DATES = """year quarter month week day dayofweek isodow dayofyear hour minute second epoch date_part date_diff datediff
    date_sub date_add date_trunc last_day make_date make_time make_timestamp strftime strptime try_strptime timezone
    to_years to_months to_weeks to_days to_hours to_minutes to_seconds dayname monthname weekday weekofyear isoyear
    datepart datetrunc to_timestamp"""
ALLOWED = frozenset({*_DIVIDING, *_PARTIAL, *_words(f"{_NUMBERS} {_TEXT} {_DATES}")})
_TYPES = _words("""boolean bool tinyint smallint integer int bigint hugeint float real double decimal numeric varchar
    text string date time timestamp datetime timestamptz interval int4 int8 float4 float8""")
_PLAIN = ("CONSTANT", "COMPARISON", "CONJUNCTION", "BETWEEN", "CASE", "CAST")
_OPERATORS = ("NOT", "IS_NULL", "IS_NOT_NULL", "COALESCE", "IN", "NOT_IN", "EXTRACT", "SLICE")
_ELSEWHERE = "looks beyond its row"
_Node = dict[str, Any]


class Expression(NamedTuple):
    sql: str
    """Over the columns c0, c1 and so on."""
    names: tuple[str, ...]
    """Of those columns, as they were typed."""


class _Refused(Exception):
    pass


def sandbox() -> "duckdb.DuckDBPyConnection":
    """A connection that can reach nothing, and works in UTC."""
    return _database().cursor()


@cache
def _database() -> "duckdb.DuckDBPyConnection":
    import duckdb

    off = ("enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions")
    settings: dict[str, Any] = dict.fromkeys(off, False) | {"threads": 1, "temp_directory": ""}
    database = duckdb.connect(config=settings)
    for setting in ("TimeZone = 'UTC'", "Calendar = 'gregorian'", "lock_configuration = true"):
        database.execute(f"SET GLOBAL {setting}")
    return database


if hasattr(os, "register_at_fork"):  # A child would crash on closing a connection that it inherits.
    os.register_at_fork(before=_database.cache_clear)


def expression_problems(key: str, text: object) -> Iterator[str]:
    if not isinstance(text, str) or not text.strip():
        example = '"slope < 15"' if key == "where" else '"price / area"'
        yield f"{key} must be an SQL expression in quotes, such as {key} = {example}, not {text!r}."
        return
    try:
        parse(text)
    except _Refused as error:
        yield f"{quoted(key, text)} {error}"


def with_hint(error: InputError, operands: Iterable[str]) -> InputError:
    """For a name in an expression that is no column."""
    if any(f"Column {name!r} is not in" in str(error) for name in operands):
        return InputError(
            f"{error}\nIn where and value, every name is a column of the input. Text takes single quotes."
        )
    return error


def quoted(key: str, text: str) -> str:
    return f"{key} = {text if len(text) <= 200 else text[:200] + '…'!r}"


@lru_cache(maxsize=2048)
def parse(text: str) -> Expression:
    if len(text) > LONGEST_EXPRESSION or "\0" in text or not text.encode(errors="ignore").decode() == text:
        raise _Refused(f"is not plain text of at most {LONGEST_EXPRESSION:,} characters. Shorten or retype it.")
    names: dict[str, str] = {}
    try:
        tree = _tree(text)
        query, bare = (each["statements"][0]["node"] for each in (tree, _tree("a")))
        items = query.get("select_list", [])
        if len(tree["statements"]) > 1 or len(items) != 1 or _shape(query) != _shape(bare):
            raise _Refused("is more than one expression. Write it as it would stand after WHERE, with no other clause.")
        if _repeats(items) > _MOST_REPEATING:
            raise _Refused(f"nests more than {_MOST_REPEATING} calls of {listing(sorted(_REPEATING))}. Use case.")
        query["select_list"] = _rewritten(items, names, is_outermost=True)
        return Expression(_call("json_deserialize_sql", json.dumps(tree)).removeprefix("SELECT "), tuple(names))
    except RecursionError:
        raise _Refused("is nested too deeply. Simplify it, or work a part out in the input.") from None


def _call(function: str, argument: str) -> str:
    import duckdb

    try:
        with sandbox() as connection:
            return connection.execute(f"SELECT {function}(?)", [argument]).fetchall()[0][0]
    except duckdb.Error as error:
        raise _Refused(f"cannot be read as SQL: {str(error)[:200]}") from None


def _tree(text: str) -> _Node:
    tree = json.loads(_call("json_serialize_sql", f"SELECT {text}"))
    if tree["error"] or not tree["statements"]:
        raise _Refused(
            f"is not one SQL expression: {tree.get('error_message', 'it is empty')[:200]}. Text takes single quotes, "
            "and a column whose name has a space or is a word of SQL takes double ones."
        )
    return tree


def _shape(node: Any) -> Any:
    """A query without what it selects."""
    if not isinstance(node, dict):
        return node
    return {key: _shape(part) for key, part in node.items() if not key.startswith(("select_list", "query_location"))}


def _rewritten(node: Any, names: dict[str, str], is_outermost: bool = False) -> Any:
    """Check a tree. What is undefined for a row becomes NULL, since in DuckDB NaN is greater than any number."""
    if isinstance(node, list):
        return [_rewritten(item, names, is_outermost) for item in node]
    if not isinstance(node, dict):
        return node
    if "class" in node:
        _check(node)
    may_be_nan = _function(node) in _ARITHMETIC and _may_overflow(node)
    node = {key: _rewritten(part, names) for key, part in node.items()}
    if node.get("class") == "COLUMN_REF":
        node["column_names"] = [names.setdefault(node["column_names"][0], f"c{len(names)}")]
    elif _function(node) in _DIVIDING and len(node["arguments"]) == 2:
        divisor = node["arguments"][1]
        divisor["expression"] = _null_unless("x <> 0", divisor["expression"])
    if is_outermost:
        return node
    if _function(node) in _PARTIAL or (node.get("class") == "CAST" and _is_float(node)):
        return _null_unless("isfinite(x)", node)
    return _null_unless("not isnan(x)", node) if may_be_nan else node


def _function(node: _Node) -> str:
    return str(node.get("function_name", "")).lower()


def _is_float(cast: _Node) -> bool:
    kind = json.dumps({key: part for key, part in cast.items() if key != "child"})
    return bool(re.search(r'(?i)"(double|real|float[48]?)"', kind))


def _may_overflow(node: _Node) -> bool:
    operands = node["arguments"] if _function(node) in _ARITHMETIC else ()
    return _function(node) in _GROWING or any(_may_overflow(operand["expression"]) for operand in operands)


def _repeats(node: Any) -> int:
    parts = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return max(map(_repeats, parts), default=0) + (isinstance(node, dict) and _function(node) in _REPEATING)


def _null_unless(test: str, node: _Node) -> _Node:
    """A list holds a compound operand, which would otherwise be written twice at each level."""
    is_simple = node["class"] in ("COLUMN_REF", "CONSTANT")
    form = (
        f"CASE WHEN {test.replace('x', 'it')} THEN it END" if is_simple else f"list_filter([it], lambda x: {test})[1]"
    )

    def filled(part: Any) -> Any:
        if isinstance(part, dict):
            return node if part.get("column_names") == ["it"] else {key: filled(each) for key, each in part.items()}
        return list(map(filled, part)) if isinstance(part, list) else part

    return filled(_tree(form)["statements"][0]["node"]["select_list"][0])


def _check(node: _Node) -> None:
    kind = node["class"]
    if node.get("alias"):
        raise _Refused(f"has {node['alias']!r} where an operator should be. A name with a space takes double quotes.")
    if kind == "COLUMN_REF":
        if len(parts := node["column_names"]) > 1:
            raise _Refused(f"has the name {'.'.join(parts)!r}. If that is one column, put it in double quotes.")
    elif kind == "FUNCTION":
        name = ".".join(node["qualified_name"]["path"]).lower()
        if name not in ALLOWED or node["function_name"].lower() != name:
            raise _Refused(
                f"calls {name!r}, which is not allowed.{suggestion(_INSTEAD.get(name, name), ALLOWED)} An expression "
                "sees only its own row, and no file, clock or random number. docs/decision.md lists the functions."
            )
        if node.get("filter") or node.get("distinct") or node.get("export_state") or node["order_bys"]["orders"]:
            raise _Refused(f"{_ELSEWHERE}, which is not allowed. Remove FILTER, DISTINCT or ORDER BY.")
    elif kind == "TYPE":
        name = ".".join(node["qualified_name"]["path"]).lower()
        if name not in (*_TYPES, "timestamp with time zone"):
            raise _Refused(f"casts to {name!r}, which is not allowed. The types are: {', '.join(_TYPES)}.")
    elif kind in ("SUBQUERY", "WINDOW", "STAR"):
        raise _Refused(f"{_ELSEWHERE}, with a subquery, a window or *, which is not allowed. Name the row's columns.")
    elif node["type"] == "OPERATOR_TRY":
        raise _Refused("has try(), which would hide an overflow. Use try_cast: what is undefined is missing anyway.")
    elif kind not in _PLAIN and not (kind == "OPERATOR" and node["type"].partition("_")[2] in _OPERATORS):
        raise _Refused(f"holds a {node['type'].lower().replace('_', ' ')}, which is not allowed. Rewrite it without.")
