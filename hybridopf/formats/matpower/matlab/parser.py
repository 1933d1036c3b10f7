"""MATLAB source to a tree. What is outside the subset is refused with its line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.matlab.literals import read_numbers, read_texts
from hybridopf.formats.matpower.matlab.values import MAX_DEPTH, scalar
from hybridopf.formats.sheets.columns import shown

MAX_NODES = 300_000  # a row of plain numbers is one


class Node(NamedTuple):
    kind: str  # names the evaluator's method
    at: int  # position in the text
    parts: tuple[Any, ...]


class Program(NamedTuple):
    outputs: list[str] | None  # None: a script
    body: list[Node]


_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BETWEEN_STATEMENTS = re.compile(r"(?:[\s;,]++|\.\.\.[^\n]*+|[%#][^\n]*+)*+")
_BETWEEN_ROWS = re.compile(r"(?:[\s;]++|[%#][^\n]*+)*+")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*+")
_DECIMAL = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)"
_NUMBER = re.compile(rf"{_DECIMAL}(?:[eEdD][-+]?[0-9]++)?(?!\w)")
_ENTRY = rf"[-+]?{_DECIMAL}(?:[eE][-+]?[0-9]++)?"
_NUMBER_ROW = re.compile(
    rf"{_ENTRY}(?:(?:[^\S\n]*+,[^\S\n]*+|[^\S\n]++){_ENTRY}){{,999}}(?=[^\S\n]*+[;\n%\]])"
)
_TEXT = re.compile(r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\"""")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/]|[-+*/<>&|:]")
_POWER = re.compile(r"\.?[\^']")
_OUTPUTS = re.compile(r"\[((?:[\w\s,~]++|\.\.\.[^\n]*+)*+)\][ \t]*+=(?!=)")
_WEAKEST_FIRST = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_LEVELS = {sign: level for level, signs in enumerate(_WEAKEST_FIRST) for sign in signs.split()}
_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")
_CLOSERS = (*_ENDS, "else", "elseif", "function")
_JUMPS = ("return", "break", "continue")
# Calls that leave the variables alone. They are passed over, and their arguments with them.
_SILENT = {"disp", "display", "fdisp", "fprintf", "printf", "puts", "fputs", "fflush", "warning"}
_SILENT |= {"clc", "close", "format", "more", "tic", "toc", "narginchk", "nargoutchk"}
_EVALUATORS = ("eval", "evalc", "evalin", "assignin", "feval")
_COMMAND_WORDS = re.compile(r"""(?:[ \t]++(?:\w[\w:.-]*+|'[^'\n]*+'|"[^"\n]*+"))++""")


def at_line(text: str, position: int, cause: object) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"line {line}: {cause}")


