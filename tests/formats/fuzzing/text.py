"""Seeded random records of JSON and line protocol, and damage to any record."""

import base64
import json

USUAL = {
    "value": ["1", "-2.5", "null", "NaN", "0", "-999", "1e-320", "12345678901234567890123", "9007199254740993", "-0"],
    "stream": ['"a"', '"b"', '"7"', "7", '""', "null", "0", '"\\u00e9"', "9007199254740993"],
    "observed": ["true", "false", "1", "0", "null"],
    "covariate": ["1", "1.0", "2.5", '"x"', '"1"', "true", "false", "0", "-0.0", "null", "NaN", '"NaN"', '""'],
    "propensity": ["0.5", "1", "null"],
    "weight": ["2", "0.5", "1", "null"],
    "time": [
        "1767225600123",
        "1767225600123456789",
        '"2026-02-28T23:59:59.25+01:00"',
        '"2024-02-29 00:00:00Z"',
        "null",
    ],
    "__deleted": ['"false"', '"true"', "true", "1"],
    "op": ['"c"', '"d"'],
    "schema": ["null", '"v1"', '{"fields":[{"field":"covariate","type":"bytes"},{"field":[]},3]}'],
    "other": ['"NaN"', '"\\"NaN"', "[[1,{}]]", '"\\ud800"', "1e999", "[" * 99 + "]" * 99],
}
ODD = [text for texts in USUAL.values() for text in texts] + [
    *(
        "Infinity",
        "-Infinity",
        "2",
        "{}",
        "[]",
        '"NA"',
        '"BNI="',
        '" 1 "',
        "9" * 320,
        "9" * 41,
        '"<1"',
        '"below"',
        "-1",
    ),
    *("1.7e18", "1e11", '"2026-01-01"', '"\\u0000"', '"' + "x" * 300 + '"', '"' + "1" * 1100 + '"'),
    *('{"scale":1,"value":"AQ=="}', '{"scale":[],"value":{}}', '{"scale":1e999,"value":"AQ=="}'),
    *('"__debezium_unavailable_value"', str(list(b"__debezium_unavailable_value")), '"{\\"value\\":3}"'),
    *('{"x":1,"y":"a"}', '{"y":[1,2],"\\u00e9":null}', '{"":1}', '[{"x":1},{"x":2}]'),
]
PARENTS = ["a", "payload", "after", "before"]
RARE = ["a.value", "a.covariate", "after.value", "\\u0063ovariate", "\\u00e9", "$key", "source", "key"]
KEYS = [b"a", b"b", b"7", b"a.a", None, b"", b"\xff", b"k" * 1100, b'{"schema":1,"payload":{"id":[]}}', bytes(8)]
DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}


def random_key(rng):
    return rng.choice(KEYS if rng.random() < 0.3 else KEYS[:4])


def random_object(rng, depth=0, oddness=1.0):
    """The lower the oddness, the more often it is a good event."""
    members = []
    for name in (*USUAL, *PARENTS, *RARE):
        chance = 0.25 if name in PARENTS else 0.2 if name in USUAL else 0.02
        if rng.random() < (0.8 if name == "value" else chance * (oddness if name in ("other", *RARE) else 1)):
            members.append(f'"{name}":{random_member(rng, name, depth, oddness)}')
    members += rng.choices(members, k=1) if members and rng.random() < 0.03 else []
    rng.shuffle(members)
    return "{" + rng.choice([",", " , "]).join(members) + "}"


def random_member(rng, name, depth, oddness):
    chance, usual = rng.random(), USUAL.get(name, USUAL["value"])
    if chance < 0.07 * oddness:
        return rng.choice(ODD)
    if name not in PARENTS:
        length = rng.choice([0, 1, 2, 2, 2, 2, 3])
        return "[" + ",".join(rng.choices(usual, k=length)) + "]" if chance < 0.15 else rng.choice(usual)
    if depth >= 2 or chance > 0.9:
        return "null"
    if chance > 0.8:
        return "[" + ",".join(random_pair(rng) for _ in range(rng.randrange(4))) + "]"
    if chance > 0.65:
        return "[" + ",".join(random_object(rng, depth + 1, oddness) for _ in range(rng.randrange(3))) + "]"
    return random_object(rng, depth + 1, oddness)


