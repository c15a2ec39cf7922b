"""Reading a formula. It becomes a list of steps, which is data: nothing here or later runs it as code."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from lipgraph.graph.formulas.tokens import FormulaError, Token, tokens
from lipgraph.nodes.arithmetic import HUGE

LONGEST_FORMULA = 4000
DEEPEST_FORMULA = 32
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_CONSTANTS = {"true": True, "false": False, "null": None}
_PYTHON_WORDS = {
    "if": "write where(test, a, b)",
    "and": "for two tests that must both hold, write min(a, b)",
    "or": "for either of two tests, write max(a, b)",
}

Action = Literal["value", "names", "parameter", "list", "item", "operator", "call"]


class Step(NamedTuple):
    action: Action
    subject: Any
    """The value, the names of nodes, the parameter's name, the operator's symbol or the op's name."""
    at: int
    """Where in the text a message about it points."""
    span: slice
    """All of the text that it stands for."""
    operands: tuple[int, ...] = ()
    """Earlier steps, by their index."""
    keywords: Mapping[str, int] = {}


class Formula(NamedTuple):
    text: str
    steps: tuple[Step, ...]
    """Each after its operands, so the last gives the result."""

    def references(self) -> Iterator[str]:
        return (name for step in self.steps if step.action == "names" for name in step.subject)

    def spread(self, name: str, names: tuple[str, ...]) -> "Formula":
        """With several names in the place of one."""
        steps = (s._replace(subject=names) if (s.action, s.subject) == ("names", (name,)) else s for s in self.steps)
        return self._replace(steps=tuple(steps))


