"""The proven bilevel optimum: by enumeration on a small pod, and else by cutting planes."""

from typing import Annotated, Any

import msgspec

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task, load_pyomo
from bilevel_vnt.heuristics.local_search.starting import enumerate_small_pod


class Options(msgspec.Struct):
    search: Annotated[
        bool,
        msgspec.Meta(description="take plans and bounds from search; false is the model alone"),
    ] = True


def solve(task: Task, **limits: Any) -> Result:
    """`limits` are fields of CuttingPlaneParams."""
    model_alone = isinstance(task.strategy_options, Options) and not task.strategy_options.search
    by_arrays = task.arrays_suffice and not (model_alone or task.options.names_a_milp)
    if by_arrays and (result := enumerate_small_pod(task)) is not None:
        return result
    with uncharged():
        load_pyomo()
        from bilevel_vnt.bilevel.cutting_planes import CuttingPlaneParams, CuttingPlanes
        from bilevel_vnt.heuristics.search_and_cut import search_and_cut

    params = CuttingPlaneParams(**limits)
    return CuttingPlanes(task, params=params).run() if model_alone else search_and_cut(task, params)
