"""When another command would serve the user better."""

import json
import shlex

from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import REBALANCE, Plan
from bilevel_vnt.heuristics.cooling import can_be_cooled

_PODS_TRIED = 4


def about_cooling(instance: Instance, plan: Plan, file: str) -> list[str]:
    """It looks at capacities alone, so under the user's rules it promises less."""
    if plan.strategy == REBALANCE or not plan.hotspots:
        return []
    for part in sorted(plan.pods, key=lambda part: -(part.hotspots or 0))[:_PODS_TRIED]:
        pod = instance.pods[part.pod]
        if part.hotspots and can_be_cooled(pod, remapping_of(pod, part)):
            models = [
                w for name in plan.options.get("models") or () for w in ("--model", str(name))
            ]
            for key, value in (plan.options.get("set") or {}).items():
                models += ["--set", f"{key}={json.dumps(value)}"]
            verb = "may" if part.model_changed else "would"
            return [
                f"solve moves VMs only to make them fit. More moves {verb} cure hot-spots.",
                f"For the fewest, run: {shlex.join(['bilevel-vnt', 'rebalance', file, *models])}",
            ]
    return []
