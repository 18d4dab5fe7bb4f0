"""Bytes to text: UTF-8, UTF-16, Windows-1252 or GB18030.

The last two carry no mark, and many byte strings are valid in both. Statistical detectors guess wrong on a table with
three accented names, so each reading is tested for being writing at all, and where that does not settle it the
doubt is passed on, to be raised if a value that is used depends on it.
"""

import codecs
import re
from dataclasses import dataclass
from typing import Any

from capkit.core.errors import InputError
from capkit.core.files.values import Unreadable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    ("\ufeff".encode("gb18030"), "gb18030"),
)
_REMEDY = 'Save it as UTF-8 ("CSV UTF-8" in Excel)'
_SAMPLE = 2_000
_WORD = re.compile(r"([A-Za-z]{0,2})([^\x00-\x7f]+)(?=([A-Za-z]{0,2}))")
_WESTERN_LETTERS = re.compile("[À-ÖØ-öø-ÿŒœŠšŽž]+")
_WESTERN_SIGNS = re.compile("[\xa0–—‘’‚“”„«»…•·°ºª€§×´]")
_SIGN_ALONE = re.compile("[£¥©®™±²³µ¼½¾¿¡÷]")
# Chinese characters whose two bytes are valid UTF-8 turn into these seldom used letters.
_SELDOM_IN_UTF8 = re.compile("[\u0220-\u02af\u0370-\u0385\u03d0-\u03ff\u0460-\u048f\u04a0-\u05cf]")


@dataclass(frozen=True)
class Decoded:
    """`doubt`, unless empty, says why the characters beyond ASCII cannot be trusted."""

    text: str
    doubt: str = ""

    def trusted(self, field: Any) -> Any:
        """A value from the text, or else the error that it is if it is used."""
        if self.doubt and not str(field).isascii():
            return Unreadable(f'reads as "{str(field)[:40]}", but {self.doubt}.')
        return field


def decode(data: bytes, label: str, prefer_utf8: bool = False) -> Decoded:
    """With `prefer_utf8`, for formats whose standard it is, whatever is valid UTF-8 is beyond doubt."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked:
        text = _attempt(data, marked)
        if text is None:
            name = marked.removesuffix("-sig").upper()
            raise InputError(f"{label}: the file begins as {name}, but is cut short or damaged. {_REMEDY}.")
        decoded = Decoded(text.lstrip("\ufeff"))
    else:
        decoded = _unmarked(data, prefer_utf8)
    text = decoded.text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{label}: this is not a text file.")
    return Decoded(text, decoded.doubt)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _unmarked(data: bytes, prefer_utf8: bool) -> Decoded:
    utf8 = _attempt(data, "utf-8")
    if utf8 is not None and (prefer_utf8 or not _SELDOM_IN_UTF8.search(utf8)):
        return Decoded(utf8)
    chinese = _attempt(data, "gb18030")
    is_chinese = chinese is not None and _reads_as_chinese(chinese)
    if utf8 is not None:
        could_be_chinese = is_chinese and _attempt(data, "gb2312") is not None and max(utf8) < "\u0800"
        return Decoded(utf8, f"the file could be in UTF-8 or in GB18030. {_REMEDY}" if could_be_chinese else "")
    western = _attempt(data, "cp1252")
    is_western = western is not None and _reads_as_western(western)
    if western is not None and is_western:
        return Decoded(western, f"the file could be in Windows-1252 or in GB18030. {_REMEDY}" if is_chinese else "")
    if chinese is not None and is_chinese:
        return Decoded(chinese)
    doubt = f"the file does not read as UTF-8, UTF-16, Windows-1252 or GB18030. {_REMEDY}"
    return Decoded(data.decode("cp1252", errors="replace"), doubt)


def _attempt(data: bytes, codec: str) -> str | None:
    try:
        return data.decode(codec)
    except UnicodeDecodeError:
        return None


def _words(text: str) -> list[tuple[str, str, str]]:
    """Each distinct run of characters beyond ASCII, between the ASCII letters that touch it."""
    return list(dict.fromkeys(_WORD.findall(text)))[:_SAMPLE]


def _reads_as_western(text: str) -> bool:
    """Accents come in ones and twos, inside words, and a capital does not follow a small letter."""
    for before, run, after in _words(text):
        if _SIGN_ALONE.fullmatch(run) and not (before and after):
            continue
        pieces = _WESTERN_SIGNS.split(run)
        for index, piece in enumerate(pieces):
            if not piece:
                continue
            word = (before[-1:] if index == 0 else "") + piece + (after[:1] if index == len(pieces) - 1 else "")
            if not _WESTERN_LETTERS.fullmatch(piece) or len(piece) > 3:
                return False
            if len(piece) > 1 and (word == piece or (piece[0].islower() and piece[1].isupper())):
                return False
            if word == piece and len(run) > 1 and not re.search("[\xa0«»„“”’]", run):
                return False
    return True


def _reads_as_chinese(text: str) -> bool:
    """Most characters are in everyday use, and few stand alone inside a word of small Latin letters."""
    everyday = others = 0
    for before, run, after in _words(text):
        if len(run) == 1 and before[-1:].islower() and after[:1].islower():
            others += 1
            continue
        for character in run:
            code = character.encode("gb18030")
            # Rows 1 to 3 of GB 2312 are punctuation and numerals, and rows 16 to 55 its 3,755 commonest characters.
            if len(code) == 2 and code[1] >= 0xA1 and (0xA1 <= code[0] <= 0xA3 or 0xB0 <= code[0] <= 0xD7):
                everyday += 1
            else:
                others += 1
    return everyday >= others
