"""Rewrites a pattern so that the regex library matches what Python's own `re` would, as expressions are promised."""

import re

import regex

# To the regex library, accents are letters and ² is none.
_LETTERS = r"\p{L}\p{N}_"
_OTHERS = r"\p{M}\p{S}\p{Z}\p{C}\p{Pd}\p{Ps}\p{Pe}\p{Pi}\p{Pf}\p{Po}\u203f-\u2040\u2054\ufe33-\ufe4f\uff3f"
_ALONE = {r"\w": f"[{_LETTERS}]", r"\W": f"[^{_LETTERS}]"}
_IN_A_SET = {r"\w": _LETTERS, r"\W": _OTHERS, "[": r"\["}
# The two differ on these: the Turkish i's, the iotas that share their case with an accent, and four separators.
_DISPUTED = "iI\u0131\u0130\u0345\u03b9\u0399\u1fbe\x1c\x1d\x1e\x1f"
_FLAGS = {"a": re.ASCII, "i": re.IGNORECASE, "x": re.VERBOSE}
_TOKEN = re.compile(
    r"""
      (?P<set> \[\^?\]?(?:\\.|[^\]\\])*\] )
    | (?P<character> \\N\{[^{}]*\} | \\x\w{2} | \\u\w{4} | \\U\w{8} | \\[0-3][0-7]{2} | \\[wWsS] | [iI\u0131\u0130] )
    | \(\?(?P<on>[aiLmsux]*)(?:-(?P<off>[imsx]+))?: | \(\?[aiLmsux]+\) | \(\?\#[^)]*\) | \(\?P=\w+\)
    | (?P<opening> \( (?:\?P<\w+> | \?\(\w+\))? )
    | \\. | \{(?![\d,]*\}) | [)\#]
    """,
    re.DOTALL | re.VERBOSE,
)


def translated(pattern: str) -> str:
    """Raises re.error for what is no regular expression."""
    given = re.compile(pattern).flags
    flags = [{letter for letter, flag in _FLAGS.items() if given & flag}]

    def rewritten(found: re.Match[str]) -> str:
        token, now = found[0], flags[-1]
        if found["on"] is not None or found["opening"]:
            flags.append((now | set(found["on"] or "")) - set(found["off"] or ""))
        elif token == ")" and flags[1:]:
            flags.pop()
        elif token == "{":
            # Or else {e} would ask for a fuzzy match.
            return r"\{"
        elif found["set"] or found["character"]:
            return _one_character(token, "".join(now & {"a", "i"}))
        elif token in (r"\b", r"\B"):
            letter = _one_character(r"\w", "a" * ("a" in now))
            boundary = f"(?-i:(?<={letter})(?!{letter})|(?<!{letter})(?={letter}))"
            return boundary if token == r"\b" else rf"(?:(?!\A\Z)(?!{boundary}))"
        return token

    parts, at = [], 0
    while found := _TOKEN.search(pattern, at):
        is_comment = found[0] == "#" and "x" in flags[-1]
        parts += [pattern[at : found.start()], "\n" if is_comment else rewritten(found)]
        at = f"{pattern}\n".index("\n", found.end()) if is_comment else found.end()
    return "".join(parts) + pattern[at:]


def _one_character(token: str, flags: str) -> str:
    if token.startswith("["):
        known = {"[": r"\["} if "a" in flags else _IN_A_SET
        same = "[" + re.sub(r"\\.|\[", lambda part: known.get(part[0], part[0]), token[1:])
    else:
        same = token if "a" in flags else _ALONE.get(token, token)
    start = f"(?{flags})" if flags else ""
    matched = "".join(re.findall(start + token, _DISPUTED))
    if matched == "".join(regex.findall(start + same, _DISPUTED)):
        return same
    # Escaped, since a verbose pattern would skip the separators as spaces.
    disputed, ours = ("".join(f"\\u{ord(one):04x}" for one in some) for some in (_DISPUTED, matched))
    return f"(?:(?-i:(?![{disputed}])){same}{f'|(?-i:[{ours}])' if ours else ''})"
