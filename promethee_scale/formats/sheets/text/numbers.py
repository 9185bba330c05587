"""Numbers as people write them, a whole column of cells at a time."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.table.arrays import to_numpy

CURRENCY_CODES = r"EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|kr\.?|Fr\.|zł|Kč"
_CURRENCY = rf"(?:[A-Z]{{0,3}}\p{{Sc}}|{CURRENCY_CODES})"
DIGITS = b"0123456789+-"


def _grammar(decimal: str) -> str:
    point, other = re.escape(decimal), re.escape("," if decimal == "." else ".")
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (other, " ", "'"))
    lakhs = rf"[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}" if decimal == "." else r"\d"
    return rf"^[+-]?(?:(?:\d+|{groups}|{lakhs})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d{{1,4}})?%?$"


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}
_REWRITES = (
    (r"[−–]", "-"),
    (r"[\p{Zs}]+", " "),
    ("’", "'"),
    (rf"^(?:{_CURRENCY} ?-|- ?{_CURRENCY})$", "0"),  # An accountant's zero.
    (r"(\d[.,])--?( |$)", r"\10\2"),  # A whole price: 12,-
    (r"^\((.*)\)$", r"-\1"),
    (rf"^([+-]?) ?{_CURRENCY} ?", r"\1"),
    (rf" ?{_CURRENCY}$", ""),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d.,' ]*\d)-$", r"-\1"),
    (r"^([+-]) ", r"\1"),
    (r"^% ?(.*)$", r"\1%"),
    (" %$", "%"),
)


def uses_only(cells: pa.Array, alphabet: bytes) -> bool:
    data = cells.buffers()[2]
    return data is None or not data.to_pybytes().translate(None, alphabet)


def bare(cells: pa.Array) -> pa.Array:
    """Cells without their currency, and with one spelling of the sign and of spaces."""
    plain = uses_only(cells, DIGITS + b".,eE%")
    for pattern, replacement in _REWRITES:
        if (not plain or pattern.endswith(("-$", "|$)"))) and pc.any(pc.match_substring_regex(cells, pattern)).as_py():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def currencies(cells: pa.Array) -> pa.Array:
    return pc.extract_regex(cells, f"(?P<sign>{_CURRENCY})").flatten()[0]


def fits(bare_cells: pa.Array, decimal: str) -> pa.Array:
    return pc.match_substring_regex(bare_cells, _GRAMMARS[decimal])


def plain_floats(cells: pa.Array, decimal: str) -> pa.Array | None:
    """The quick way, for cells with nothing but digits, a sign, an exponent and the decimal mark."""
    if uses_only(cells, DIGITS + b"eE" + decimal.encode()):
        with suppress(pa.ArrowInvalid):
            return (pc.replace_substring(cells, ",", ".") if decimal == "," else cells).cast(pa.float64())
    return None


def parse(cells: pa.Array, decimal: str, kind: pa.DataType) -> pa.Array:
    """Cells that are known to fit the grammar, as floats or whole numbers."""
    if kind == pa.float64() and (floats := plain_floats(cells, decimal)) is not None:
        return floats
    if not uses_only(cells, b"0123456789"):
        cells = pc.utf8_ltrim(bare(cells), "+")
        for mark in ("," if decimal == "." else ".", " ", "'"):
            cells = pc.replace_substring(cells, mark, "")
        cells = pc.replace_substring(cells, decimal, ".")
        # As an exponent, a percentage is rounded once, just as the decimal that it stands for.
        if pc.any(pc.match_substring_regex(cells, "[eE].*%")).as_py():
            cells = pa.array([text and _lower_exponent(text) for text in cells.to_pylist()], pa.string())
        cells = pc.replace_substring(cells, "%", "e-2")
    return cells.cast(kind)


def as_far_as_possible(cells: pa.Array, decimal: str | None) -> np.ndarray:
    """Floats, with NaN for a cell that is no number. With no decimal mark given or proved, 1.234 is a thousand."""
    if (floats := plain_floats(cells, decimal or "")) is None:
        cells = bare(cells)
        fitting = {mark: fits(cells, mark) for mark in ".,"}
        proofs = {
            mark: pc.and_not(fitting[mark], fitting[other]).true_count for mark, other in zip(".,", ",.", strict=True)
        }
        if not decimal:
            has_comma = pc.match_substring(cells, ",").true_count
            decimal = max(proofs, key=proofs.__getitem__) if any(proofs.values()) else "." if has_comma else ","
        floats = parse(pc.if_else(fitting[decimal], cells, pa.nulls(len(cells), cells.type)), decimal, pa.float64())
    return np.where(to_numpy(floats.is_valid(), bool), to_numpy(floats, np.float64), np.nan)


def _lower_exponent(text: str) -> str:
    return re.sub(r"[eE](.*)%", lambda found: f"e{int(found[1]) - 2}", text)