def random_pair(rng):
    """As in OpenTelemetry's attributes."""
    name = rng.choice(list(USUAL)[:4])
    item = rng.choice(USUAL[name])
    members = [
        f'"key":"{name}"',
        '"value":' + rng.choice([item, f'{{"anyValue":{item}}}', f'{{"anyValue":{item},"b":1}}']),
    ]
    rng.shuffle(members)
    return "{" + ",".join(members) + "}"


def random_connect_envelope(rng):
    """A row whose texts may be decimals, alone or as a Debezium change."""
    row, fields = {}, []
    for name in rng.sample(list(USUAL)[:7], rng.randrange(4)) + ["value"]:
        unscaled = rng.randbytes(rng.choice([0, 1, 1, 2, 3, 3, 7, 9]))
        row[name] = rng.choice([base64.b64encode(unscaled).decode()] * 3 + ["1234", 0.5, None])
        kind = rng.choice(
            [DECIMAL | {"parameters": {"scale": rng.choice(["2", "2", "0", "-1", "30"])}}] * 4 + [DECIMAL, {}]
        )
        if rng.random() < 0.1:
            row[name], kind = [row[name]] * 2, {"items": kind}
        fields.append(kind | {"field": name})
    if rng.random() < 0.5:
        row, fields = {"after": row, "op": rng.choice("cccd")}, [{"field": "after", "fields": fields}]
    return json.dumps({"schema": {"fields": fields}, "payload": row})


def random_json(rng):
    chance, oddness = rng.random(), rng.choice([0.1, 1])
    if chance < 0.07:
        return rng.choice(ODD).encode()
    if chance < 0.17:
        return random_connect_envelope(rng).encode()
    if chance < 0.22:
        return b'{"stream_kde":1,' + random_object(rng, 1, oddness)[1:].encode()
    if chance < 0.35:
        objects = [random_object(rng, 1, oddness) for _ in range(rng.randrange(4))]
        return rng.choice(
            ["[" + ",".join(objects) + "]", "\n".join(objects) + rng.choice(["", "\n"]), "\r\n".join(objects)]
        ).encode()
    return random_object(rng, rng.randrange(3), oddness).encode()


def random_lines(rng):
    words = ["a", "b", "7", "a\\ b", "x\\=y", "é", "a=b", "\\\\", '"', "2026-01-01T00:00:00Z"]
    fields = [
        "1",
        "-0",
        "2.5",
        "-999",
        "1e3",
        "3i",
        "-3i",
        "4u",
        "007i",
        "t",
        "False",
        "TRUE",
        '"a b"',
        '"<1"',
        '"\\""',
    ]
    fields += ["nan", "+1", ".5", "9007199254740993", "9007199254740993i", "18446744073709551615u", "0.5", "1"]

    def members(items, names):
        return [f"{name}={rng.choice(items)}" for name in names if rng.random() < (0.9 if name == "value" else 0.15)]

    def line():
        tags = members(words, ["stream", "covariate", "host", "ho\\ st", "name", "time"])
        stamp = rng.choice(["", " 1767225600123456789", " -5", " 9999999999999999999"])
        return ",".join([rng.choice([*words, "#"]), *tags]) + " " + ",".join(members(fields, [*USUAL, "é"])) + stamp

    return ("\n".join(line() for _ in range(rng.choice([1, 1, 1, 3]))) + rng.choice(["", "\n"])).encode()


def mutated(rng, record, start=0):
    """The record with one byte changed, added or lost, or cut short."""
    at = rng.randint(min(start, len(record)), len(record))
    byte = bytes([rng.choice([rng.randrange(256), rng.choice(b'{}[]",:\\-.e0\n =')])])
    head, tail = record[:at], record[at:]
    return rng.choice([head + byte + tail[1:], head + byte + tail, head + tail[1:], head])


def perhaps_damaged(rng, record):
    chance = rng.random()
    if chance < 0.02:
        return rng.choice([None, b"\1" + rng.randbytes(rng.randrange(12))])
    return mutated(rng, record, start=5 * record.startswith(b"\0")) if chance < 0.2 else record
