"""Guess the encoding of text that is not Unicode.

A table has too few words for a statistical guess to tell Mac Roman or Shift-JIS from Windows-1252. So either is taken
only if the words are garbled in Windows-1252, in the way that it garbles them, and are well formed in the other.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from whalecore.reader.notices import warn

_SAMPLE_BYTES = 1_000_000
_ADVICE = 'save the file as "CSV UTF-8"'


class _Rival(NamedTuple):
    """An encoding that passes for Windows-1252. Its patterns are matched against the Windows-1252 reading."""

    encoding: str
    title: str
    garbled: str  # what nobody writes
    doubtful: str  # what somebody might
    well_formed: Callable[[str], bool]


def _western(text: str) -> bool:
    """Only the usual accents and signs, never three accents together, and no capital after a small accented letter."""
    small, capital, signs = "áàâäãåæçéèêëíìîïñóòôöõøœúùûüß", "ÁÀÂÄÃÅÆÇÉÈÊÍÎÑÓÔÖÕØŒÚÜ", "°º±µ–—‘’“”„«»…•†‰§€®™¿¡\xa0"
    return not re.search(rf"[^\0-\x7f{small}{capital}{signs}]|[{small}{capital}]{{3}}|[{small}][A-Z{capital}]", text)


def _japanese(text: str) -> bool:
    """Only kana, signs and the everyday kanji, and none of them inside a Latin word."""
    everyday = all(char.isascii() or b"\x81" <= char.encode("cp932", "replace") < b"\x99" for char in set(text))
    return everyday and not re.search(r"[a-z][^\0-\x7f]|[^\0-\x7f](?!k?m\b|nm\b)[a-z]", text)


_RIVALS = (
    _Rival(
        "mac_roman",
        "Mac Roman",
        garbled=r"""
            [\ufffd¯ƒˆ] | [A-Za-z][¿¾‹] | [‡‰¾][a-z] | [A-Za-z][™§][a-z] | (?<!\S)¿st  # Nordsj¿, ¯st, S‹o, C™te
            | [a-z][ŽŠŒŸÕÐÑÊ] | [A-Z][ŽŠŒŸ][a-z] | \bŒr\b | Õ[A-Z][a-z] | \bç[A-Z]  # VesterŒlen, BrydeÕs, çREA
            | \d[ÊÐ]\d | \b[A-Z]Ð[A-Z]\b | [\d(]¡ | ¡C\b | \bÒ\S*Ó | \bÔ\S*Õ\b         # 1Ê203, NÐS, 70¡N, ÒAÓ
        """,
        doubtful=r"""
            [a-z]‡ | [A-Za-z]œ(?![uil]) | (?<![aeiouAEIOU])\Bš(?![aeiouk])  # Bogot‡, Perœ, Malmš
            | [aeiouAEIOU]–[aeiou]s?\b | [a-z]—[ins]\b | (?<!\S)…[a-z]{3}   # Espa–a, Regi—n, …land
            | (?i:(?<=[b-df-hj-np-tv-z])(?<!\b[cdjlmnst]))’(?!(?:[dimnst]|ll|re|ve)\b)[a-gi-z]  # Bah’a, not Bryde’s
            | (?<!\S)[ÐÑ](?!\S)                                             # a dash alone in its cell
        """,
        well_formed=_western,
    ),
    _Rival(
        "cp932",
        "Shift-JIS",
        garbled=r"""
            [\ufffdƒˆ˜] | [a-z][ŽŠŒ] | [‚‰‹][^\0-\x3f|]     # –kŠC for 北海
            | (?<![^\W_])([ŠŒŽ‘’“”•–—])(?!\1)[^\0-\x7f]     # “ì for 南
        """,
        doubtful=r"(?<![^\W_])[ŠŒŽ‘’“”•–—][@-{}~](?![^\W_])",  # –k for 北
        well_formed=_japanese,
    ),
)


def guess(content: bytes, name: str) -> str:
    """The code page of a file. A guess that rests on a few words comes with a warning that quotes one."""
    usual, words = _windows_encoding(content), _words(content)
    sample = b" ".join(words)
    rivals = [rival for rival in _RIVALS if _reads_well(sample, rival)]
    if any(rival.encoding == usual for rival in rivals):
        return usual
    for rival in rivals:
        if _shows(rival.garbled, sample):
            example = _quoted(words[0], rival.encoding)
            warn(f"{name}: read as {rival.title}, with {example}; if that is wrong, {_ADVICE}")
            return rival.encoding
    for rival in rivals:
        mac_lines = rival.encoding == "mac_roman" and b"\r" in content and b"\n" not in content
        for word in words:
            ours, theirs = _quoted(word, usual), _quoted(word, rival.encoding)
            if ours != theirs and (mac_lines or _shows(rival.doubtful, word)):
                warn(f"{name}: read with {ours}, which in {rival.title} is {theirs}; if that was meant, {_ADVICE}")
                return usual
    if lost := next((word for word in words if "\ufffd" in word.decode(usual, errors="replace")), None):
        warn(f"{name}: the encoding is unknown, and some letters are lost, as in {_quoted(lost, usual)}; {_ADVICE}")
    return usual


def _windows_encoding(content: bytes) -> str:
    """Western text has its accents singly or in pairs, where other scripts have runs."""
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(content[:_SAMPLE_BYTES], cp_isolation=["cp1251", "cp932", "cp949", "gb18030", "cp1252"]).best()
    return best.encoding if best else "cp1252"


def _words(content: bytes) -> list[bytes]:
    """The first words that are not ASCII, once each. No encoding here has these separators inside a character."""
    first = re.search(rb"[\x80-\xff]", content)
    start = max(0, first.start() - 100) if first else 0
    words = re.split(rb'[\s,;"]+', content[start : start + _SAMPLE_BYTES])
    whole = words[:-1] if start + _SAMPLE_BYTES < len(content) else words
    return [word for word in dict.fromkeys(whole) if not word.isascii()]


def _reads_well(sample: bytes, rival: _Rival) -> bool:
    try:
        return rival.well_formed(sample.decode(rival.encoding))
    except UnicodeError:
        return False


def _shows(pattern: str, sample: bytes) -> bool:
    return bool(re.search(pattern, sample.decode("cp1252", errors="replace"), re.VERBOSE))


def _quoted(word: bytes, encoding: str) -> str:
    return repr(word.decode(encoding, errors="replace")[:40])
