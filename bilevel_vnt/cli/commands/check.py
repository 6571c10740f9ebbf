import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import options as shared
from bilevel_vnt.errors import InputError


def command(
    instance: shared.InstancePath,
    plan: shared.PlanPath,
    models: shared.Models = None,
    as_json: shared.AsJson = False,
    reply: Annotated[
        bool, typer.Option("--reply", help="Also solve the follower for the plan's VMs.")
    ] = False,
    ties: Annotated[
        str | None,
        typer.Option(metavar="optimistic|pessimistic", help="For --reply (default: the plan's)."),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds for --reply (default 300).")
    ] = None,
    jobs: shared.Jobs = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PLAN", help="For --reply: write the better reply, if any."
        ),
    ] = None,
) -> None:
    """Check a plan's constraints and figures against the instance.

    Exits 0 if the plan is right, and 1 if it is wrong. An infeasible or unknown one with no fault
    in its pods' plans exits as solve did, with 3 or 4. A claim to be optimal is not checked.

    With --reply it also exits 1 if a reply to the same VMs is better for the follower, and 4 if
    time ran out before that was settled.

    \b
    Example:
      bilevel-vnt check instances/shop.json plan.json --reply
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import count, figure, printable
    from bilevel_vnt.cli.streams import answer_console, working
    from bilevel_vnt.data.checking import remapped_pods

    if not reply and any(given is not None for given in (ties, time_limit, jobs, output)):
        raise InputError("--ties, --time-limit, --jobs and --output need --reply")
    shared.require_distinct([output], [instance, plan, *(models or [])])
    checked = None
    with working() as progress:
        data, answer = bv.load(instance), bv.load_plan(plan)
        faults = bv.check(data, answer, customize=models or ())
        if reply and not faults and remapped_pods(data, answer):
            checked = bv.check_reply(
                data,
                answer,
                customize=models or (),
                ties=ties,
                time_limit=time_limit,
                jobs=jobs,
                progress=progress,
            )
    if as_json:
        about_reply = {"reply": checked and checked.to_dict()} if reply else {}
        print(json.dumps({"status": answer.status, "faults": faults, **about_reply}, indent=1))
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
    if checked is not None and not as_json:
        from bilevel_vnt.report.reply_check import reply_summary

        answer_console().print(reply_summary(answer, checked))
    if output is not None and checked is not None and checked.plan is not None:
        checked.plan.save(output)
        print(f"Wrote {printable(str(output))}", file=sys.stderr)
    elif output is not None:
        print(f"There is no other reply to write to {printable(str(output))}.", file=sys.stderr)
    if faults or (checked is not None and checked.verdict == "beaten"):
        raise typer.Exit(1)
    raise typer.Exit(answer.status.exit_code or (checked.exit_code if checked else 0))
