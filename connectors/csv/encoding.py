"""Finds a text file's encoding, or says why it cannot be known."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import BinaryIO, NamedTuple

from connectors.csv import codepages
from syncd.connector import SourceError

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CHUNK = 1 << 20
_WORD = re.compile(rb"[A-Za-z\x80-\xff]{1,80}")
_ENOUGH_WORDS = 1000
_ENOUGH_LINES = 50_000
_OTHER_SCRIPTS = ["cp932", "gb18030", "cp949", "cp950", "cp1255", "cp1256", "cp874", "koi8_r", "cp866"]
# For each: the standard that it extends, and the first bytes there of the kana, hangul and commoner ideographs.
_IN_DAILY_USE = {
    "cp932": ("shift_jis", range(0x81, 0xA0)),
    "cp949": ("euc_kr", range(0xB0, 0xC9)),
    "gb18030": ("gb2312", range(0xB0, 0xD8)),
    "cp950": ("big5", range(0xA4, 0xC7)),
}
# A final é, à or ß after a letter ends a Western name; as UTF-8 it would start another script there.
_WESTERN_END = re.compile(rb"[A-Za-z][\xdf\xe0\xe3-\xee\xf1-\xf4]")


def find_encoding(file: BinaryIO, name: str, setting: str | None) -> str:
    """An encoding in which the whole file is valid."""
    start = file.read(512)
    known = _marked(start) or (setting if setting and not _is_code_page(setting) else None)
    if known is None:
        if start.count(0) > len(start) // 20 and b"\n" not in start[: start.index(0)]:
            raise SourceError(f"{name} is neither text nor a spreadsheet. Save it as CSV or .xlsx.")
        # Text in a code page is never valid UTF-8, so an export that turns to UTF-8 outlives its setting.
        if (fault := _first_fault(file, "utf-8")) is None:
            return "utf-8"
        known = setting or _code_page(file, name, fault)
    if fault := _first_fault(file, known):
        raise _invalid(name, known, fault)
    return known


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) <= len(start) // 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_code_page(encoding: str) -> bool:
    return not encoding.startswith("utf") and len(bytes(range(256)).decode(encoding, "replace")) == 256


class _Fault(NamedTuple):
    """The first bytes that an encoding cannot decode."""

    line: int
    at_end: bool
    after_valid_text: bool
    """Whether characters beyond ASCII came before it."""


def _first_fault(file: BinaryIO, encoding: str) -> _Fault | None:
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    returns = feeds = 0
    plain = True
    while True:
        chunk = file.read(_CHUNK)
        failed = False
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            text, failed = error.object[: error.start].decode(encoding, "ignore"), True
        except UnicodeError:
            text, failed = "", True
        returns, feeds = returns + text.count("\r"), feeds + text.count("\n")
        plain = plain and text.isascii()
        if failed:
            return _Fault(max(returns, feeds) + 1, not chunk, not plain)
        if not chunk:
            return None


def _invalid(name: str, encoding: str, fault: _Fault) -> SourceError:
    if fault.at_end:
        return SourceError(
            f"{name} is cut short: line {fault.line} ends in the middle of a character. Export it again."
        )
    return SourceError(
        f"{name} line {fault.line} is not valid {encoding}. Retype the damaged text and save the file as "
        "UTF-8, or, if the whole file is in another encoding, name that with `encoding` beside `path`."
    )


def _code_page(file: BinaryIO, name: str, fault: _Fault) -> str:
    if fault.at_end:
        file.seek(max(file.seek(0, 2) - 2, 0))
        if fault.after_valid_text or not _WESTERN_END.fullmatch(file.read()):
            raise _invalid(name, "utf-8", fault)
    words = _accented_words(file)
    in_utf8 = [word for word in words if "\ufffd" not in word.decode(errors="replace")]
    # Some words of a double-byte encoding are valid UTF-8 by chance, but none with a Latin accent is.
    if len(in_utf8) * 2 > len(words) or any(re.search(rb"[A-Za-z]\xc3|\xc3.[a-z]", word) for word in in_utf8):
        raise SourceError(
            f"{name} mixes encodings: it is partly UTF-8, but line {fault.line} has text that is not. "
            "Retype that line's accented letters, or export the file again as UTF-8."
        )
    if code_page := codepages.settled(words):
        return code_page
    raise _in_east_asian_script(file, name) or _ambiguous(name, words)


def _lines(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    for chunk in iter(partial(file.read, _CHUNK), b""):
        yield from (chunk + file.readline(_CHUNK)).splitlines()


def _accented_words(file: BinaryIO) -> dict[bytes, int]:
    """The first words with bytes beyond ASCII, each with its line."""
    words: dict[bytes, int] = {}
    lines = ((number, line) for number, line in enumerate(_lines(file), 1) if not line.isascii())
    for seen, (number, line) in enumerate(lines):
        for word in _WORD.findall(line):
            if not word.isascii():
                words.setdefault(word, number)
            if len(words) >= _ENOUGH_WORDS or (words and seen >= _ENOUGH_LINES):
                return words
    return words


def _in_east_asian_script(file: BinaryIO, name: str) -> SourceError | None:
    """Their second bytes may be any sign, so these are judged by whole lines."""
    lines = ((number, line) for number, line in enumerate(_lines(file), 1) if not line.isascii())
    sample = list(islice(lines, _ENOUGH_WORDS))
    shares = {page: _share_in_daily_use(b"\n".join(line for _, line in sample), page) for page in _IN_DAILY_USE}
    if not (pages := sorted((page for page, share in shares.items() if share > 0.8), key=lambda page: -shares[page])):
        return None
    number, line = sample[0]
    readings = {page: line.decode(page, "replace") for page in (*pages, codepages.WESTERN)}
    words = {page: re.findall(r"[^\0-\x7f]{1,12}", text)[0] for page, text in readings.items()}
    return _unsettled(name, number, words)


def _share_in_daily_use(data: bytes, code_page: str) -> float:
    try:
        text = data.decode(code_page)
    except UnicodeError:
        return 0
    # An accent and the letter after it can be one such character, but then stand among Latin letters.
    characters = re.findall(r"([A-Za-z]?)([^\0-\x7f])(?=([A-Za-z]?))", text)
    encoding, first_bytes = _IN_DAILY_USE[code_page]
    codes = (character.encode(encoding, "ignore") for before, character, after in characters if not before + after)
    return sum(len(code) == 2 and code[0] in first_bytes for code in codes) / max(1, len(characters))


def _unsettled(name: str, line: int, readings: dict[str, str]) -> SourceError:
    told = ", ".join(f"{word!r} in {page}" for page, word in readings.items())
    return SourceError(
        f"{name} is not UTF-8, and syncd cannot tell which encoding it has: line {line} reads {told}. Name the right "
        f"one beside `key`, as in `encoding: {next(iter(readings))}`, or save the file as UTF-8."
    )


def _ambiguous(name: str, words: dict[bytes, int]) -> SourceError:
    from charset_normalizer import from_bytes  # slow to import, and needed for this message only

    counts = codepages.ranked(words)
    candidates = [page for page, count in counts.items() if count * 2 <= len(words)][:3]
    if not candidates:
        matches = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS, threshold=1)
        candidates = [match.encoding for match in matches][:4]
    candidates = list(dict.fromkeys([*candidates, codepages.WESTERN]))
    word = max(words, key=lambda word: len({word.decode(page, "replace") for page in candidates}))
    return _unsettled(name, words[word], {page: word.decode(page, "replace") for page in candidates})
