"""SCIM filters (RFC 7644 section 3.4.2.2), attribute paths and sorting."""

import json
import operator
import re
from datetime import datetime

from .web import GROUP, USER, Malformed

TOKEN = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[()\[\]]|[^\s()\[\]"']+)""")
INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
LITERALS = {"true": True, "false": False, "null": None}
ORDERINGS = {name: getattr(operator, name) for name in ("eq", "ne", "gt", "ge", "lt", "le")}
SUBSTRINGS = {"co": operator.contains, "sw": str.startswith, "ew": str.endswith}


def split_path(path):
    """The keys that lead to an attribute; an extension's URN is one key."""
    if not path.lower().startswith("urn:"):
        return path.split(".")
    if path.endswith((":User", ":Group")):
        return [path]
    urn, _, rest = path.rpartition(":")
    return rest.split(".") if urn in (USER, GROUP) else [urn, *rest.split(".")]


def key_in(document, name):
    """Attribute names ignore case: the spelling that the document has, if any."""
    if name in document:
        return name
    return next((key for key in document if key.lower() == name.lower()), name)


def values_at(document, keys):
    found = [document]
    for key in keys:
        values = [item.get(key_in(item, key)) for item in found if isinstance(item, dict)]
        found = [one for value in values for one in (value if isinstance(value, list) else [value])]
    return [value for value in found if value not in (None, "")]


def ordered(documents, path, *, descending):
    keys = split_path(path)
    return sorted(documents, key=lambda d: [comparable(v) for v in values_at(d, keys)], reverse=descending)


def comparable(value, *, exact=False):
    if isinstance(value, dict):
        value = value.get("value")
    if isinstance(value, str) and not exact:
        return datetime.fromisoformat(value) if INSTANT.fullmatch(value) else value.casefold()
    return value


class Filter:
    """A parsed filter: call it on a document. `terms` and `joiners` say what it is made of.

    `loose` admits bare words and single quotes. `exact` makes `eq` heed case, and adds `eq_ci`.
    A comparison with one of the `skipped` attributes is true of everything.
    """

    def __init__(self, text, *, loose=False, exact=False, skipped=()):
        self.text, self.loose, self.exact, self.skipped = text, loose, exact, skipped
        self.terms, self.joiners = [], set()
        if TOKEN.sub("", text).strip():
            raise self._invalid()
        self._tokens = TOKEN.findall(text)[::-1]
        self._test = self._either()
        if self._tokens:
            raise self._invalid()

    def __call__(self, document):
        return self._test(document)

    def _invalid(self):
        return Malformed(f"Invalid filter: {self.text}", "invalidFilter")

    def _next(self):
        if not self._tokens:
            raise self._invalid()
        return self._tokens.pop()

    def _take(self, word):
        found = bool(self._tokens) and self._tokens[-1].lower() == word
        if found:
            self._tokens.pop()
        return found

    def _joined(self, word, parse, combine):
        tests = [parse()]
        while self._take(word):
            self.joiners.add(word)
            tests.append(parse())
        return tests[0] if len(tests) == 1 else lambda document: combine(test(document) for test in tests)

    def _either(self):
        return self._joined("or", lambda: self._joined("and", self._term, all), any)

    def _enclosed(self, closer):
        test = self._either()
        if not self._take(closer):
            raise self._invalid()
        return test

    def _term(self):
        if self._take("not"):
            self.joiners.add("not")
            negated = self._term()
            return lambda document: not negated(document)
        if self._take("("):
            return self._enclosed(")")
        path = self._next()
        keys = split_path(path)
        if self._take("["):
            inner = self._enclosed("]")
            return lambda document: any(inner(item) for item in values_at(document, keys))
        name = self._next().lower()
        self.terms.append((path, name))
        if name == "pr":
            return lambda document: bool(values_at(document, keys))
        fits = self._comparison(name, self._value())
        return lambda document: path in self.skipped or any(fits(value) for value in values_at(document, keys))

    def _value(self):
        token = self._next()
        if token in LITERALS:
            return LITERALS[token]
        if self.loose:
            return re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] in "\"'" else token
        try:
            return json.loads(token)
        except ValueError as error:
            raise self._invalid() from error

    def _comparison(self, name, wanted):
        if name in SUBSTRINGS:
            return lambda value: SUBSTRINGS[name](str(value).casefold(), str(wanted).casefold())
        exact = self.exact and name != "eq_ci"
        compare = ORDERINGS.get("eq" if self.exact and name == "eq_ci" else name)
        if compare is None:
            raise self._invalid()
        wanted = comparable(wanted, exact=exact)

        def fits(value):
            value = comparable(value, exact=exact)
            if self.loose and type(value) is int and str(wanted).isdigit():
                return compare(value, int(wanted))
            return compare(value, wanted) if type(value) is type(wanted) else name == "ne"

        return fits
