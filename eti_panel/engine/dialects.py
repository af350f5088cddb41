"""Habits from Stata and R in a SQL expression: recognize them, and say what to write."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

_TOKEN = re.compile(
    r"""\s+|--[^\n]*|/\*.*?\*/|(?P<token>[eE]'(?:\\.|''|[^'\\])*'|'(?:''|[^'])*'|"(?:""|[^"])*"|\$(?P<tag>\w*)\$.*?"""
    r"""\$(?P=tag)\$|is\.na\b|%in%|\d[\w.]*|\.\d\w*|\w+|==|!=|~=|<>|<=|>=|<<|>>|->|&&|\|\||::|!~+\*?|.)""",
    re.S,
)
_COMPARISONS = ("=", "==", "!=", "~=", "<>", "<", "<=", ">", ">=")
_BREAKS = ("and", "or", "not", "case", "when", "then", "else", "end", ",")
_WORDS = {"==": "=", "~=": "<>", "&": "and", "&&": "and", "|": "or", "!": "not", "~": "not", "%in%": "in"}
_IS_MISSING = ("missing", "mi", "is.na")
_FUNCTIONS = (*_IS_MISSING, "inrange", "inlist", "cond", "ifelse")
_AGAINST_DOT = {"=": "is null", ">=": "is null", "<": "is not null", "<>": "is not null", "!=": "is not null"}


@dataclass(frozen=True)
class _Bracketed:
    function: str
    """Empty for plain brackets."""
    items: tuple["_Item", ...]

    @property
    def arguments(self) -> list[list["_Item"]]:
        return _split(self.items, (",",))


_Item: TypeAlias = str | _Bracketed


def _parsed(expression: str) -> tuple[_Item, ...]:
    levels: list[list[_Item]] = [[]]
    for token in filter(None, (match["token"] for match in _TOKEN.finditer(expression))):
        if token == "(":
            levels.append([])
        elif token == ")" and levels[1:]:
            inside, outer = tuple(levels.pop()), levels[-1]
            before = outer[-1] if outer and isinstance(outer[-1], str) else ""
            called = before[:1].isalpha() and before.lower() not in (*_BREAKS, "in", "between", "like")
            outer[len(outer) - called :] = [_Bracketed(before if called else "", inside)]
        else:
            levels[-1].append(token)
    return tuple(levels[0]) if len(levels) == 1 else ()


def _split(items: Sequence[_Item], breaks: Sequence[str]) -> list[list[_Item]]:
    pieces: list[list[_Item]] = [[]]
    for item in items:
        if isinstance(item, str) and item.lower() in breaks:
            pieces.append([])
        else:
            pieces[-1].append(item)
    return pieces


def _clauses(items: Sequence[_Item]) -> Iterator[list[_Item]]:
    """The stretches between words such as `and`, at every depth."""
    yield from _split(items, _BREAKS)
    for item in items:
        if isinstance(item, _Bracketed):
            yield from _clauses(item.items)


def _calls(expression: str) -> Iterator[_Bracketed]:
    return (item for clause in _clauses(_parsed(expression)) for item in clause if isinstance(item, _Bracketed))


def is_foreign(expression: str) -> bool:
    """Whether it can only be Stata or R. SQL's `&` and `|` work on bits, so `flags & 4 = 4` is not."""
    for clause in _clauses(_parsed(expression)):
        if "!" in clause[:1] or "~=" in clause:
            return True
        # SQL would compare age with the bits that 25 and married share.
        for comparison, number, bits, other in zip(clause, clause[1:], clause[2:], clause[3:], strict=False):
            joined = comparison in ("==", "<", "<=", ">", ">=") and _is_number(number) and bits in ("&", "|")
            if joined and not _is_number(clause[0]) and not _is_number(other):
                return True
    return any(call.function.lower() in _FUNCTIONS for call in _calls(expression))


def _is_number(item: _Item) -> bool:
    return isinstance(item, str) and item[0].isdigit()


def advice(expression: str) -> str:
    """A sentence to append to an error about the expression, if it is written as in Stata or R."""
    items = _parsed(expression)
    ours = _translated(items)
    if ours.split() == _written(["=" if item == "==" else item for item in items], _plain).split():
        return ""
    return f" It is written as in Stata or R. In SQL, write `{ours}`."


def _plain(item: _Bracketed) -> str:
    return f"{item.function}({_written(['=' if inner == '==' else inner for inner in item.items], _plain)})"


def _written(items: Sequence[_Item], bracketed: Callable[[_Bracketed], str]) -> str:
    words = [item if isinstance(item, str) else bracketed(item) for item in items]
    return "".join(
        word if word in (",", "::") or last in ("", "::") else f" {word}" for last, word in pairwise(["", *words])
    )


def _translated(items: Sequence[_Item]) -> str:
    done: list[_Item] = []
    is_condition = any(item in _COMPARISONS for item in items)
    for item in items:
        last = done[-1] if done and isinstance(done[-1], str) else ""
        if isinstance(item, _Bracketed):
            if last == "not" and item.function.lower() in _IS_MISSING:
                done[-1] = " and ".join(f"{_translated(argument)} is not null" for argument in item.arguments)
            else:
                done.append(_Bracketed("", item.items) if last == "in" and item.function == "c" else item)
        elif item == "." and last in _AGAINST_DOT:
            done[-1] = _AGAINST_DOT[last]
        else:
            joins = item == "||" and is_condition and sum(other in _COMPARISONS for other in items) > 1
            done.append("or" if joins else _WORDS.get(item, item))
    return _written(done, _call)


def _call(call: _Bracketed) -> str:
    name, given = call.function.lower(), [_translated(argument) for argument in call.arguments]
    if name in _IS_MISSING:
        return f"({' or '.join(f'{value} is null' for value in given)})" if given[1:] else f"{given[0]} is null"
    if name == "inrange" and len(given) == 3:
        return "{} between {} and {}".format(*given)
    if name == "inlist":
        return f"{given[0]} in ({', '.join(given[1:])})"
    function = {"cond": "if", "ifelse": "if", "max": "greatest", "min": "least"}.get(name) if given[1:] else None
    return f"{function or call.function}({', '.join(given)})"


def doubts(expression: str) -> Iterator[str]:
    """About what is valid SQL, and means something else in Stata and R."""
    if any(call.function.lower() == "log" and len(call.arguments) == 1 for call in _calls(expression)):
        yield (
            f"`{expression}` uses log(), which has base 10 in SQL and is the natural log in Stata and R. Write ln() "
            "for the natural log, or log10() for base 10."
        )
    for clause in _clauses(_parsed(expression)):
        places = [place for place, item in enumerate(clause) if item in ("&", "|")]
        compared = next((place for place, item in enumerate(clause) if item in _COMPARISONS), None)
        # A mask of bits is a number beside the operator, with the comparison after both.
        if compared is not None and any(
            place > compared or not any(map(_is_number, clause[max(place - 1, 0) : place + 2])) for place in places
        ):
            yield (
                f"`{expression}` uses & or |, which work on bits in SQL, and before the comparison. To join "
                "conditions, write `and` or `or`. If bits are meant, put them in brackets."
            )
            return
