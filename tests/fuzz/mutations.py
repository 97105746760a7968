"""Changes that keep an input's structure, so that it gets past the syntax and on to the meaning."""

import copy
import json
import math

NUMBERS = (0, 1, -1, 2, 255, 65535, 65536, 2**31, 2**53 + 1, 2**63, 2**64, 10**14, -(10**14), 10**400)
NUMBERS += (0.5, -0.0, 1e-9, 5e-324, 9.9e14, -9.9e14, 1e19, 1e300, math.inf, -math.inf, math.nan)
TEXTS = ("", " ", "a/b", "+", "\0", "\n", "\x1b[2J", "\ud800", "ſ²٣", "=1+1", "x" * 300, "gateway", "supply_c")
TEXTS += ("0001-01-01T00:00:00+23:59", "1900-01-01T00:00:00Z", "2199-12-31T23:59:59Z", "2026-01-05T07:00:00")
VALUES = (*NUMBERS, *TEXTS, None, True, False, [], {}, [[]], [math.nan], [1, 2], [[2, 1]], {"a": {}})
_BYTES = (0x00, 0x01, 0x0D, 0x0F, 0x7C, 0x7F, 0x80, 0x99, 0xFB, 0xFC, 0xFD, 0xFF)


def mutate_bytes(data, random):
    start = random.randint(0, len(data))
    source = random.randint(0, len(data))
    pieces = (b"", random.randbytes(1), bytes([random.choice(_BYTES)]) * random.choice((1, 1, 2, 4)))
    piece = random.choice((*pieces, data[source : source + 8]))
    return data[:start] + piece + data[start + random.choice((0, 1, len(piece), len(piece))) :]


def mutate_tree(tree, random):
    """Changes one member, at any depth, in place."""
    places = list(_places(tree))
    if not places:
        return
    parent, key = random.choice(places)
    other, other_key = random.choice(places)
    value, draw = parent[key], random.random()
    if draw < 0.1:
        del parent[key]
    elif draw < 0.2 and isinstance(parent, list):
        parent.insert(random.randint(0, len(parent)), copy.deepcopy(value))
    elif draw < 0.2:
        parent[random.choice((str(other_key), key[1:], random.choice(TEXTS)))] = copy.deepcopy(value)
    elif draw < 0.3:
        parent[key] = copy.deepcopy(other[other_key])
    elif draw < 0.5 and type(value) in (int, float) and abs(value) < 1e300:
        parent[key] = random.choice((value + 1, value - 1, value * 1000, -value))
    else:
        alike = NUMBERS if type(value) in (int, float) else TEXTS if isinstance(value, str) else VALUES
        parent[key] = copy.deepcopy(random.choice(alike if draw < 0.8 else VALUES))


def mutate_json(data, random):
    try:
        tree = json.loads(data)
        mutate_tree(tree, random)
        return json.dumps(tree).encode()
    except (ValueError, RecursionError):
        return mutate_bytes(data, random)


def mutate_lines(data, random, mutate_line=mutate_json):
    lines = data.split(b"\n")
    place, draw = random.randrange(len(lines)), random.random()
    if draw < 0.1:
        del lines[place]
    elif draw < 0.25:
        lines.insert(place, random.choice(lines))
    else:
        lines[place] = mutate_line(lines[place], random)
    return b"\n".join(lines)


def json_lines(*documents):
    return "\n".join(map(json.dumps, documents)).encode()


def _places(tree):
    keys = tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ()
    for key in keys:
        yield tree, key
        yield from _places(tree[key])
