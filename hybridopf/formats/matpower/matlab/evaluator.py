"""Runs the tree of a case file. It reaches nothing but its own variables and `FUNCTIONS`."""

import inspect
from collections import Counter
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.matlab import functions, values
from hybridopf.formats.matpower.matlab.parser import Node, Parser, at_line, without_block_comments
from hybridopf.formats.matpower.matlab.values import (
    ALL,
    Array,
    Budget,
    array,
    logical,
    scalar,
    single,
)
from hybridopf.formats.sheets.columns import shown, suggestion

Steps = list[tuple[str, Any]]  # fields and indices after a name


def run(text: str) -> tuple[list[str] | None, dict[str, Any]]:
    """The names of a function's outputs (None for a script), and the variables at its end."""
    text = without_block_comments(text)
    program = Parser(text).program()
    machine = _Machine(Budget(len(text)), program.outputs)
    try:
        with np.errstate(all="ignore"):
            if machine.block(program.body) in ("break", "continue"):
                raise InputError("break or continue stands outside a loop. Remove it.")
    except InputError as error:
        raise at_line(text, machine.at, error) from None
    return program.outputs, machine.variables


class _Machine:
    """A statement returns the jump that it asks for, and an expression its value."""

    def __init__(self, budget: Budget, outputs: list[str] | None) -> None:
        self.budget = budget
        # A case function is called as `loadcase` does it: for all its outputs, with no arguments.
        self.counts = {} if outputs is None else {"nargin": 0, "nargout": len(outputs)}
        self.variables: dict[str, Any] = {}
        self.at = 0
        self.extents: list[int] = []  # what `end` means, innermost last
        # Matrices with a single name, which a loop can edit without copying them each time.
        self.unshared: WeakValueDictionary[int, Array] = WeakValueDictionary()

    def do(self, node: Node) -> Any:
        self.at = node.at
        self.budget.step()
        return getattr(self, "_" + node.kind)(*node.parts)

    def block(self, statements: list[Node]) -> str | None:
        self.budget.step()
        for statement in statements:
            if jump := self.do(statement):
                return jump
        return None

    def _jump(self, word: str) -> str:
        return word

    def _nothing(self) -> None:
        pass

    def _error(self, *arguments: Node) -> None:
        texts = [node.parts[0] for node in arguments if _is_text(node)][:2]
        message = f" ({', '.join(map(shown, texts))})" if texts else ""
        raise InputError(f"the case stops with an error of its own{message}. Remove its cause.")

    def _assert(self, *arguments: Node) -> None:
        # Octave also has assert(observed, expected), which MATLAB reads otherwise.
        if not arguments or not all(map(_is_text, arguments[1:2])):
            raise InputError("assert is read with a condition and a message only. Correct it.")
        if not self.holds(arguments[0]):
            self._error(*arguments[1:])

    def _if(self, *branches: tuple[Node, list[Node]]) -> str | None:
        for condition, body in branches:
            if self.holds(condition):
                return self.block(body)
        return None

    def _while(self, loop: tuple[Node, list[Node]]) -> str | None:
        while self.holds(loop[0]):
            if (jump := self.block(loop[1])) in ("break", "return"):
                return jump if jump == "return" else None
        return None

    def _for(self, name: str, over: Node, body: list[Node]) -> str | None:
        for column in self.shared(array(self.do(over))).T:
            self.variables[name] = column[:, None].copy()
            if (jump := self.block(body)) in ("break", "return"):
                return jump if jump == "return" else None
        return None

    def holds(self, condition: Node) -> bool:
        truth = logical(self.budget.keep(self.do(condition)))
        return bool(truth.size and truth.all())

    def _define_constants(self, _: str) -> None:
        for constants in functions.ALL_CONSTANTS:
            for name, number in constants.items():
                self.budget.step()
                self.variables[name] = scalar(number)

    def _clear(self, names: list[str]) -> None:
        for name in list(self.variables) if names in ([], ["all"]) else names:
            self.budget.step()
            self.variables.pop(name, None)

    def _unpack(self, names: list[str], call: Node) -> None:
        function, steps = call.parts if call.kind == "reference" else ("", [])
        if function in functions.INDEX_FUNCTIONS and steps in ([], [("(", [])]):
            results = [scalar(number) for number in functions.INDEX_FUNCTIONS[function].values()]
        elif function == "size" and len(names) == 2:
            results = [scalar(length) for length in values.numeric(self.do(call)).flat[:2]]
        else:
            results = [self.shared(self.do(call))]
        if len(names) > len(results):
            raise InputError(
                f"{len(names)} results are asked of {function or 'an expression'}, but only "
                f"{len(results)} can be read from it. Ask for fewer."
            )
        self.variables.update(zip(names, results, strict=False))

    def _assign(self, name: str, steps: Steps, source: Node) -> None:
        at, new = self.at, self.do(source)
        self.at = at
        # Only a literal [] deletes; an empty variable is assigned like any other.
        deletes = source.kind == "constant" and values.shape_of(new) == (0, 0)
        self.variables[name] = self.updated(self.variables.get(name), steps, new, deletes)

    def updated(self, old: Any, steps: Steps, new: Any, deletes: bool) -> Any:
        if not steps:
            return self.shared(new)
        (kind, detail), rest = steps[0], steps[1:]
        if kind == ".":
            if old is None or values.shape_of(old) == (0, 0):
                old = {}
            if not isinstance(old, dict):
                raise InputError(f"the field {detail} is set on what is no struct. Correct it.")
            self.budget.reserve(len(old))
            return old | {detail: self.updated(old.get(detail), rest, new, deletes)}
        if rest:
            raise InputError("arrays of structs or of matrices are not read. Use plain fields.")
        matrix = np.empty((0, 0)) if old is None else array(old)
        indices = self.indices(matrix, detail)
        if deletes and kind == "(":
            return values.without(matrix, indices, self.budget)
        new = values.boxed(self.shared(new)) if kind == "{" else array(new)
        matrix = values.assigned(matrix, indices, new, self.budget, id(matrix) in self.unshared)
        self.unshared[id(matrix)] = matrix
        return matrix

    def shared(self, value: Any) -> Any:
        """A value that is about to get a further name."""
        if isinstance(value, dict) or values.is_cell(value):
            self.unshared.clear()
        self.unshared.pop(id(value), None)
        return self.budget.keep(value)

    def _constant(self, value: Any) -> Any:
        return value

    def _colon(self) -> slice:
        return ALL

    def _end(self) -> Array:
        if not self.extents:
            raise InputError("end stands outside an index. Remove it.")
        return scalar(self.extents[-1])

    def _sign(self, sign: str, operand: Node) -> Array:
        numbers = self.budget.keep(values.numeric(self.do(operand)))
        if sign in "~!":
            return ~logical(numbers)
        return -numbers if sign == "-" else +numbers

    def _chain(self, first: Node, rest: list[tuple[str, Node | None]]) -> Any:
        value = self.do(first)
        for operator, operand in rest:
            self.budget.step()
            if operand is None:
                value = self.budget.keep(array(value)).T.copy()
            elif operator not in ("&&", "||"):
                value = functions.operate(operator, value, self.do(operand), self.budget)
            elif bool(single(logical(value))) == (operator == "||"):
                return scalar(operator == "||")
            else:
                value = scalar(bool(single(logical(self.do(operand)))))
        return value

    def _range(self, first: Node, rest: list[tuple[str, Node]]) -> Array:
        if len(rest) > 2:
            raise InputError("a range has too many parts. Write start:stop or start:step:stop.")
        start, *step, stop = (single(self.do(node)) for node in (first, *(n for _, n in rest)))
        return functions.progression(start, step[0] if step else 1.0, stop, self.budget)

    def _matrix(self, rows: list[list[Node]], is_cell: bool) -> Any:
        made = []
        for row in rows:
            entries = [self.budget.keep(self.do(entry)) for entry in row]
            if is_cell:
                entries = [values.boxed(self.shared(entry)) for entry in entries]
            made.append(values.joined(entries, 1, self.budget))
        widths = {
            row[0].at: value.shape[1]
            for row, value in zip(rows, made, strict=True)
            if isinstance(value, np.ndarray) and value.size
        }
        if len(counts := Counter(widths.values())) > 1:
            usual = counts.most_common(1)[0][0]
            self.at = next(at for at, width in widths.items() if width != usual)
            raise InputError(
                f"this row has {widths[self.at]} entries, but others in its table have {usual}. "
                "Give every row as many."
            )
        return values.joined(made, 0, self.budget)

    def _reference(self, name: str, steps: Steps) -> Any:
        if name in self.variables:
            value = self.variables[name]
        elif steps and steps[0][0] == "(":
            value, steps = self.call(name, steps[0][1]), steps[1:]
        else:
            value = self.call(name, [])
        for kind, detail in steps:
            if kind == ".":
                if not isinstance(value, dict) or detail not in value:
                    raise InputError(f"{name} has no field {detail} here. Set it first.")
                value = value[detail]
                continue
            value = values.indexed(value, self.indices(array(value), detail), self.budget)
            if kind == "{":
                if not values.is_cell(value) or value.size != 1:
                    raise InputError("{ } must pick one entry of a cell array. Use ( ) instead.")
                value = value[0, 0]
        return value

    def indices(self, matrix: Array, arguments: list[Node]) -> list[Any]:
        indices = []
        for axis, argument in enumerate(arguments):
            self.extents.append(matrix.shape[min(axis, 1)] if len(arguments) > 1 else matrix.size)
            indices.append(self.do(argument))
            self.extents.pop()
        return indices

    def call(self, name: str, arguments: list[Node]) -> Any:
        if name in self.counts and not arguments:
            return scalar(self.counts[name])
        if name == "exist" and all(map(_is_text, arguments)) and len(arguments) == 2:
            wanted, kind = (node.parts[0] for node in arguments)
            if kind == "var":
                return scalar(float(wanted in self.variables))
        if name not in functions.FUNCTIONS:
            is_constant = any(name in constants for constants in functions.ALL_CONSTANTS)
            near = suggestion(name, list(self.variables)[:1000])
            raise InputError(
                f"{name} is not defined. Add the line define_constants above it."
                if is_constant
                else f"{name} is neither a variable nor a function that a case may call.{near} "
                "Write out its values, or save the case with MATPOWER's savecase."
            )
        given = [self.do(argument) for argument in arguments]
        if any(value is ALL for value in given):
            raise InputError(f"{name} is a function, which takes no lone colon. Correct the name.")
        if name not in ("size", "numel", "length", "isempty", "isfield"):  # these look at no entry
            given = [self.budget.keep(value) for value in given]
        try:
            return functions.FUNCTIONS[name](self.budget, *given)
        except TypeError:
            if _accepts(functions.FUNCTIONS[name], 1 + len(given)):
                raise
            raise InputError(
                f"{name} is not read with {len(given)} arguments. Correct it."
            ) from None


def _is_text(node: Node) -> bool:
    return node.kind == "constant" and isinstance(node.parts[0], str)


def _accepts(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True
