"""The report: one HTML page that holds all it needs."""

from typing import Any

from bilevel_vnt._runtime.files import FilePath, write_atomically
from bilevel_vnt.data.plan import Plan, require_plan
from bilevel_vnt.model.recipe import instance_and_model
from bilevel_vnt.report.page.rendering import render
from bilevel_vnt.report.review import Review, review


def write_report(instance: Any, plan: Plan, path: FilePath) -> None:
    """Write a plan as one HTML page. Its figures are computed from the instance.

    Args:
        instance: An instance, or a model from `build_model`.
        plan: A plan for it. One that is wrong raises `InputError`.
        path: The file to write.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> bv.write_report(shop, bv.solve(shop), "shop.html")
    """
    data, _ = instance_and_model(instance)
    require_plan(plan)
    write_page(review(data, plan), path)


def write_page(reviewed: Review, path: FilePath) -> None:
    write_atomically(path, render(reviewed))
