"""A note as data. It is its own text too, since that is what callers have always been given."""


class Note(str):
    kind: str  # what code goes by; it never reads the text
    elements: tuple[str, ...]  # those that it is about, in the user's terms

    @staticmethod
    def of(kind: str, text: str, *elements: str) -> "Note":
        note = Note(text)
        note.kind, note.elements = kind, elements
        return note


def kind_of(note: str) -> str:
    """Plain text, such as a reader's remark on a file, is a kind of its own."""
    return note.kind if isinstance(note, Note) else note
