"""Which missing values a base's SQL says nothing about. `greatest` and `least` pass over them without a word."""

from collections.abc import Iterator
from functools import cache

from eti_panel.engine import sql

_HANDLING = ("OPERATOR_COALESCE", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL", "CASE_EXPR")
_EXTREMES = ("greatest", "least")


@cache
def unhandled(expression: str) -> frozenset[str]:
    """The columns, in lower case, that it reads outside any `coalesce`, `case` or `is null`."""
    return frozenset(_columns(sql.syntax_tree(expression)))


@cache
def swallowing(expression: str) -> frozenset[str]:
    """Those whose missing value takes other columns with it and still leaves a number, as in `greatest(a - b, 0)`."""
    tree, found = sql.syntax_tree(expression), set()
    for call in (node for node in sql.nodes(tree) if _is_extreme(node)):
        for argument in call["arguments"]:
            if len(read := set(_columns(argument))) > 1:
                found |= read
    return frozenset(found & unhandled(expression) - set(_columns(tree, in_extremes=False)))


def _is_extreme(node: dict[str, object]) -> bool:
    return str(node.get("function_name")).lower() in _EXTREMES


def _columns(tree: object, in_extremes: bool = True) -> Iterator[str]:
    if isinstance(tree, list):
        for branch in tree:
            yield from _columns(branch, in_extremes)
    elif isinstance(tree, dict) and tree.get("class") == "COLUMN_REF":
        yield ".".join(tree["column_names"]).lower()
    elif isinstance(tree, dict) and tree.get("type") not in _HANDLING and (in_extremes or not _is_extreme(tree)):
        yield from _columns(list(tree.values()), in_extremes)
