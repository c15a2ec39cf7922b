"""Writing LLVM IR as text, with explicit vectors. llvmlite's own builder is slow to import and to run."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

_ELEMENTS = {"f4": "float", "f8": "double", "b1": "i1", "p8": "ptr"}
_RELATIONS = {
    "less": ("olt", "slt"),
    "less_equal": ("ole", "sle"),
    "greater": ("ogt", "sgt"),
    "greater_equal": ("oge", "sge"),
    "equal": ("oeq", "eq"),
    "not_equal": ("une", "ne"),
}


class Type(NamedTuple):
    element: str
    """A kind and a size in bytes, as in NumPy."""
    lanes: int = 0
    """0 for a scalar."""

    @property
    def is_float(self) -> bool:
        return self.element[0] == "f"

    @property
    def size(self) -> int:
        return int(self.element[1])

    @property
    def suffix(self) -> str:
        """In the name of an intrinsic."""
        return f"v{self.lanes}" * bool(self.lanes) + f"{'f' if self.is_float else 'i'}{8 * self.size}"

    def of(self, element: str) -> "Type":
        return Type(element, self.lanes)

    def __str__(self) -> str:
        name = _ELEMENTS.get(self.element) or f"i{8 * self.size}"
        return f"<{self.lanes} x {name}>" if self.lanes else name


WORD, POINTER = Type("i8"), Type("p8")


class Value:
    """Python's operators on it write instructions. Adding an integer to a pointer counts in bytes."""

    __slots__ = ("code", "name", "type")

    def __init__(self, code: "Function", type: Type, name: str) -> None:
        self.code, self.type, self.name = code, type, name

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: "Value | float") -> "Value":
        return other if isinstance(other, Value) else self.code.constant(self.type, other)

    def binary(self, instruction: str, other: "Value | float") -> "Value":
        return self.code.emit(self.type, f"{instruction} {self}, {self.like(other).name}")

    def _arithmetic(self, instruction: str, other: "Value | float") -> "Value":
        return self.binary(f"f{instruction} contract" if self.type.is_float else instruction, other)

    def __add__(self, other: "Value | float") -> "Value":
        if self.type == POINTER:
            return self.code.emit(POINTER, f"getelementptr i8, {self}, {self.code.word(other)}") if other else self
        return self._arithmetic("add", other) if other else self

    def __sub__(self, other: "Value | float") -> "Value":
        return self._arithmetic("sub", other) if other else self

    def __mul__(self, other: "Value | float") -> "Value":
        return self._arithmetic("mul", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self.binary("fdiv", other)

    def __neg__(self) -> "Value":
        return self.code.emit(self.type, f"fneg {self}") if self.type.is_float else self.like(0) - self

    def __lt__(self, other: "Value | float") -> "Value":
        return self.compare("less", other)

    def __gt__(self, other: "Value | float") -> "Value":
        return self.compare("greater", other)

    def compare(self, relation: str, other: "Value | float") -> "Value":
        on_floats, on_integers = _RELATIONS[relation]
        instruction = f"fcmp {on_floats}" if self.type.is_float else f"icmp {on_integers}"
        return self.code.emit(self.type.of("b1"), f"{instruction} {self}, {self.like(other).name}")

    def choose(self, then: "Value", otherwise: "Value | float") -> "Value":
        return self.code.emit(then.type, f"select {self}, {then}, {then.like(otherwise)}")

    def min(self, other: "Value | float") -> "Value":
        """`other` where this is NaN, like `max`."""
        return (self < other).choose(self, other)

    def max(self, other: "Value | float") -> "Value":
        return (self > other).choose(self, other)

    def intrinsic(self, name: str, *others: "Value | float") -> "Value":
        return self.code.call(self.type, f"llvm.{name}.{self.type.suffix}", self, *map(self.like, others))

    def bits_as(self, element: str) -> "Value":
        return self.code.emit(self.type.of(element), f"bitcast {self} to {self.type.of(element)}")

    def to(self, element: str) -> "Value":
        old, new = self.type, self.type.of(element)
        if old == new:
            return self
        if old.is_float and not new.is_float:
            # Out of range, the result would be poison, which might undo a later check of it.
            return self.code.emit(new, f"freeze {self.code.emit(new, f'fptosi {self} to {new}')}")
        if old.is_float:
            return self.code.emit(new, f"{'fpext' if new.size > old.size else 'fptrunc'} {self} to {new}")
        if new.is_float:
            return self.code.emit(new, f"sitofp {self.to('i4') if old.size < 4 else self} to {new}")
        return self.code.emit(new, f"{'zext' if new.size > old.size else 'trunc'} {self} to {new}")

    def shuffle(self, lanes: Iterable[int], other: "Value | None" = None) -> "Value":
        """Lanes of this vector and, numbered after them, of the other."""
        picks = [f"i32 {lane}" for lane in lanes]
        text = f"shufflevector {self}, {other or f'{self.type} poison'}, <{len(picks)} x i32> <{', '.join(picks)}>"
        return self.code.emit(Type(self.type.element, len(picks)), text)

    def splat(self, lanes: int) -> "Value":
        type = Type(self.type.element, lanes)
        first = self.code.emit(type, f"insertelement {type} poison, {self}, i32 0")
        return self.code.emit(type, f"shufflevector {first}, {type} poison, <{lanes} x i32> zeroinitializer")

    def load(self, type: Type) -> "Value":
        return self.code.emit(type, f"load {type}, {self}, align 1")

    def store(self, value: "Value") -> None:
        self.code.lines.append(f"  store {value}, {self}, align 1")

    def prefetch(self) -> None:
        """A hint, which touches no memory."""
        self.code.call(None, "llvm.prefetch.p0", self, *(self.code.constant(Type("i4"), n) for n in (0, 2, 1)))


class Function:
    def __init__(self, declarations: dict[str, str]) -> None:
        self.lines, self._prologue, self.parameters = list[str](), ["entry:"], list[Value]()
        self._declarations = declarations
        self._block, self._names = "entry", 0
        self.is_cold = False
        """Whether better code would save less time than LLVM takes to make it."""

    def _fresh(self, stem: str) -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def parameter(self, type: Type) -> Value:
        self.parameters.append(Value(self, type, self._fresh("%p")))
        return self.parameters[-1]

    def emit(self, type: Type, text: str) -> Value:
        value = Value(self, type, self._fresh("%v"))
        self.lines.append(f"  {value.name} = {text}")
        return value

    def reserve(self, size: int) -> Value:
        """Bytes on the stack."""
        with self.hoisted():
            return self.emit(POINTER, f"alloca i8, i64 {size}, align 8")

    def constant(self, type: Type, number: float) -> Value:
        if type.is_float:
            text = "0x" + struct.pack(">d", np.dtype(type.element).type(number)).hex()
        else:
            text = str(int(number))
        return Value(self, type, f"splat ({Type(type.element)} {text})" if type.lanes else text)

    def word(self, number: Value | float) -> Value:
        return number if isinstance(number, Value) else self.constant(WORD, number)

    def call(self, type: Type | None, name: str, *args: Value) -> Value:
        if name.startswith("llvm."):
            self._declarations[name] = f"declare {type or 'void'} @{name}({', '.join(str(arg.type) for arg in args)})"
        text = f"call {type or 'void'} @{name}({', '.join(map(str, args))})"
        if type:
            return self.emit(type, text)
        self.lines.append(f"  {text}")
        return self.word(0)

    def _branch(self, condition: Value | None, then: str, otherwise: str = "") -> None:
        self.lines.append(
            f"  br {condition}, label %{then}, label %{otherwise}" if condition else f"  br label %{then}"
        )

    def _start(self, block: str) -> None:
        self._block = block
        self.lines.append(f"{block}:")

    @contextmanager
    def hoisted(self) -> Iterator[None]:
        """What is written meanwhile goes to the start of the function. It may depend on parameters alone."""
        lines, self.lines = self.lines, self._prologue
        yield
        self.lines = lines

    @contextmanager
    def only_if(self, condition: Value) -> Iterator[None]:
        body, after = self._fresh("then"), self._fresh("after")
        self._branch(condition, body, after)
        self._start(body)
        yield
        self._branch(None, after)
        self._start(after)

    @contextmanager
    def repeat(self, carried: list[Value], again: "list[Value]") -> Iterator[None]:
        """A body that runs until the condition which it puts in `again` fails. It updates `carried` in place."""
        before, body, after, initial = self._block, self._fresh("loop"), self._fresh("after"), list(carried)
        self._branch(None, body)
        self._start(body)
        head = len(self.lines)
        carried[:] = heads = [self.emit(value.type, "") for value in initial]
        yield
        for line, (phi, first, last) in enumerate(zip(heads, initial, carried, strict=True), head):
            self.lines[line] += f"phi {phi.type} [{first.name}, %{before}], [{last.name}, %{self._block}]"
        self._branch(again[0], body, after)
        self._start(after)

    @contextmanager
    def loop(
        self, start: Value | int, stop: Value | int, step: int = 1, carried: list[Value] | None = None
    ) -> Iterator[Value]:
        """A counted loop that runs at least once."""
        values = [] if carried is None else carried
        state, again = [self.word(start), *values], list[Value]()
        with self.repeat(state, again):
            counter, *values[:] = state
            yield counter
            state[:] = [counter + step, *values]
            again.append(state[0] < stop)

    def definition(self, returns: Value | None = None) -> str:
        """All that follows the name."""
        head = f"({', '.join(map(str, self.parameters))}) #0{' noinline optnone' * self.is_cold} {{"
        return "\n".join([head, *self._prologue, *self.lines, f"  ret {returns or 'void'}", "}"])


class Module:
    def __init__(self) -> None:
        self._declarations: dict[str, str] = {}
        self._functions: dict[str, tuple[str, str]] = {}

    def function(self) -> Function:
        return Function(self._declarations)

    def define(self, stem: str, code: Function, returns: Value | None = None) -> str:
        """The function's name. Functions with the same text, such as one for each channel, are compiled once."""
        new = f"{stem}.{len(self._functions)}", str(returns.type if returns else "void")
        return self._functions.setdefault(code.definition(returns), new)[0]

    def text(self, attributes: Sequence[str]) -> str:
        functions = [f"define {type} @{name}{text}" for text, (name, type) in self._functions.items()]
        return "\n\n".join([*functions, *self._declarations.values(), f"attributes #0 = {{ {' '.join(attributes)} }}"])
