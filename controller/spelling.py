"""Which known name a misspelt one stands for. A wrong guess misleads more than no guess does."""

import re
from collections.abc import Iterable, Iterator

# These are often spelt almost alike, and nobody who writes one means the other.
_PAIRS = (
    *(("min", "max"), ("minimum", "maximum"), ("low", "high"), ("lowest", "highest"), ("below", "above")),
    *(("import", "export"), ("charge", "discharge"), ("buy", "sell"), ("production", "consumption")),
    *(("on", "off"), ("from", "to"), ("up", "down"), ("in", "out"), ("input", "output"), ("inside", "outside")),
    *(("start", "stop"), ("start", "end"), ("first", "last"), ("initial", "final"), ("arrival", "departure")),
    *(("heat", "cool"), ("plus", "minus"), ("forward", "backward"), ("enable", "disable"), ("ac", "dc")),
    ("yes", "no"),
)
_OPPOSITES = (*_PAIRS, *((second, first) for first, second in _PAIRS))
# One slip, and one more for each eight letters. With more, `every` would pass for `energy`.
_LETTERS_PER_SLIP = 8
# Among shorter words, one slip gives another word, and a beginning says too little.
_SHORTEST_WORD = 3
# A name that is only part of another must be this much of it, or `max` would pass for any limit.
_LEAST_SHARE = 0.45
# No name is longer, and comparing takes time in proportion to the square of the length.
_LONGEST = 100

Words = list[str]


def probably_meant(wrong: str, names: Iterable[str]) -> str | None:
    """The name that differs from `wrong` only by slips of the hand, abbreviations, or words added or left out."""
    written = _words(wrong[:_LONGEST])
    fitting = (name for name in names if _fits(written, _words(name[:_LONGEST])))
    return min(fitting, key=lambda name: (_distance(written, _words(name[:_LONGEST])), name != wrong), default=None)


def _words(name: str) -> Words:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower())


def _fits(written: Words, name: Words) -> bool:
    if not (written and name and (_is_typo("".join(written), "".join(name)) or _shares_words(written, name))):
        return False
    return all(_distance(written, opposite) >= _distance(written, name) for opposite in _opposites_of(name))


def _opposites_of(name: Words) -> Iterator[Words]:
    for at, word in enumerate(name):
        yield from ([*name[:at], other, *name[at + 1 :]] for one, other in _OPPOSITES if one == word)


def _shares_words(written: Words, name: Words) -> bool:
    """Whether one has all the words of the other, in any order. `min_level` is not `level`, though."""
    shorter, longer = sorted(len("".join(words)) for words in (written, name))
    if shorter < _LEAST_SHARE * longer or (len(written) != len(name) and set(written).isdisjoint(name)):
        return False
    extra, lacking = (
        [word for word in ours if not any(_is_same_word(word, other) for other in theirs)]
        for ours, theirs in ((written, name), (name, written))
    )
    return not extra or not (lacking or any(one in extra for one, _ in _OPPOSITES))


def _is_same_word(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    if len(short) < _SHORTEST_WORD:
        return short == long
    return long.startswith(short) or (len(long) > _SHORTEST_WORD and _is_typo(one, other))


def _is_typo(one: str, other: str) -> bool:
    shortest, longest = sorted((len(one), len(other)))
    # The first letter is seldom the slip: `host` is not `cost`. Vowels often are: `lode` is `load`.
    begins_alike = one[0] == other[0] and longest >= _SHORTEST_WORD
    sounds_alike = begins_alike and re.sub("[aeiou]", "", one) == re.sub("[aeiou]", "", other)
    allowed = sum((begins_alike, sounds_alike, shortest // _LETTERS_PER_SLIP))
    return longest - shortest <= allowed and _slips(one, other) <= allowed


def _distance(one: Words, other: Words) -> int:
    """In slips, with the words as written or in alphabetical order."""
    return min(_slips("".join(order(one)), "".join(order(other))) for order in (list, sorted))


def _slips(one: str, other: str) -> int:
    """How many letters must be added, dropped, changed or swapped: the optimal string alignment distance."""
    rows = [list(range(len(other) + 1))]
    for i, letter in enumerate(one):
        above, row = rows[-1], [i + 1]
        for j, wanted in enumerate(other):
            slips = min(above[j + 1] + 1, row[j] + 1, above[j] + (letter != wanted))
            if i and j and (letter, one[i - 1]) == (other[j - 1], wanted):
                slips = min(slips, rows[-2][j - 1] + 1)
            row.append(slips)
        rows.append(row)
    return rows[-1][-1]
