"""A model written as text. It is parsed into operations, and never executed."""

import ast
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastboot._errors import listing
from fastboot.fitting.models.program import ARITIES, Operations
from fastboot.fitting.models.symbols import Graph, Symbol

MAX_LENGTH, MAX_BRACKETS, MAX_DEPTH = 2000, 40, 200

_FUNCTIONS = {name: name for name, arity in ARITIES.items() if arity == 1 and name not in ("negative", "absolute")}
_FUNCTIONS |= {"abs": "absolute", "ln": "log", "atan": "arctan", "min": "minimum", "max": "maximum", "pow": "power"}
_FUNCTIONS |= {"minimum": "minimum", "maximum": "maximum"}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_SIGNS = {"^": "**", "−": "-", "–": "-", "·": "*", "×": "*"}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|`(?P<quoted>[^`]+)`"
    r"|(?:np\.|numpy\.|math\.)?(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),−–·×])|(?P<other>\S))"
)
_BACKTICKS = "put a name with spaces or signs in backticks"
_REMEDIES = {"=": "give only its right-hand side", "[": f"use round brackets, or {_BACKTICKS}"}


def _suggestion(name: str, known: Sequence[str]) -> str:
    """Return a sentence that suggests the known name most like this one, or nothing if none is close."""
    folded = {unicodedata.normalize("NFKC", each).lower(): each for each in reversed(known)}
    close = difflib.get_close_matches(unicodedata.normalize("NFKC", name).lower(), list(folded), 1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def _has_superscript(name: str) -> bool:
    return any(unicodedata.decomposition(letter).startswith("<super>") for letter in name)


class Formula:
    """A parsed formula. Text that is no valid formula raises ValueError, with advice."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
        self.text = text
        self._words: list[str | float] = []  # Names and numbers reach Python's parser as w0, w1, …
        try:
            self._tree = ast.parse(self._as_python(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise self._error("is incomplete, or has a misplaced sign or bracket") from None

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"the formula {self.text!r:.80} {problem}")

    def _as_python(self) -> str:
        """Check the formula's tokens, and return it in Python's syntax, with stand-ins for its names and numbers."""
        pieces, depth = list[str](), 0
        for token in _TOKEN.finditer(self.text):
            piece, word = token["sign"], float(token["number"]) if token["number"] else token["name"] or token["quoted"]
            if token["other"]:
                hint = f": {_REMEDIES[token['other']]}" if token["other"] in _REMEDIES else ""
                raise self._error(f"cannot have {token['other']!r}, at character {token.end()}{hint}")
            follows_value = bool(pieces) and pieces[-1][0] in "w)"
            is_call = piece == "(" and follows_value and pieces[-1] != ")" and isinstance(self._words[-1], str)
            if follows_value and (piece is None or piece == "(") and not is_call:
                raise self._error(
                    f"needs an operator, such as *, before {token[0].strip()!r}, at character {token.end()}"
                )
            if piece is None:
                piece = f"w{len(self._words)}"
                self._words.append(word)
            if (depth := depth + (piece == "(") - (piece == ")")) > MAX_BRACKETS:
                raise self._error(f"has brackets more than {MAX_BRACKETS} deep")
            pieces.append(_SIGNS.get(piece, piece))
        return " ".join(pieces)

    def _word(self, node: ast.Name) -> str | float:
        return self._words[int(node.id[1:])]

    def variables(self) -> list[str]:
        """Return the names that are not called as functions, in the order in which they first appear."""
        nodes = list(ast.walk(self._tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        places = sorted(int(node.id[1:]) for node in nodes if isinstance(node, ast.Name) and id(node) not in called)
        return list(dict.fromkeys(word for at in places if isinstance(word := self._words[at], str)))

    def _function(self, node: ast.Name) -> str:
        """Return NumPy's name for a function that the formula calls."""
        if (name := str(self._word(node))) not in _FUNCTIONS:
            raise self._error(
                f"has the unknown function {name!r}.{_suggestion(name, sorted(_FUNCTIONS))} "
                f"It knows {listing(sorted(_FUNCTIONS), 40)}. For a product, write {name}*(…)"
            )
        return _FUNCTIONS[name]

    def _unknown(self, names: list[str], known: list[str]) -> ValueError:
        """Return the error for names that are neither parameters nor columns, with the likeliest remedy."""
        name, hint = names[0], _suggestion(names[0], known)
        remedy = "A parameter needs a starting value"
        if name == "e" or name in _FUNCTIONS:
            remedy = f"For the function, write {'exp' if name == 'e' else name}(…)"
        elif _has_superscript(name):
            hint, remedy = "", "Write a power with ^"
        elif any(name in each and not each.isidentifier() for each in known):
            remedy += f"; {_BACKTICKS}"
        noun = "names" if len(names) > 1 else "name"
        return self._error(
            f"has the unknown {noun} {listing(map(repr, names))}.{hint} "
            f"It knows {listing([*known, 'pi'], 40)}. {remedy}"
        )

    def _built(self, node: ast.expr, leaf: Callable[[str], Symbol], graph: Graph, depth: int) -> Symbol:
        """Add a node of the syntax tree to the graph, and return its symbol. Constant parts are worked out now."""
        if depth > MAX_DEPTH:
            raise self._error(f"has more than {MAX_DEPTH} operations in one chain")
        if isinstance(node, ast.Name):
            return leaf(word) if isinstance(word := self._word(node), str) else graph.symbol(word)
        operands: list[Any]
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            name, operands = _OPERATORS[type(node.op)], [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            name, operands = "negative" if isinstance(node.op, ast.USub) else "", [node.operand]
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            called, name, operands = self._word(node.func), self._function(node.func), node.args
            if len(operands) != ARITIES[name]:
                raise self._error(f"gives {called} {len(operands)} arguments, and it takes {ARITIES[name]}")
        else:
            raise self._error("has a misplaced sign or comma")
        symbols = [self._built(operand, leaf, graph, depth + 1) for operand in operands]
        operations = [graph.operations[symbol.at] for symbol in symbols]
        if name and all(operation[0] == "number" for operation in operations):
            with np.errstate(all="ignore"):
                return graph.symbol(getattr(np, name)(*(operation[1] for operation in operations)))
        return graph.apply(name, *symbols) if name else symbols[0]

    def predictors(self, parameters: Sequence[str], columns: Sequence[str]) -> dict[str, int]:
        """Return the position of the column that each of the formula's predictors stands for.

        A single column may also be called x. ValueError is raised for an unknown name or an unused parameter.
        """
        others = [name for name in self.variables() if name not in parameters]
        if shared := [name for name in self.variables() if name in parameters and name in columns]:
            raise self._error(f"cannot tell the parameter {listing(shared)} from the column of that name")
        known = {name: j for j, name in enumerate(columns)} | ({"x": 0} if len(columns) == 1 else {})
        unknown = [name for name in others if name not in known and name not in _CONSTANTS]
        is_nameless = list(columns) == [""] and "x" not in others
        # A single column without a name may go by any name, but x² is a mistyped power.
        if is_nameless and len(unknown) == 1 and not _has_superscript(unknown[0]):
            known, unknown = {unknown[0]: 0}, []
        if unknown:
            raise self._unknown(unknown, [*parameters, *filter(None, known)])
        if unused := [name for name in parameters if name not in self.variables()]:
            # In a(1 − x) it is the * that is missing, not the a, so that error comes first.
            for node in ast.walk(self._tree):
                if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                    self._function(node.func)
            raise self._error(
                f"does not use the parameter {listing(unused)}.{_suggestion(unused[0], self.variables())}"
            )
        return {name: known[name] for name in others if name in known}

    def operations(self, parameters: Sequence[str], predictors: dict[str, int]) -> Operations:
        """Return the formula as the operations of a `Program`, given the result of `predictors`."""
        graph = Graph()

        def leaf(name: str) -> Symbol:
            if name in parameters:
                return graph.leaf("parameter", list(parameters).index(name))
            return graph.leaf("x", predictors[name]) if name in predictors else graph.symbol(_CONSTANTS[name])

        return graph.needed_for(self._built(self._tree, leaf, graph, 0))
