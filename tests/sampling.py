"""Which cases of a parametrised test `make test` runs. The others are marked `slow`."""

from collections import defaultdict

import pytest

_SHARE, _FEWEST = 4, 2


def mark_slow_cases(items):
    """Keep the first quarter of each test's seeds.

    The mark `sampled` goes further. Each value of a parameter runs, but not each combination.
    Its arguments name the parameters whose values are mere examples, like seeds.
    """
    by_test = defaultdict(list)
    for item in items:
        if hasattr(item, "callspec") and not item.get_closest_marker("slow"):
            by_test[item.nodeid.partition("[")[0]].append(item)
    for cases in by_test.values():
        mark = cases[0].get_closest_marker("sampled")
        kept = cases
        for name in {"seed", *(mark.args if mark else ())} & cases[0].callspec.params.keys():
            values = list(dict.fromkeys(_value(case, name) for case in cases))
            first = values[: max(_FEWEST, len(values) // _SHARE)]
            kept = [case for case in kept if _value(case, name) in first]
        for case in set(cases) - set(_covering(kept) if mark else kept):
            case.add_marker(pytest.mark.slow)


def _value(case, name):
    return repr(case.callspec.params[name])


def _covering(cases):
    """Yield few cases in which every value of every parameter occurs."""
    values = {case: {(n, _value(case, n)) for n in case.callspec.params} for case in cases}
    missing = set().union(*values.values())
    while missing:
        yield (best := max(cases, key=lambda case: len(values[case] & missing)))
        missing -= values[best]