class _Parser:
    """Recursive descent, with a method for each of Python's levels of precedence. Each gives the index of its step."""

    def __init__(self, text: str) -> None:
        self.steps: list[Step] = []
        self._tokens = list(tokens(text))
        self._position = self._depth = 0

    def formula(self) -> None:
        self._comparison()
        if self._next.kind != "end":
            raise self._unexpected("an operator")

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self, *kinds: str) -> Token | None:
        if (token := self._next).kind not in kinds:
            return None
        self._position += 1
        return token

    def _unexpected(self, expected: str) -> FormulaError:
        found, advice = self._next, ""
        if self._position and self._tokens[self._position - 1].text == "not":
            advice = "for the opposite of a test, write 1 - test"
        elif self._position and self._tokens[self._position - 1].text == found.text == "/":
            advice = "write a // b as floor(a / b)"
        elif "operator" in expected and found.kind in ("name", "parameter", "number", "("):
            advice = _PYTHON_WORDS.get(found.text, "a product needs its *")
        elif "operator" in expected and found.kind == "=":
            advice = 'a node\'s name is its key in "nodes", and a comparison is written =='
        elif "operator" in expected and found.kind == "," and self._tokens[self._position + 1].kind == "number":
            advice = "write decimals with a point, as in 2.5"
        return FormulaError(f"found {found}, expected {expected}", found.start, advice)

    def _close(self, opening: Token, expected: str = "an operator") -> None:
        closing = ")" if opening.kind == "(" else "]"
        if self._next.kind == "end":
            raise FormulaError(f"this {opening} is never closed", opening.start)
        if not self._take(closing):
            raise self._unexpected(f"{expected} or {closing!r}")

    def _emit(
        self,
        action: Action,
        subject: Any,
        token: Token,
        start: int,
        operands: Sequence[int] = (),
        keywords: Mapping[str, int] = {},
    ) -> int:
        span = slice(start, self._tokens[self._position - 1].end)
        self.steps.append(Step(action, subject, token.start, span, tuple(operands), keywords))
        return len(self.steps) - 1

    def _nested(self, read: Callable[[], int]) -> int:
        if self._depth == DEEPEST_FORMULA:
            raise FormulaError(f"it nests deeper than the limit of {DEEPEST_FORMULA}", self._next.start)
        self._depth += 1
        result = read()
        self._depth -= 1
        return result

    def _comparison(self) -> int:
        """a < b < c holds where a < b and b < c."""
        start, left, tests = self._next.start, self._sum(), list[int]()
        while token := self._take(*COMPARISONS):
            right = self._sum()
            tests.append(self._emit("operator", token.kind, token, start, [left, right]))
            if len(tests) > 1:
                tests = [self._emit("operator", "*", token, start, tests)]
            left = right
        return tests[0] if tests else left

    def _from_the_left(self, symbols: Sequence[str], operand: Callable[[], int]) -> int:
        start, result = self._next.start, operand()
        while token := self._take(*symbols):
            operands = [result, operand()]
            # In a ⊗ b ⊗ F only the whole need be an element.
            symbol = "*" if token.kind == self._next.kind == "⊗" else token.kind
            result = self._emit("operator", symbol, token, start, operands)
        return result

    def _sum(self) -> int:
        return self._from_the_left("+-⊕⊖", self._product)

    def _product(self) -> int:
        return self._from_the_left("*/⊗", self._signed)

    def _signed(self) -> int:
        if sign := self._take("+", "-", "⊖"):
            operand = self._nested(self._signed)
            return operand if sign.kind == "+" else self._emit("operator", sign.kind, sign, sign.start, [operand])
        return self._power()

    def _power(self) -> int:
        start, base = self._next.start, self._atom()
        while bracket := self._take("["):
            index = self._nested(self._comparison)
            self._close(bracket)
            base = self._emit("item", None, bracket, start, [base, index])
        if token := self._take("**"):
            return self._emit("operator", "**", token, start, [base, self._nested(self._signed)])
        return base

    def _atom(self) -> int:
        if not (token := self._take("number", "text", "parameter", "name", "(", "[")):
            raise self._unexpected("a name, a number or a bracket")
        match token.kind:
            case "number":
                return self._emit("value", _number(token), token, token.start)
            case "text":
                return self._emit("value", token.text[1:-1], token, token.start)
            case "parameter":
                return self._emit("parameter", _name(token), token, token.start)
            case "(":
                inner = self._nested(self._comparison)
                if self._next.kind == ",":
                    raise FormulaError("found ',' in round brackets; a list is written [a, b]", self._next.start)
                self._close(token)
                return inner
            case "[":
                return self._emit("list", None, token, token.start, self._arguments(token)[0])
        if bracket := self._take("("):
            return self._emit("call", _name(token), token, token.start, *self._arguments(bracket))
        if token.text in _CONSTANTS:
            return self._emit("value", _CONSTANTS[token.text], token, token.start)
        return self._emit("names", (_name(token),), token, token.start)

    def _arguments(self, opening: Token) -> tuple[list[int], dict[str, int]]:
        """The items of a list, or the inputs and named values of a call."""
        operands, keywords = list[int](), dict[str, int]()
        while (first := self._next).kind not in (")", "]", "end"):
            if opening.kind == "(" and first.kind == "name" and self._tokens[self._position + 1].kind == "=":
                if _name(first) in keywords:
                    raise FormulaError(f"{first} is given twice", first.start)
                self._position += 2
                keywords[_name(first)] = self._nested(self._comparison)
            elif keywords:
                raise self._unexpected("name=value, since the inputs come first")
            else:
                operands.append(self._nested(self._comparison))
            if not self._take(","):
                break
        self._close(opening, "an operator, a comma")
        return operands, keywords


def _name(token: Token) -> str:
    return token.text.removeprefix("$").strip("`")


def _number(token: Token) -> float:
    if (value := float(token.text)) > HUGE:
        raise FormulaError(f"found {token}, but the numbers in a formula are limited to ±{HUGE:g}", token.start)
    return int(value) if token.text.isdigit() else value


def parse_formula(text: str) -> Formula:
    """Raises FormulaError at the first mistake."""
    if len(text) > LONGEST_FORMULA:
        raise FormulaError(f"it is longer than the limit of {LONGEST_FORMULA} characters", LONGEST_FORMULA)
    parser = _Parser(text)
    parser.formula()
    return Formula(text, tuple(parser.steps))
