"""The elements to take out: groups by name, or `@FILE` with an outage on each line."""

import re

from hybridopf.errors import InputError
from hybridopf.formats.files import decode, read_bytes
from hybridopf.formats.sheets.columns import printable, suggestion
from hybridopf.formats.study_files.change_tables import is_change_table, read_change_table
from hybridopf.formats.study_files.con_files import is_contingency_file, read_contingencies
from hybridopf.formats.study_files.scenario_columns import names_remarks
from hybridopf.grid.outages.listing import GROUPS, KINDS
from hybridopf.grid.outages.names import Element, Listed, Selection

VERSIONS = ("1", "2")  # the second has outages of several elements
_LABELS = ("contingency", "outage", "name")
_ELEMENT = re.compile(r"([a-z][a-z_ -]*+)[\s,;:]*+(\d{1,15})(?:\.0*)?")
_HEADER = re.compile(r"kind[\s,;]+row|sep=.?")
_SEPARATOR = re.compile(r"[,;\t]")


def read_selection(items: list[str]) -> Selection:
    """Each item is `@FILE`, or groups and elements with commas between them."""
    groups, named = list[str](), list[Listed]()
    for item in (item.strip() for item in items):
        if item.startswith("@"):
            named += _read_file(item[1:])
            continue
        for word in filter(None, (word.strip() for word in re.split("[,;]", item.lower()))):
            if word.split() and set(word.split()) <= set(GROUPS):
                groups += word.split()
            elif re.search(r"\d", word):
                named.append(_listed(word, "--outages"))
            else:
                raise InputError(
                    f"--outages: there is no group {printable(word[:40])!r}."
                    f"{suggestion(word, GROUPS)} Use {', '.join(GROUPS)} or @FILE."
                )
    if not groups and not named:
        raise InputError(f"--outages names nothing. Use {', '.join(GROUPS)} or @FILE.")
    return Selection(tuple(dict.fromkeys(groups)), tuple(dict.fromkeys(named)))


def _read_file(path: str) -> list[Listed]:
    text = decode(read_bytes(path))
    if is_change_table(text):
        return read_change_table(text, path)
    return (read_contingencies if is_contingency_file(text) else _read_list)(text, path)


def _read_list(content: str, path: str) -> list[Listed]:
    """In a table, the rows of one label are one outage."""
    found, columns, label_column = dict[str | int, Listed](), list[int](), None
    for number, line in enumerate(content.splitlines(), 1):
        line = line.partition("#")[0]
        text = re.sub("[\"']", "", line.lower()).strip().strip(",;").strip()
        if version := re.fullmatch(r"version\s*=\s*(.*)", text):
            if version[1] not in VERSIONS:
                raise InputError(f"{path} is from a newer hybridopf. Upgrade to read it.")
        elif text and not _HEADER.fullmatch(text):
            cells, label = _cells(line), ""
            if header := _header([cell.lower() for cell in cells]):
                columns, label_column = header
                continue
            if columns and len(cells) > max(columns):
                text = " ".join(cells[column] for column in columns).lower()
                if label_column is not None and len(cells) > label_column:
                    label = printable(cells[label_column])
            new, known = _listed(text, f"{path}, line {number}"), found.get(label, Listed((), ()))
            both = known.elements + new.elements, known.places + new.places
            found[label or number] = Listed(*both, label)
    return list(found.values())


def _cells(line: str) -> list[str]:
    """A separator within quotes can only be part of a remark, so it may go."""
    pieces = line.split('"')
    pieces[1::2] = [_SEPARATOR.sub(" ", piece) for piece in pieces[1::2]]
    return [cell.strip(" '") for cell in _SEPARATOR.split("".join(pieces))]


def _header(cells: list[str]) -> tuple[list[int], int | None] | None:
    """The columns of kind and row, and that of the labels, if it has nothing else but remarks."""
    label = next((k for k, cell in enumerate(cells) if cell in _LABELS), None)
    others = (cell for k, cell in enumerate(cells) if cell and k != label)
    if sorted(cell for cell in others if not names_remarks(cell)) != ["kind", "row"]:
        return None
    return [cells.index("kind"), cells.index("row")], label


def _listed(text: str, place: str) -> Listed:
    elements = tuple(_element(part.strip(), place) for part in text.split("+"))
    return Listed(elements, (place,) * len(elements))


def _element(text: str, where: str) -> Element:
    match = _ELEMENT.fullmatch(text)
    kind = re.sub("[ -]", "_", match[1].rstrip()) if match else ""
    if not match or kind not in KINDS:
        raise InputError(
            printable(f"{where}: {text[:40]!r} is not a kind and a row, such as line 7. ")
            + f"The kinds are {', '.join(KINDS)}."
        )
    return kind, int(match[2])
