"""Seeded mutations of every kind of input: `python -m tests.io.fuzzing FIRST_SEED COUNT`.

Each must load or raise InputError, within a cap on memory and on CPU time.
"""

import io
import json
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

import bilevel_vnt as bv
from tests.support import EXPORTS, SHOP

MEMORY, CPU_SECONDS = 4 * 2**30, 60
VALUES = [
    None,
    True,
    -1,
    0,
    1e308,
    10**400,
    0.5,
    "",
    "x",
    "r1",
    "db",
    "1e999",
    "\ud800",
    "\0",
    [],
    {},
]
VALUES += [[[]], [None], {"kind": []}, ["r1", "r1"], "9" * 5000, json.loads("[" * 200 + "]" * 200)]
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e400",
    b"nan",
    b'"',
    b",",
    b"\n",
    b"\xff",
    b"\0",
    b"[" * 3000,
    b"9" * 400,
]
WORDS += [b"XFD1048576", b"99999999999", b"true", b"str", b"_xD800_", b"=1", b"{}"]


def mutated_value(value, rng):
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(VALUES)
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = mutated_value(value[key], rng)
    return value


def mutated_bytes(data, rng):
    at, kind = rng.randrange(len(data) + 1), rng.randrange(6)
    words = [found.span() for found in re.finditer(rb"[\w.]+", data)]
    if kind > 2 and words:
        start, end = rng.choice(words)
        return data[:start] + rng.choice([*WORDS, data[slice(*rng.choice(words))]]) + data[end:]
    return (
        data[:at]
        + (b"", rng.randbytes(1) + data[at + 1 :], data[rng.randrange(at + 1) :])[kind % 3]
    )


def mutated(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.9:
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(out := io.BytesIO(), "w") as new,
        ):
            names = old.namelist()
            victim = rng.choice([*names, *[name for name in names if "sheets/" in name] * 8])
            for name in names:
                new.writestr(
                    name, mutated_bytes(old.read(name), rng) if name == victim else old.read(name)
                )
        return out.getvalue()
    if data.startswith(b"{") and rng.random() < 0.7:
        return json.dumps(mutated_value(json.loads(data), rng)).encode()
    return mutated_bytes(data, rng)


def readers(folder):
    """Each file to mutate, and what reads it."""
    shop = bv.load(SHOP.with_name("shop-rules.json"))
    for name in ("shop.json", "shop.json.gz", "shop.xlsx", "tables"):
        bv.save(shop, folder / name)
    bv.solve(shop).save(folder / "plan.json")
    for name in ("rvtools.xlsx", "kubernetes.json"):
        (folder / name).write_bytes((EXPORTS / name).read_bytes())
    (folder / "map.csv").write_text("host,rack\nesx1,a\nesx2,a\n")
    (folder / "traffic.csv").write_text("source,target,bandwidth\nweb-1,api-1,5\n")
    export = EXPORTS / "rvtools.xlsx"

    def use_plan(file):
        if not bv.check(shop, plan := bv.load_plan(file)):
            bv.write_report(shop, plan, folder / "plan.html")

    return {
        **dict.fromkeys(("shop.json", "shop.json.gz", "shop.xlsx"), bv.load),
        **{
            f"tables/{f.name}": lambda file: bv.load(file.parent)
            for f in sorted(folder.glob("tables/*"))
        },
        "plan.json": use_plan,
        "rvtools.xlsx": bv.import_rvtools,
        "kubernetes.json": bv.import_kubernetes,
        "map.csv": lambda file: bv.import_rvtools(export, racks=file),
        "traffic.csv": lambda file: bv.import_rvtools(export, links=file),
    }


class OverrunError(BaseException):
    pass


def overrun(*_):
    raise OverrunError


def fuzz(seeds, folder):
    """How many inputs loaded and how many were refused, and a line for each that did neither."""
    outcomes, failures = Counter(), []
    by_file = readers(folder)
    for seed in seeds:
        for name, read in by_file.items():
            original = (folder / name).read_bytes()
            (folder / name).write_bytes(mutated(original, random.Random(f"{seed} {name}")))
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            try:
                read(folder / name)
                outcomes["loaded"] += 1
            except bv.InputError:
                outcomes["refused"] += 1
            except (Exception, OverrunError) as error:
                failures.append(f"seed {seed}, {name}: {error!r:.200}")
            signal.setitimer(signal.ITIMER_PROF, 0)
            (folder / name).write_bytes(original)
    return outcomes, failures


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    logging.disable()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, overrun)
    with tempfile.TemporaryDirectory() as scratch:
        outcomes, failures = fuzz(range(first, first + count), Path(scratch))
    print(json.dumps(outcomes), *failures, sep="\n")
    sys.exit(bool(failures))
