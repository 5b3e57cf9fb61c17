"""Passwords that stay out of logs, reprs and error messages."""

from pathlib import Path

from stream_kde.errors import UserError


class Secret:
    """A text that shows only to code that asks for it by name."""

    __slots__ = ("_text",)

    def __init__(self, text: str) -> None:
        self._text = text

    @classmethod
    def read(cls, path: str, setting: str) -> "Secret":
        """The secret in a file, less the line end that editors and `echo` add."""
        # The path is not quoted, since people do put the password itself there.
        try:
            return cls(Path(path).expanduser().read_text(encoding="utf-8-sig").rstrip("\r\n"))
        except OSError as error:
            raise UserError(f"cannot read the file that {setting} names: {error.strerror}") from None
        except UnicodeError:
            raise UserError(f"the file that {setting} names is not UTF-8 text") from None

    def reveal(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return "<secret>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Secret) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)
