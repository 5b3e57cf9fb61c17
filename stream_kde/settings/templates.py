"""Templates for streams' names, such as "{tags.host}.{name}", and the paths that are not in a record's value."""

import re
from typing import NamedTuple

TOPIC, KEY, HEADER = "$topic", "$key", "$header."
_PIECE = re.compile(r"(?P<text>[^{}]+)|(?P<brace>\{\{|\}\})|\{(?P<path>[^{}]*)\}|.", re.DOTALL)
_EXAMPLE = '"{tags.host}.{name}"'


class Template(NamedTuple):
    """There is one more text than there are paths. They take turns, and a text may be empty."""

    texts: tuple[str, ...]
    paths: tuple[str, ...]

    @classmethod
    def parse(cls, written: str) -> "Template | None":
        """None for a plain path, which has no braces. A doubled brace stands for itself."""
        if "{" not in written and "}" not in written:
            return None
        texts: list[list[str]] = [[]]
        paths = []
        for piece in _PIECE.finditer(written):
            if piece["text"] or piece["brace"]:
                texts[-1].append(piece["text"] or piece["brace"][0])
            elif path := (piece["path"] or "").strip():
                if path.startswith("$") and not is_about_record(path):
                    raise ValueError(f"has {{{path}}}, which is not {{{TOPIC}}}, {{{KEY}}} or {{{HEADER}NAME}}")
                paths.append(path)
                texts.append([])
            else:
                raise ValueError(
                    f"has a stray {piece[0]!r} at character {piece.start() + 1}. A template is like {_EXAMPLE}"
                )
        return cls(tuple(map("".join, texts)), tuple(paths))

    def filled(self, parts: list[str]) -> str:
        """A part is never looked at again, so braces in it stay as they are."""
        return "".join(text + part for text, part in zip(self.texts, [*parts, ""], strict=True))


def is_about_record(path: str) -> bool:
    return path in (TOPIC, KEY) or (path.startswith(HEADER) and path != HEADER)
