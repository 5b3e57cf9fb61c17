"""Which Windows code page some text is in. Nothing in a file says, so this is a guess, and is announced as one."""

import re
import unicodedata
from collections.abc import Iterable

# The letters beyond ASCII of the languages that use each Latin page. Statistical detectors need prose to tell these
# pages apart, and a table has only a few names.
_ALPHABETS = {
    "cp1252": ("äöüßé", "àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áâãàçéêíóôõú", "àèéìòù", "àçéèíïòóúü", "åæøäöé", "áðéíóúýæöþ"),
    "cp1254": ("çğıİöşüâîû",),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
}
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp936", "cp949", "cp950")
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f\u00a0’–—]+")
_SYMBOLS = "°ºªµ²³€£¥§©®™«»‘“”„…·±×¡¿‰"
# Western letters in places where no Western language puts them.
_MISPLACED = re.compile("ì.|.þ")


def guess(lines: Iterable[bytes], column_names: Iterable[str]) -> str:
    """Among the pages that spell the wanted columns: the first Latin one that gives words, or else the likeliest."""
    cells = dict.fromkeys(cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    sample = b" ".join(cells)
    texts = {page: sample.decode(page, "replace") for page in (*_ALPHABETS, *_OTHER_PAGES)}
    names = [unicodedata.normalize("NFC", name).strip().casefold() for name in column_names if not name.isascii()]
    pages = [page for page, text in texts.items() if all(name in text.casefold() for name in names)] or list(texts)
    scores = {page: _share_of_words(texts[page], _ALPHABETS[page]) for page in pages if page in _ALPHABETS}
    if scores and max(scores.values()) > 0.7:
        return max(scores, key=scores.__getitem__)
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _share_of_words(text: str, alphabets: tuple[str, ...]) -> float:
    """Of the words that are not plain ASCII, the share that one of these languages could have."""
    words = [word.strip(_SYMBOLS) for word in _WORD.findall(text) if not word.isascii()]
    letter_sets = [set(alphabet + alphabet.upper()) for alphabet in alphabets]

    def is_possible(word: str) -> bool:
        accents = [letter for letter in word if not letter.isascii()]
        mostly_latin = len(accents) <= 1 + len(word) / 2
        return mostly_latin and not _MISPLACED.search(word) and any(map(set(accents).issubset, letter_sets))

    return sum(map(is_possible, words)) / len(words) if words else 1.0
