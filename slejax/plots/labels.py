"""The texts that name curves: plain, or with mathematics between dollar signs."""

import re
from collections.abc import Callable
from typing import NamedTuple

_FORMULA = r"(?<!\\)\$(?:\\.|[^$\\])+\$"
_SYMBOL = r"\\[A-Za-z]+"


def plain(text: str) -> str:
    """Text that Matplotlib shows as it is, never as mathematics."""
    return text.replace("$", r"\$")


class Label(NamedTuple):
    """A precoder's name in a figure or a table."""

    text: str
    has_math: bool = False

    def written(self, escape: Callable[[str], str]) -> str:
        """The text with all but its formulas escaped."""
        if not self.has_math:
            return escape(self.text)
        parts = re.split(f"({_FORMULA})", self.text)
        parts[::2] = [escape(each.replace(r"\$", "$")) for each in parts[::2]]
        return "".join(parts)

    def lines(self, width: int) -> list["Label"]:
        """Broken at spaces into lines of about that many characters. A formula is never broken."""
        formula = f"{_FORMULA}|" if self.has_math else ""
        lines = [""]
        for space, word in re.findall(rf"(\s*)((?:{formula}\\\$|\S){{1,{width}}})", self.text):
            joined = lines[-1] + space + word
            shown = re.sub(r"[$^_{}]", "", re.sub(_SYMBOL, "x", joined)) if formula else joined
            if lines[-1] and ("\n" in space or len(shown) > width):
                lines.append(word)
            else:
                lines[-1] = joined
        return [self._replace(text=line) for line in lines]


def wrapped(text: str, width: int) -> str:
    """A text as Matplotlib takes it, in lines of about that many characters."""
    return "\n".join(line.text for line in Label(text, has_math=True).lines(width))


def check_math(name: str, text: str) -> None:
    """Raise unless the dollar signs of `text` come in pairs."""
    if "$" in re.sub(rf"{_FORMULA}|\\\$", "", text):
        raise ValueError(f"{name} has a lone $ in {text!r}. Write \\$ for a dollar sign.")
    if re.search("[\a\b\f\r\t\v]", text):
        raise ValueError(f"{name} has a control character in {text!r}. Write it as r'...'.")
