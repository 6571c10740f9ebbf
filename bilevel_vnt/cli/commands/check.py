import json

import typer

from bilevel_vnt.cli import options as shared


def command(
    instance: shared.InstancePath,
    plan: shared.PlanPath,
    models: shared.Models = None,
    as_json: shared.AsJson = False,
) -> None:
    """Check a plan's constraints and figures against the instance.

    Exits 0 if the plan is right, and 1 if it is wrong. An infeasible or unknown one with no fault
    in its pods' plans exits as solve did, with 3 or 4. A claim to be optimal is not checked.

    \b
    Example:
      bilevel-vnt check instances/shop.json plan.json
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import count, figure, printable
    from bilevel_vnt.cli.streams import working

    with working():
        data, answer = bv.load(instance), bv.load_plan(plan)
        faults = bv.check(data, answer, customize=models or ())
    if as_json:
        print(json.dumps({"status": answer.status, "faults": faults}, indent=1))
    elif faults:
        print("The plan is wrong:", *(f"  {printable(fault)}" for fault in faults), sep="\n")
    elif answer.status.has_remapping:
        print(
            f"The plan is right: latency {figure(answer.latency)}, "
            f"{count(len(answer.migrations or []), 'migration')}, "
            f"{count(answer.hotspots or 0, 'hot-spot')}."
        )
    elif planned := sum(pod.status.has_remapping for pod in answer.pods):
        print(f"Its status is {answer.status}; what it holds for {count(planned, 'pod')} is right.")
    else:
        print(f"The file holds no remapping to check: its status is {answer.status}.")
    if not (as_json or models) and answer.options.get("models"):
        print("It was made with a changed model; give --model to check it against that.")
    raise typer.Exit(1 if faults else answer.status.exit_code)
