"""Measuring, and printing the results as Markdown."""

import os
import platform
import subprocess
import time
from dataclasses import dataclass
from importlib import metadata

import psutil


def machine():
    versions = ", ".join(f"{n} {metadata.version(n)}" for n in ("pyomo", "highspy", "numba"))
    return (
        f"{os.cpu_count()} cores ({platform.machine()}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, {versions}"
    )


def header(*cells):
    row(*cells)
    print("|" + "---|" * len(cells), flush=True)


def row(*cells):
    def text(cell):
        if isinstance(cell, float):
            return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.3g}"
        return "–" if cell is None else str(cell)

    print("| " + " | ".join(map(text, cells)) + " |", flush=True)


def verdict(claim, holds):
    print(f"\n{'Met' if holds else 'MISSED'}: {claim}", flush=True)


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


@dataclass
class Usage:
    seconds: float
    megabytes: float
    exit_code: int


def measure(command):
    """Wall time, and the peak resident memory of the command with all its workers.

    Memory is sampled, as the kernel's figure for a child starts at the size of its parent.
    """
    started, sampled = time.perf_counter(), 0
    child = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    root, tree, polls = psutil.Process(child.pid), [], 0
    while child.poll() is None:
        try:
            if polls % 20 == 0:
                tree = [root, *root.children(recursive=True)]
            sampled = max(sampled, sum(process.memory_info().rss for process in tree))
        except psutil.Error:
            pass  # a worker has just ended
        polls += 1
        time.sleep(0.01)
    return Usage(time.perf_counter() - started, sampled / 1e6, child.returncode)
