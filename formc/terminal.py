"""Let mathematics be printed where the output is not Unicode, as in a pipe on Windows."""

import codecs
import io
import sys
import unicodedata
from itertools import groupby

_HANDLER = "formc.spell"
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ᵀ", "₀₁₂₃₄₅₆₇₈₉₊₋ₜ"
_SPELLINGS = {
    # One character for one, which keeps SymPy's matrices, fractions and roots aligned. None gives
    # a quote, * or /, which could end a string or a comment in printed source code.
    **dict(zip("⎡⎢⎣⎤⎥⎦⎛⎜⎝⎞⎟⎠⎧⎨⎩⎪│─╱╲⋅·×−′ℯ¬", "[[[]]]((())){{{||-|\\ .x-'e~", strict=True)),
    "∫": "integral",
    "∇": "grad ",
    "∂": "d",
    "√": "sqrt",
    "Δ": "Laplace ",
    "Σ": "sum",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "∧": "and",
    "∨": "or",
    "⊗": "(x)",
    "↦": "->",
    "⟦": "[[",
    "⟧": "]]",
    "‖": "||",
    "…": "...",
    "±": "+-",
    "½": "1/2",
    "∞": "inf",
    "→": "->",
}


def spell_out_symbols() -> None:
    """Make stdout write what it cannot encode in ASCII, where it would otherwise raise an error."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or stream.closed:
        return
    raises = stream.errors in ("strict", "surrogateescape")
    if raises and not codecs.lookup(stream.encoding).name.startswith("utf"):
        codecs.register_error(_HANDLER, _spell)
        stream.reconfigure(errors=_HANDLER)


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end]
    if "\udc80" <= text[0] <= "\udcff":  # a byte of a file name, which goes out as it came in
        return bytes([ord(text[0]) - 0xDC00]), error.start + 1
    runs = groupby(text, lambda c: "^" if c in _RAISED else "_" if c in _LOWERED else "")
    return "".join(mark + "".join(map(_in_ascii, run)) for mark, run in runs), error.end


def _in_ascii(character: str) -> str:
    plain = unicodedata.normalize("NFKD", character)[0]  # without accents, and on the line
    for c in (character, plain):
        if c in _SPELLINGS or c.isascii() and (c.isalnum() or c in "+-"):
            return _SPELLINGS.get(c, c)
    words = unicodedata.name(plain, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return character.encode("ascii", "backslashreplace").decode()
