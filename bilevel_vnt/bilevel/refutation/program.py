"""Formulas as sparse matrices, which compute them for a batch of placements in a few steps."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_vnt.bilevel.refutation.formulas import Form, Formulas, Gauge, Level
from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.matrix.measures import Placements


class _Step(NamedTuple):
    """Gauges with as many floors each, none of which needs another."""

    floors: sparse.csr_array  # every gauge's first floor, then every second one, and so on
    lowest: Floats
    whole: bool


class _Checks(NamedTuple):
    always: sparse.csr_array
    partly: sparse.csr_array  # those that bind only some completions
    binds: sparse.csr_array  # completions × those


class Program:
    """It computes the features that some levels need, and no others."""

    def __init__(self, formulas: Formulas, levels: list[Level]) -> None:
        self._measures = measures = formulas.system.measures
        needed = _needed(formulas, levels)
        groups = _in_steps(formulas, needed)
        order = [*range(measures.count), *(formulas.gauges[g] for group in groups for g in group)]
        self._wanted, self.width = needed[: measures.count], len(order)
        self.cells = self.width + measures.cells  # the work for one placement

        def matrix(forms: Sequence[Form]) -> sparse.csr_array:
            self.cells += sum(map(len, forms))
            return _as_matrix(forms, len(needed))[:, order]

        self._steps = [
            _Step(
                matrix([gauge.floors[n] for n in range(len(group[0].floors)) for gauge in group]),
                np.array([[gauge.lowest] for gauge in group]),
                group[0].whole,
            )
            for group in groups
        ]
        aims = list(dict.fromkeys(tuple(aim) for level in levels for aim in level.aims))
        self._aims = [matrix(aim if len(set(aim)) > 1 else aim[:1]) for aim in aims]
        self._levels, known = list[tuple[_Checks, list[int]]](), dict[Form, set[int]]()
        for level in levels:
            new = {form: own for form, own in level.checks.items() if own != known.get(form)}
            count, known = len(level.aims[0]), known | new
            always = [form for form, own in new.items() if len(own) == count]
            partly = [form for form, own in new.items() if len(own) < count]
            binds = _as_matrix([tuple((n, 1.0) for n in new[form]) for form in partly], count)
            self.cells += binds.nnz
            checks = _Checks(matrix(always), matrix(partly), binds.T.tocsr())
            self._levels.append((checks, [aims.index(tuple(aim)) for aim in level.aims]))

    def aims(self, placements: Placements) -> list[Floats]:
        """Return completions × placements for each aim. A level's first is infinite if it fails."""
        count, first = placements.shape[1], self._measures.count
        features = np.empty((self.width, count))
        self._measures.fill(features, placements, self._wanted)
        for step in self._steps:
            gauges = features[first : (first := first + len(step.lowest))]
            floors = (step.floors @ features).reshape(-1, *gauges.shape)
            np.maximum(
                floors[0] if len(floors) == 1 else floors.max(axis=0), step.lowest, out=gauges
            )
            if step.whole:
                np.ceil(gauges, out=gauges)

        sums, aims = [matrix @ features for matrix in self._aims], list[Floats]()
        broken = np.zeros((1, count), dtype=bool)
        for (always, partly, binds), numbers in self._levels:
            if always.shape[0]:
                broken = broken | (always @ features > 0).any(axis=0)
            if partly.shape[0]:
                broken = broken | (binds @ (partly @ features > 0) > 0)
            own = [np.broadcast_to(sums[number], (binds.shape[0], count)) for number in numbers]
            aims += [np.where(broken, np.inf, own[0]), *own[1:]]
        return aims


def _needed(formulas: Formulas, levels: list[Level]) -> Flags:
    needed = np.zeros(len(formulas.least), dtype=bool)

    def need(forms: Iterable[Form]) -> None:
        needed[[feature for form in forms for feature, _ in form]] = True

    for level in levels:
        need([*level.checks, *(form for aim in level.aims for form in aim)])
    for gauge, feature in reversed(formulas.gauges.items()):
        need(gauge.floors if needed[feature] else ())
    return needed


def _in_steps(formulas: Formulas, needed: Flags) -> list[list[Gauge]]:
    depth, groups = [0] * len(needed), defaultdict[tuple[int, int, bool], list[Gauge]](list)
    for gauge, feature in formulas.gauges.items():
        depth[feature] = 1 + max(depth[used] for floor in gauge.floors for used, _ in floor)
        if needed[feature]:
            groups[depth[feature], len(gauge.floors), gauge.whole].append(gauge)
    return [groups[key] for key in sorted(groups)]


def _as_matrix(forms: Sequence[Form], width: int) -> sparse.csr_array:
    terms = np.array([term for form in forms for term in form]).reshape(-1, 2)
    starts = np.cumsum([0, *map(len, forms)])
    return sparse.csr_array((terms[:, 1], terms[:, 0].astype(int), starts), (len(forms), width))
