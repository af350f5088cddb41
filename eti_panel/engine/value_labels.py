"""Let an expression compare a column with the label of a code, as in `sex = 'Female'`."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from eti_panel.engine import sql
from eti_panel.errors import StudyError
from eti_panel.hints import nearest

Values: TypeAlias = Mapping[int | float | str, str]
"""The label of each code."""
_Node: TypeAlias = dict[str, Any]


def coded(expression: str, values_of: Callable[[str], Values]) -> str:
    """The same text, which runs with codes in place of the labels that it compares a column with."""
    if "'" not in expression or not any(map(values_of, sql.columns_in(expression))):
        return expression
    tree = sql.syntax_tree(expression)
    if not [node for node in list(sql.nodes(tree)) if _recode(node, values_of)]:
        return expression
    found = sql.Coded(expression)
    found.runs_as = sql.text_of(tree)
    return found


def _recode(node: _Node, values_of: Callable[[str], Values]) -> bool:
    """Rewrites a comparison in place. Whether it held a label."""
    if node["class"] in ("COMPARISON", "BETWEEN"):
        sides = [node[side] for side in ("left", "right", "input", "lower", "upper") if side in node]
    elif node["type"] in ("COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_NULLIF") or node.get("function_name") == "nullif":
        sides = [side.get("expression", side) for side in node.get("children") or node["arguments"]]
    else:
        return False
    column = next((side for side in sides if side["class"] == "COLUMN_REF"), None)
    if column is None or not (values := values_of(name := ".".join(column["column_names"]))):
        return False
    changed = False
    for side in [side for side in sides if side.get("literal", {}).get("kind") == "STRING"]:
        if not (codes := _codes(label := side["literal"]["text"], values, name)):
            continue
        # SQL reads a quoted number in the column's own type, so this suits codes of any type.
        first, *others = ({**side, "literal": {"kind": "STRING", "text": code}} for code in codes)
        side.update(first)
        changed = True
        if others and node["type"] in ("COMPARE_IN", "COMPARE_NOT_IN"):
            node["children"] += others
        elif others and node["type"] in ("COMPARE_EQUAL", "COMPARE_NOTEQUAL"):
            kind = "COMPARE_IN" if node["type"] == "COMPARE_EQUAL" else "COMPARE_NOT_IN"
            del node["left"], node["right"]
            node.update({"class": "OPERATOR", "type": kind, "children": [column, first, *others]})
        elif others:
            raise StudyError(f"Several codes of '{name}' have the label '{label}'. Use =, <> or in, or write the code.")
    return changed


def _codes(text: str, values: Values, column: str) -> list[str]:
    """Empty for text that stands for itself. A code wins over a label that is spelled like it."""
    is_text = any(isinstance(code, str) for code in values)
    if text in values or (not is_text and _is_number(text)):
        return []
    codes = [code for code, label in values.items() if label == text]
    codes = codes or [code for code, label in values.items() if label.casefold() == text.strip().casefold()]
    if not (codes or is_text or text[:1].isdigit()):
        hint = nearest(text, values.values())
        raise StudyError(f"'{column}' has no code that is labelled '{text}' in all its files.{hint}")
    return list(map(str, codes))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
