"""The subset of BER that LDAP uses (RFC 4511 §5.1): one-byte tags and definite lengths."""

BOOLEAN, INTEGER, OCTETS, ENUMERATED, SEQUENCE, SET = 0x01, 0x02, 0x04, 0x0A, 0x30, 0x31


class Damaged(Exception):
    """Bytes that are not what LDAP prescribes."""


def element(tag: int, *parts: bytes) -> bytes:
    content = b"".join(parts)
    size = len(content)
    if size < 0x80:
        return b"%c%c%b" % (tag, size, content)
    width = (size.bit_length() + 7) // 8
    return b"%c%c%b%b" % (tag, 0x80 | width, size.to_bytes(width), content)


def integer(value: int, tag: int = INTEGER) -> bytes:
    return element(tag, value.to_bytes(value.bit_length() // 8 + 1))


def octets(value: str | bytes, tag: int = OCTETS) -> bytes:
    return element(tag, value.encode() if isinstance(value, str) else value)


def span(data: bytes, position: int) -> tuple[int, int]:
    """Where the content of the element at `position` starts and stops.

    Raises IndexError if its header is cut off. The caller checks that the content is all there.
    """
    size = data[position + 1]
    start = position + 2
    if size < 0x80:
        return start, start + size
    if size == 0x82:
        return start + 2, start + 2 + (data[start] << 8 | data[start + 1])
    if not 0x80 < size <= 0x88:
        raise Damaged("a length is indefinite or absurd")
    content = start + size - 0x80
    if content > len(data):
        raise IndexError(content)
    return content, content + int.from_bytes(data[start:content])


def elements(data: bytes) -> list[tuple[int, bytes]]:
    """The tag and content of each element, which together must fill `data`."""
    found = []
    position = 0
    try:
        while position < len(data):
            start, stop = span(data, position)
            found.append((data[position], data[start:stop]))
            position = stop
    except IndexError:
        raise Damaged("an element is cut off") from None
    if position != len(data):
        raise Damaged("an element is longer than what holds it")
    return found


def contents(data: bytes, tag: int) -> list[bytes]:
    """The content of each element, all of which must have this tag."""
    found = elements(data)
    if any(other != tag for other, _ in found):
        raise Damaged("an element has the wrong type")
    return [content for _, content in found]
