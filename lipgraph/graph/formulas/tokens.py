"""The words of a formula."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_WORD}(?:\.\.\.|\.{_WORD})?|`[^`]+`)
    |(?P<parameter>\$(?:\w+|`[^`]+`))
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<symbol>\*\*|[<>=!]=|[-+*/<>=()\[\],⊕⊖⊗\N{{MINUS SIGN}}\N{{MULTIPLICATION SIGN}}·⋅÷≤≥≠])
    |(?P<space>\s+)""",
    re.VERBOSE,
)
_AS_PRINTED = {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "·": "*", "⋅": "*", "÷": "/"}
_AS_PRINTED |= {"≤": "<=", "≥": ">=", "≠": "!="}
_ADVICE = {
    "^": "write a power as **",
    "%": "a remainder is written a - b * floor(a / b), and a percentage as a fraction",
    "&": "for two tests that must both hold, write min(a, b)",
    "|": "for either of two tests, write max(a, b), and for an absolute value, abs(a)",
    "!~": "for the opposite of a test, write 1 - test",
    "?": "a choice is written where(test, a, b), and ⊕ ⊖ ⊗ are lost unless the file is saved as UTF-8",
    "'\"`": "it is never closed",
    "\u2018\u2019\u201c\u201d": "write text in straight quotes, as in 'box'",
    "\u2013\u2014": "write a minus as -",
    "$": "a parameter's name must follow it",
    ".": "ops are called by name, as in mean(x)",
    "{}": "formulas are grouped with ( )",
    ":": "there are no slices; a channel is band(x, n=1)",
    "#": "a formula has no comments",
    ";": "each formula is a node of its own",
}


class FormulaError(ValueError):
    def __init__(self, message: str, at: int, cure: str = "") -> None:
        super().__init__(message)
        self.at, self.cure = at, cure


class Token(NamedTuple):
    kind: str
    """number, name, parameter, text or end, or else the symbol itself."""
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    def __str__(self) -> str:
        return "the end of the formula" if self.kind == "end" else repr(self.text[:40])


def tokens(text: str) -> Iterator[Token]:
    at = 0
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            advice = next((words for characters, words in _ADVICE.items() if text[at] in characters), "")
            raise FormulaError(f"found {text[at]!r}", at, advice or "it has no meaning in a formula")
        if found.lastgroup == "symbol":
            yield Token(_AS_PRINTED.get(found[0], found[0]), found[0], at)
        elif found.lastgroup != "space":
            yield Token(str(found.lastgroup), found[0], at)
        at = found.end()
    yield Token("end", "", at)
