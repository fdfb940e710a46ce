"""Tells code pages apart by how the words of a file read in each.

Statistical detectors need prose: on a list of names with a few accents they pick almost any code page.
Spelling does better. `Kučera` read as Western is `Kuèera`, and no Western language has è before a vowel.
"""

import re
from collections.abc import Collection
from itertools import groupby

WESTERN = "cp1252"

# For each language, its letters beyond ASCII and a pattern that its words hardly ever match.
_Language = tuple[str, str]
_NEVER = "(?!)"
_FRENCH_UNLIKELY = (
    "[èê][aeiougk]|ê[bd]|[aeo]è|[èê]$|^è[^v]|[àù].|ç(?![aouû])|(?<![aeiouéy])[ëï]|œ(?![uid])"
    "|(?<![ao])î(?!le|te|me)|(?<![o])û(?!l[aéeo]|re?$|te|ch)"
)
_WEST: list[_Language] = [
    ("äöüßé", "^ß"),
    ("àâçéèêëîïôœùûüÿ", _FRENCH_UNLIKELY),
    ("áéíóúüñ", "ñ(?![aeiouáéíóú])"),
    ("áàâãçéêíóôõúü", "ã[^oeis]|[^aeiumnçhv]ã$|õ(?!e)|ç(?![aouãõáóúâô])|ê[aeiougkbd]|(?<![cnt])ê$"),
    ("àèéìíòóùúïüç", "[ìù].|[aeo][èì]|iè$|[èò][aeiou]|^è.|ç[^aou]|(?<![aeiou])ï"),
    ("æøåéüöä", "[aeiou][æø]|[æø][aou]|æ[ei]|øe[jz]"),
    ("äöåšžé", "(?<![aeiouyäöé])[šž](?![aeiouyäöét])"),
    ("çöü", "(?<![aeiouöü])ç(?![aeiouöü])"),
    ("ëéïöü", "(?<![aeiou])[ëï]"),
]
# Turkish and Hungarian keep letters of their own in the places of ð, ý, þ and õ, which so settle nothing.
_RARE_WEST: list[_Language] = [("áðéíóúýþæöø", "^ð|iæ|[aeiou]ø|ø[íá]"), ("õäöüšž", _NEVER)]
_CENTRAL: list[_Language] = [
    ("ąćęłńóśźż", "^[ąęń]|[ćńśź][aeiouy]"),
    ("áčďéěíňóřšťúůýž", "(?<![bdfmnptv])ě|^ů"),
    ("áäčďéíĺľňóôŕšťúýž", "^[ĺŕ]"),
    ("áéíóöőúüű", _NEVER),
    ("čćđšž", _NEVER),
    ("ăâîşţ", _NEVER),
    ("äöüß", "^ß"),
]
_BALTIC: list[_Language] = [
    ("ąčęėįšųūž", "[aeou]ų|ų[ąęėįū]"),
    ("āčēģīķļņšūž", "(?<![aeiouāēīū])[ģķ](?![aeiouāēīū])"),
    ("õäöüšž", _NEVER),
]
_CYRILLIC = (
    "абвгдеёжзийклмнопрстуфхцчшщъыьэюяєіїґў",
    "[a-z]|[бвгджзклмнпрстфхцчшщ]й|(?:^|[аеиоуыэюяй])[ъыь]|^[^аеёиоуыэюяєіїъ]{3,}$",
)
_GREEK = ("αβγδεζηθικλμνξοπρστυφχψωςάέήίόύώϊϋΐΰ", "[a-z]|ς.|σ$|[άέήίόύώ].*[άέήίόύώ]|^[^άέήίόύώ]{5,}$")

_LANGUAGES: dict[str, list[_Language]] = {
    WESTERN: _WEST + _RARE_WEST,
    "cp1250": _CENTRAL,
    "cp1254": [("çğıöşüâîû\u0307", "^ğ"), *_WEST],
    "cp1257": _BALTIC,
    "cp1251": [_CYRILLIC],
    "cp1253": [_GREEK],
    "cp850": _WEST,
    "mac_roman": _WEST,
}
_SIGNS = "‘’“”„«»–—…•·´\xa0\xad€£§°ºª®™©¿¡²³µ½¼¾×±"
_MISPLACED_SIGN = re.compile(
    r"""[^\W\d][‘“”„«»…•€£§°®™©¿¡×±][^\W\d]  # inside a word
    | [a-zA-Z][–—][a-z] | [a-z][–—]$
    | ([a-z]{2}|[BFGPRV])(?<!qu)(?<!ll)’(?!(s|t|d|ll|re|ve|hui)\b)[a-z]
    | [£ºª][a-z]{2} | [a-z]{3}[²³ºª] | [^\W\d][¿¡£„½¼¾] | [²³½¼¾][a-zA-Z]
    | ^[^\0-\x7f\xa0]{2,}$ | [^\0-\x7f«»\xa0]{3}  # as the bytes of another script look
    """,
    re.VERBOSE,
)


def _fits(word: str, languages: list[_Language]) -> bool:
    if any(not (char.isalpha() or char in _SIGNS) for char in word):
        return False
    if any(char.isascii() or char in _SIGNS for char in word) and _MISPLACED_SIGN.search(word):
        return False
    runs = ("".join(run) for is_sign, run in groupby(word, _SIGNS.__contains__) if not is_sign)
    return all(run.isascii() or _spelled(run, languages) for run in runs)


def _spelled(letters: str, languages: list[_Language]) -> bool:
    in_capitals = letters.replace("ß", "").isupper()
    if not in_capitals and any(char.isupper() and not char.isascii() for char in letters[1:]):
        return False
    lower = letters.lower()
    special = {char for char in lower if not char.isascii()}
    if len(lower) > 1 and not any(map(str.isascii, lower)):
        languages = [language for language in languages if language in (_CYRILLIC, _GREEK)]
    return any(special <= set(alphabet) and not re.search(unlikely, lower) for alphabet, unlikely in languages)


def _misfits(words: Collection[bytes], code_page: str) -> list[bytes]:
    """The words that make no sense in a code page."""
    return [word for word in words if not _fits(word.decode(code_page, "replace"), _LANGUAGES[code_page])]


def ranked(words: Collection[bytes]) -> dict[str, int]:
    """The code pages that read the words differently, each with its count of misfits, best first."""
    text = b" ".join(words)
    readings: dict[str, tuple[str, int]] = {}
    for code_page in _LANGUAGES:
        reading, count = text.decode(code_page, "replace"), len(_misfits(words, code_page))
        if "\ufffd" not in reading:
            first, fewest = readings.get(reading, (code_page, count))
            readings[reading] = first, min(fewest, count)
    return dict(sorted(readings.values(), key=lambda entry: entry[1]))


def settled(words: Collection[bytes]) -> str | None:
    """The code page of the words, if they leave no real doubt."""
    if all(_fits(word.decode(WESTERN, "replace"), _WEST) for word in words):
        return WESTERN
    counts = ranked(words)
    if not counts:
        return None
    (best, count), *rivals = counts.items()
    lead = min((rival for _, rival in rivals), default=len(words)) - count
    if best == WESTERN:
        return best if lead >= 1 and count * 2 <= len(words) else None
    # Names have capitals. Hebrew, read as Cyrillic, has none.
    has_capitals = not b" ".join(words).decode(best).islower()
    return best if lead >= 2 and count * 5 <= len(words) and has_capitals else None
