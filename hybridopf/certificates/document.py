"""A certificate as strict JSON: its version, its digest, and members of a checked type."""

import hashlib
import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.errors import InputError
from hybridopf.formats.files import decode
from hybridopf.formats.json_text import parse_json
from hybridopf.formats.sheets.columns import shown

SCHEMA, VERSION = "hybridopf-certificate", 1
REMEDY = "Write it again with solve --certificate."
_MEMBERS = ("schema", "version", "digest", "case", "claims", "problem", "assumed", "point", "proof")
_DEEPEST = 8


@dataclass(frozen=True)
class Member:
    """A value in the file, which is refused by its path unless it has the type that is asked."""

    value: Any
    path: str = ""

    def refusal(self, fault: str) -> InputError:
        return InputError(f"{self.path or 'it'} {fault}. {REMEDY}")

    def of_type(self, kinds: tuple[type, ...], wanted: str) -> Any:
        if type(self.value) not in kinds:
            raise self.refusal(f"is {shown(self.value)}, and must be {wanted}")
        return self.value

    def members(self) -> dict[str, "Member"]:
        start = f"{self.path}." if self.path else ""
        found = self.of_type((dict,), "an object")
        return {key: Member(value, start + key[:60]) for key, value in found.items()}

    def exactly(self, keys: Collection[str]) -> dict[str, "Member"]:
        found = self.members()
        if missing := [key for key in keys if key not in found]:
            raise self.refusal(f"has no {missing[0]!r}")
        if unknown := [key for key in found if key not in keys]:
            raise self.refusal(f"has the unknown key {shown(unknown[0])}")
        return found

    def items(self) -> list["Member"]:
        found = self.of_type((list,), "a list")
        return [Member(value, f"{self.path}[{k}]") for k, value in enumerate(found)]

    def choice(self, known: Collection[str]) -> Any:
        if self.of_type((str,), "text") not in known:
            raise self.refusal(f"is {shown(self.value)}, and must be one of {', '.join(known)}")
        return self.value

    def whole(self) -> int:
        return self.of_type((int,), "a whole number")

    def number(self) -> float:
        if not math.isfinite(self.of_type((int, float), "a number")):
            raise self.refusal("is not a finite number")
        return float(self.value)

    def numbers(self, size: int | None = None) -> Floats:
        if not _is_numbers(self.of_type((list,), "a list of numbers")):
            raise self.refusal("holds something other than numbers")
        if size is not None and len(self.value) != size:
            raise self.refusal(f"has {len(self.value):,} numbers, and needs {size:,}")
        if not np.isfinite(values := np.array(self.value, float)).all():
            raise self.refusal("holds a number that is not finite")
        return values


def document_bytes(content: dict[str, Any]) -> bytes:
    """With one member to a line, and the claims near the top."""
    head = {"schema": SCHEMA, "version": VERSION}
    whole = head | {"digest": digest_of(head | content)} | content
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in whole.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_document(data: bytes) -> tuple[dict[str, Member], bool]:
    """The members, and whether they are still what the digest was made of."""
    text = decode(data)
    try:
        found = parse_json(text)
    except InputError as error:
        cause = str(error).partition(". ")[0]
        raise InputError(f"it is cut short, damaged or no certificate: {cause}. {REMEDY}") from None
    if not isinstance(found, dict) or found.get("schema") != SCHEMA:
        raise InputError(
            "this is no certificate. Give the case first, and then the file that "
            "solve --certificate wrote."
        )
    version = Member(found.get("version"), "version")
    if version.whole() > VERSION:
        raise InputError(f"it has version {version.value}. Upgrade hybridopf to read it.")
    if version.value < 1:
        raise version.refusal(f"is {version.value}, which no release has written")
    members = Member(found).exactly(_MEMBERS)
    return members, members["digest"].of_type((str,), "text") == digest_of(found)


def digest_of(document: dict[str, Any]) -> str:
    """Of the values, so that a tool may lay the text out anew or sort its keys."""
    digest = hashlib.sha256()

    def add(value: Any, depth: int) -> None:
        if depth > _DEEPEST:
            raise InputError(f"it is nested deeper than any certificate. {REMEDY}")
        if isinstance(value, dict):
            digest.update(b"{%d:" % len(value))
            for key in sorted(value):
                add(key, depth + 1)
                add(value[key], depth + 1)
        elif isinstance(value, list):
            digest.update(b"[%d:" % len(value))
            if _is_numbers(value):
                digest.update(b"#" + (np.array(value, float) + 0.0).astype("<f8").tobytes())
            else:
                for item in value:
                    add(item, depth + 1)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            digest.update(b"#" + np.array(value + 0.0, "<f8").tobytes())
        else:
            digest.update(json.dumps(value).encode())

    add({key: value for key, value in document.items() if key != "digest"}, 0)
    return digest.hexdigest()


def _is_numbers(values: list[Any]) -> bool:
    return set(map(type, values)) <= {int, float}
