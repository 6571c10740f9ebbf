"""Enumeration in NumPy, and the compiled exhaustive search, against the brute force."""

import math

import pytest

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.batch_judge import BatchJudge
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.remapping_enumeration import RemappingEnumeration
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.heuristics.local_search.local_search import LocalSearch
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import bilevel_optimum, random_document
from tests.support import case, figures, slow_among


def enumerated(pod, work, ties="optimistic"):
    task = Task(pod, SolveOptions(ties=ties), Clock())
    return RemappingEnumeration(task, BatchJudge(pod), work).run()


@pytest.mark.parametrize("seed", slow_among(range(300, 340), range(320, 340)))
def test_the_optimum_is_that_of_the_brute_force(seed):
    document = random_document(seed)
    pod = from_document(document)
    for ties in ("pessimistic", "optimistic"):
        best = bilevel_optimum(document, ties)
        true = best and pytest.approx(best.figures)
        result = enumerated(pod, math.inf, ties)
        assert figures(describe(pod, result.remapping, "")) == true
        assert result.infeasible == (best is None)
    if best is not None:
        result = LocalSearch(Task(pod, SolveOptions(), Clock()), prove=True, exhaustive=True).run(
            effort=1
        )
        assert result.ties_proven and figures(describe(pod, result.remapping, "")) == true


def test_it_gives_up_when_the_work_runs_out():
    assert enumerated(case("dense-02"), 1e4) is None


def test_rounding_does_not_hide_that_a_rack_can_be_emptied():
    racks = [{"id": "closed", "cpu": 0, "memory": 9}, {"id": "open", "cpu": 1, "memory": 9}]
    vms = [{"id": name, "rack": "closed", "cpu": 0.1, "memory": 1} for name in "abc"]
    result = enumerated(from_document({"racks": racks, "vms": vms}), math.inf)
    assert result.remapping.rack_of.tolist() == [1, 1, 1]
