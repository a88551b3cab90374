"""Recognises the names of coordinates in other languages, and finds a file's code page by them."""

import re
import unicodedata

from jtbf_dist.errors import InputError

_WORDS = {
    "lat": "latitud latitudine latitudo breite breitengrad breedte breedtegraad breddegrad "
    "breddgrad leveysaste szerokość šířka šírka širina szélesség platuma enlem lintang vĩ.độ "
    "πλάτος широта ширина العرض عرض רוחב अक्षांश ละติจูด 纬度 緯度 北纬 北緯 위도",
    "lon": "longitud longitudine longitudo länge laenge längengrad laengengrad lengte lengtegraad "
    "lengdegrad längdgrad pituusaste długość délka dĺžka dužina dolžina hosszúság ilguma boylam "
    "bujur kinh.độ μήκος долгота довгота дължина дужина الطول طول אורך देशांतर ลองจิจูด 经度 經度 経度 "
    "东经 東經 東経 경도",
    "x": "rechtswert ostwert",
    "y": "hochwert nordwert",
}
# Those of Windows, and then those of DOS, Unix and the Mac. The first that fits is taken.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("gb18030", "cp950", "cp932", "cp949", "cp850", "cp852", "cp866"),
    *("iso8859-2", "iso8859-5", "iso8859-7", "koi8-u", "euc-jp", "mac-roman", "mac-cyrillic"),
)
_TOP_BYTES = 10_000  # how much of the file is searched for the header
_PLAIN_LETTERS = str.maketrans({"ł": "l", "đ": "d", "ı": "i", "æ": "e"})


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _pattern(word: str) -> str:
    """Return a pattern for the whole word, or for it anywhere if its script has no spaces."""
    bare = _without_accents(word)
    return bare if word >= "\u0e00" else rf"(?<![^\W\d_]){bare}(?![^\W\d_])"


_PATTERNS = {role: re.compile("|".join(map(_pattern, it.split()))) for role, it in _WORDS.items()}


def foreign_roles(text: str) -> list[str]:
    """Return the roles that the text names in another language than English, in its order.

    >>> foreign_roles("Długość_geogr"), foreign_roles("基站纬度"), foreign_roles("Lengthy")
    (['lon'], ['lat'], [])
    """
    bare = _without_accents(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    found = {role: match.start() for role, it in _PATTERNS.items() if (match := it.search(bare))}
    return sorted(found, key=found.__getitem__)


def find_code_page(data: bytes, encoding: str | None, typed: list[str]) -> str | None:
    """Return the `encoding` that the user gave, or else the one that makes most sense of a text.

    It is the one in which the text has most words for coordinates, and most of the names and
    values that the user has `typed` in settings. None means that none is better than Windows-1252.
    """
    if encoding:
        return encoding
    typed = [text.strip() for text in typed if not text.isascii()]

    def known_count(code_page: str) -> int:
        top = data[:_TOP_BYTES].decode(code_page, "replace")
        count = 2 * (len(foreign_roles(top)) // 2)  # one word alone could be chance
        for text in typed:
            spelt = text.encode(code_page, "replace")
            is_anywhere = spelt.decode(code_page) == text and spelt in data
            count += is_anywhere or text.casefold() in top.casefold()
        return count

    best = max(_CODE_PAGES, key=known_count)
    return None if best == _CODE_PAGES[0] else best


def check_encoding(name: str | None) -> None:
    """Refuse a name that is not that of a text encoding."""
    try:
        b" ".decode(name or "ascii", "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r}. Give one of Python's, such as cp1250, cp1251, gbk or "
            "shift_jis."
        ) from None
