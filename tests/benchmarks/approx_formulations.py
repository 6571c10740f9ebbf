"""`approx` on fat-tree-16 under both formulations, and their LP bounds for one selection."""

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, verdict
from tests.support import case

FORMULATIONS = ("compact", "paper")


def run():
    instance = case("fat-tree-16")
    bv.solve(case("figure-2"), "approx")  # warms up
    header("Formulation", "Seconds", "Latency", "Hot-spots", "LP bound, first selection")
    seconds, selections = {}, set()
    for formulation in FORMULATIONS:
        plan = bv.solve(instance, "approx", formulation=formulation)
        first = plan.pods[0].details["candidates"][0]  # chosen before any follower is built
        selections.add((first["outcome"], first["picked"]))
        seconds[formulation] = plan.seconds
        row(f"`{formulation}`", plan.seconds, plan.latency, plan.hotspots, first["lp_value"])
    assert len(selections) == 1

    ratio = seconds["paper"] / seconds["compact"]
    verdict(f"compact is at least 20 times as fast as paper ({ratio:.0f} times)", ratio >= 20)
