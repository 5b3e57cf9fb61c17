"""Feeds damaged JSON to a build of the compiled reader:  python fuzz_numbers.py FOLDER SEED ROUNDS

It imports nothing else that is compiled, so that a sanitizer has only that module to judge.
"""

import json
import math
import random
import sys
from array import array

PIECES = [*'[]{},:"\\-+.eE0 \n\0', "null", "NaN", "nul", "Na", "[1]", "1e999", "0.", "9" * 17, "9" * 70, "0" * 30]


def random_text(rng):
    def number():
        size = rng.gauss(0, 1) * 10.0 ** rng.randrange(-30, 30)
        return rng.choice([repr(size), f"{size:.{rng.randrange(25)}f}", str(rng.randrange(10)), "null"])

    arrays = ("[" + ",".join(number() for _ in range(rng.randrange(6))) + "]" for _ in range(rng.choice([1, 1, 2, 30])))
    text = rng.choice(["[%s]", '{"a":[%s]}', "%s"]) % ",".join(arrays)
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([rng.choice(PIECES) + text[at + rng.randrange(2) :], text[at + 1 :], ""])
    return text.encode()


def restored(rest, numbers):
    """The document, with each span that starts with a number replaced by the numbers that it stands for."""
    if type(rest) is dict:
        return {name: restored(item, numbers) for name, item in rest.items()}
    if type(rest) is list and rest and type(rest[0]) is float:
        return [None if math.isnan(number) else number for number in numbers[slice(*map(int, rest))]]
    return [restored(item, numbers) for item in rest] if type(rest) is list else rest


def parsed(text):
    try:
        return [json.loads(text.decode(), parse_constant=lambda _: None, parse_int=float)]
    except ValueError:
        return None


def main(folder, seed, rounds):
    sys.path.insert(0, folder)
    import _numbers

    rng, lifted = random.Random(int(seed)), 0
    for _ in range(int(rounds)):
        texts = [random_text(rng) for _ in range(rng.randrange(8))]
        rests, numbers = _numbers.lift_arrays(texts)
        for text, rest in zip(texts, rests, strict=True):
            if rest is not None:
                assert restored(parsed(rest), array("d", numbers)) == parsed(text), text
                lifted += 1
    print(lifted)


if __name__ == "__main__":
    main(*sys.argv[1:])
