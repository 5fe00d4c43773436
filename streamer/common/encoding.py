"""Which encoding a text file is in."""

import codecs
import re
from typing import NamedTuple

from countcast.streamer.common.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "mac_roman")
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030")
_COMMON_SIGNS = frozenset("\xa0€£°–—‘’“”…µ©®×·")  # noqa: RUF001
_JOINERS = frozenset("\xa0’–—")  # noqa: RUF001
_BLOCK_BYTES = 1 << 20


class Encoding(NamedTuple):
    name: str
    guessed: bool = False


def detect_encoding(data: bytes, source: str, cure: str, given: str | None = None) -> Encoding:
    """An encoding in which all of `data` is valid. A byte-order mark outranks `given`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or given or _unmarked_utf16(data[:4096]) or "utf-8"
    line = _first_bad_line(data, name)
    if line is None:
        return Encoding(name)
    if name == "utf-8" and not given:
        page = _code_page(data)
        if page and _first_bad_line(data, page) is None:
            return Encoding(page, guessed=True)
    raise UserError(f"{source}:{line}: the text is not valid {name.removesuffix('-sig')}; {cure}")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_bad_line(data: bytes, name: str) -> int | None:
    try:
        decoder = codecs.getincrementaldecoder(name)()
        b"a".decode(name, "ignore")  # Refuses codecs that are not for text, such as zlib.
    except LookupError:
        raise UserError(f"--encoding: {name!r} is not known; try utf-8 or cp1252") from None
    line = 1
    for start in range(0, len(data), _BLOCK_BYTES):
        stop = start + _BLOCK_BYTES
        try:
            line += decoder.decode(data[start:stop], final=stop >= len(data)).count("\n")
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
    return None


def _code_page(data: bytes) -> str | None:
    """The likeliest legacy code page, judged by the words that are not ASCII."""
    start = re.search(rb"[\x80-\xff]", data)
    offset = max(start.start() - 40, 0) if start else 0
    tokens = re.findall(rb"[^\x00-\x3f]+", data[offset : offset + _BLOCK_BYTES])
    words = [word for word in dict.fromkeys(tokens) if not word.isascii()][:500]
    if 2 * sum(_first_bad_line(word, "utf-8") is None for word in words) >= len(words):
        return None  # Damaged UTF-8, or two files joined: any one code page would garble it.
    for page in _LATIN_PAGES:
        if all(_reads_as_latin(word.decode(page, "replace")) for word in words):
            return page
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=[*_LATIN_PAGES, *_OTHER_PAGES]).best()
    if best and best.encoding in ("cp949", "gb18030") and not best.coherence:
        # Korean and Chinese share their bytes, and a few names are too little to tell them apart.
        cores = {"cp949": "euc_kr", "gb18030": "gb2312"}
        fits = [page for page, core in cores.items() if not _first_bad_line(b" ".join(words), core)]
        return fits[0] if len(fits) == 1 else None
    return best.encoding if best else None


def _reads_as_latin(word: str) -> bool:
    """Accents stand among plain letters, and do not put a capital inside a word."""
    if re.search(r"[^\x00-\x7f]{4}", word) or (len(word) > 2 and not re.search("[A-Za-z]", word)):
        return False
    return all(
        letter.isascii()
        or (letter.isalpha() and not (letter.isupper() and before.islower()))
        or (
            letter in _COMMON_SIGNS
            and (letter in _JOINERS or not before.isalpha() or not after.isalpha())
        )
        for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False)
    )