def without_block_comments(text: str) -> str:
    """The text with the lines of each `%{ %}` block made into empty comments."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{" and not depth:
            pieces.append(text[start : mark.start()])
            start = mark.start()
        elif mark[1] == "}" and depth == 1:
            pieces.append("%\n" * text.count("\n", start, mark.end()) + "%")
            start = mark.end()
        depth = max(depth + (1 if mark[1] == "{" else -1), 0)
    if depth:
        raise at_line(text, start, "this block comment is never closed. End it with a line %}.")
    return "".join(pieces) + text[start:]


def _reaches_variables(call: Node) -> bool:
    """Whether an argument could change the case, so that passing over it would misread that."""
    pending: list[Any] = [call]
    while pending:
        part = pending.pop()
        if isinstance(part, Node) and part.kind == "reference" and part.parts[0] in _EVALUATORS:
            return True
        if isinstance(part, tuple | list):
            pending += part
    return False


class Parser:
    """Recursive descent on the text itself, since in a matrix the spaces carry meaning."""

    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.depth = self.nodes = 0
        self.in_matrix = False

    def program(self) -> Program:
        self.match(_BETWEEN_STATEMENTS)
        outputs = self.header() if self.word() == "function" else None
        body = self.block()
        if outputs is not None and self.word() in _ENDS:
            self.match(NAME)
            self.match(_BETWEEN_STATEMENTS)
        if self.at < len(self.text):
            raise self.unexpected()
        return Program(outputs, body)

    def header(self) -> list[str]:
        self.match(NAME)
        self.match(_BLANK)
        outputs = self.outputs()
        if outputs is None:
            outputs = [self.name()]
            self.expect("=")
        self.match(_BLANK)
        self.match(re.compile(r"[\w.-]+[ \t]*(?:\([\w \t,]*\))?"))  # the name plays no part
        self.end_of_statement()
        return outputs

    def outputs(self) -> list[str] | None:
        if not (names := self.match(_OUTPUTS)):
            return None
        return re.findall(r"\w+|~", re.sub(r"\.\.\..*", " ", names))

    def block(self) -> list[Node]:
        statements = []
        with self.nested(in_matrix=False):
            self.match(_BETWEEN_STATEMENTS)
            while self.at < len(self.text) and self.word() not in _CLOSERS:
                statements.append(self.statement())
                self.end_of_statement()
                self.match(_BETWEEN_STATEMENTS)
        return statements

    def statement(self) -> Node:
        at, word = self.at, self.word()
        if word in ("if", "for", "while"):
            return self.compound(word)
        if word in (*_JUMPS, "define_constants"):
            self.match(NAME)
            return self.node("jump" if word in _JUMPS else word, at, word)
        if word in ("clear", "clearvars"):
            names = self.match(re.compile(r"[\w \t]+")).split()[1:]
            return self.node("clear", at, names)
        if (outputs := self.outputs()) is not None:
            return self.node("unpack", at, outputs, self.expression())
        if word in _SILENT and (words := _COMMAND_WORDS.match(self.text, at + len(word))):
            self.at = words.end()  # as in: warning off
            return self.node("nothing", at)
        target = self.operand()
        if target.kind == "reference" and self.accept("="):
            return self.node("assign", at, *target.parts, self.expression())
        if word in _SILENT and not _reaches_variables(target):
            return self.node("nothing", at)
        if word in ("error", "assert") and [kind for kind, _ in target.parts[1]] == ["("]:
            return self.node(word, at, *target.parts[1][0][1])
        raise self.unexpected(at)

    def compound(self, word: str) -> Node:
        at = self.at
        self.match(NAME)
        if word == "for":
            bracketed = self.accept("(")
            parts: list[Any] = [self.name()]
            self.expect("=")
            parts.append(self.expression())
            if bracketed:
                self.expect(")")
            parts.append(self.block())
        else:
            parts = [(self.expression(), self.block())]
            while word == "if" and self.word() in ("elseif", "else"):
                is_last = self.match(NAME) == "else"
                always = self.node("constant", self.at, scalar(True))
                parts.append((always if is_last else self.expression(), self.block()))
                if is_last:
                    break
        if self.word() not in _ENDS:
            raise at_line(self.text, at, f"this {word} has no end. Add one.")
        self.match(NAME)
        return self.node(word, at, *parts)

    def expression(self, lowest: int = 0) -> Node:
        left = self.unary()
        while (level := _LEVELS.get(self.operator(), -1)) >= lowest:
            # A flat chain keeps a long sum from becoming a deep tree.
            chain = []
            while _LEVELS.get(self.operator()) == level:
                self.match(_BLANK)
                chain.append((self.match(_OPERATOR), self.expression(level + 1)))
            left = self.node("range" if chain[0][0] == ":" else "chain", left.at, left, chain)
        return left

    def operator(self) -> str:
        """The binary operator that comes next. In a matrix, `a -b` has none."""
        start = self.after_blank()
        found = _OPERATOR.match(self.text, start)
        if not found:
            return ""
        is_sign = found[0] in "+-" and start > self.at and self.in_matrix
        if is_sign and self.after_blank(found.end()) == found.end():
            return ""
        return found[0]

    def unary(self, is_exponent: bool = False) -> Node:
        self.match(_BLANK)
        at, sign = self.at, self.text[self.at : self.at + 1]
        if sign in ("+", "-", "~", "!"):
            if sign in "+-" and sign in (self.text[at - 1], self.text[at + 1 : at + 2]):
                raise self.unexpected()  # MATLAB and Octave disagree on -- and ++
            self.at += 1
            with self.nested(self.in_matrix):
                return self.node("sign", at, sign, self.unary(is_exponent))
        base, chain = self.operand(), []
        while not is_exponent and (found := _POWER.match(self.text, self.after_blank())):
            is_transpose = found[0].endswith("'")
            if is_transpose and found.start() > self.at and self.in_matrix:
                break
            self.at = found.end()
            self.node("operator", at)
            chain.append((found[0], None if is_transpose else self.unary(is_exponent=True)))
        return self.node("chain", at, base, chain) if chain else base

    def operand(self) -> Node:
        at = self.at
        if number := self.match(_NUMBER):
            return self.node("constant", at, scalar(float(number.lower().replace("d", "e"))))
        if text := self.match(_TEXT):
            return self.node("constant", at, text[1:-1].replace(text[0] * 2, text[0]))
        if self.accept("("):
            with self.nested(in_matrix=False):
                inner = self.expression()
                self.expect(")")
            return inner
        if self.accept("["):
            return self.matrix("]")
        if self.accept("{"):
            return self.matrix("}")
        name = self.name()
        return self.node("end", at) if name == "end" else self.reference(name, at)

    def reference(self, name: str, at: int) -> Node:
        """A name with its fields and indices. Only its value tells a variable from a function."""
        steps: list[tuple[str, Any]] = []
        while not (self.in_matrix and self.after_blank() > self.at):
            if self.text.startswith(".", self.at) and NAME.match(self.text, self.at + 1):
                self.at += 1
                steps.append((".", self.name()))
            elif self.accept("("):
                steps.append(("(", self.arguments(")")))
            elif self.accept("{"):
                steps.append(("{", self.arguments("}")))
            else:
                break
            self.check_depth(len(steps))
        return self.node("reference", at, name, steps)

    def arguments(self, closer: str) -> list[Node]:
        arguments: list[Node] = []
        with self.nested(in_matrix=False):
            while not self.accept(closer):
                if arguments:
                    self.expect(",")
                is_colon = self.accept(":")
                arguments.append(self.node("colon", self.at) if is_colon else self.expression())
        return arguments

    def matrix(self, closer: str) -> Node:
        at, is_cell = self.at - 1, closer == "}"
        if plain := (read_texts if is_cell else read_numbers)(self.text, self.at):
            value, self.at = plain
            return self.node("constant", at, value)
        rows = []
        with self.nested(in_matrix=True):
            self.match(_BETWEEN_ROWS)
            while not self.accept(closer):
                if self.at == len(self.text):
                    cause = "this table is never closed, as if the file were cut off. Complete it."
                    raise at_line(self.text, at, cause)
                if row := self.row(closer):
                    rows.append(row)
                self.match(_BETWEEN_ROWS)
        return self.node("matrix", at, rows, is_cell)

    def row(self, closer: str) -> list[Node]:
        at = self.at
        if closer == "]" and (numbers := self.match(_NUMBER_ROW)):
            values = np.array([numbers.replace(",", " ").split()], float)
            return [self.node("constant", at, values)]
        entries: list[Node] = []
        while True:
            start = self.after_blank()
            if self.text[start : start + 1] in (";", "\n", closer, ""):
                break
            is_separated = start != self.at or self.text[start - 1] == ","
            if entries and not is_separated:
                raise self.unexpected()
            entries.append(self.expression())
            self.accept(",")
        self.match(_BLANK)
        return entries

    def node(self, kind: str, at: int, *parts: Any) -> Node:
        self.nodes += 1
        if self.nodes > MAX_NODES:
            cause = f"the code has more than {MAX_NODES:,} terms. Write tables as plain numbers."
            raise at_line(self.text, at, cause)
        return Node(kind, at, parts)

    @contextmanager
    def nested(self, in_matrix: bool) -> Iterator[None]:
        outer, self.in_matrix = self.in_matrix, in_matrix
        self.depth += 1
        self.check_depth(self.depth)
        yield
        self.depth -= 1
        self.in_matrix = outer

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            cause = f"the code is nested more than {MAX_DEPTH} deep. Simplify it."
            raise at_line(self.text, self.at, cause)

    def match(self, pattern: re.Pattern[str]) -> str:
        if not (found := pattern.match(self.text, self.at)):
            return ""
        self.at = found.end()
        return found[0]

    def after_blank(self, start: int | None = None) -> int:
        blank = _BLANK.match(self.text, self.at if start is None else start)
        assert blank  # it matches nothing, too
        return blank.end()

    def word(self) -> str:
        found = NAME.match(self.text, self.at)
        return found[0] if found else ""

    def name(self) -> str:
        self.match(_BLANK)
        if not (name := self.match(NAME)):
            raise self.unexpected()
        if len(name) > 63:
            raise at_line(self.text, self.at, "a name has more than 63 characters. Shorten it.")
        return name

    def accept(self, mark: str) -> bool:
        start = self.after_blank()
        if found := self.text.startswith(mark, start):
            self.at = start + len(mark)
        return found

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self.unexpected()

    def end_of_statement(self) -> None:
        self.match(_BLANK)
        if self.text[self.at : self.at + 1] not in ";,\n" and self.word() not in _ENDS:
            raise self.unexpected()

    def unexpected(self, at: int | None = None) -> InputError:
        at = self.after_blank(at)
        rest = self.text[at : at + 80].partition("\n")[0].strip()
        if not rest:
            return at_line(self.text, at, "the statement breaks off. Complete it.")
        cause = (
            f"cannot read {shown(rest)}. A case may hold assignments, if, for and while. "
            "Correct the line, or save the case as plain tables with MATPOWER's savecase."
        )
        return at_line(self.text, at, cause)
