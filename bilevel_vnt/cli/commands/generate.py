from pathlib import Path
from typing import Annotated

import typer

from bilevel_vnt.cli import fat_tree_options as fat_tree
from bilevel_vnt.cli import options as shared


def command(
    k: Annotated[int, typer.Option("--k", metavar="K", help="Racks in a pod; an even number.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="INSTANCE", help="In any format that solve reads."),
    ],
    pods: fat_tree.Pods = None,
    load: fat_tree.Load = None,
    skew: fat_tree.Skew = None,
    mix: fat_tree.Mix = None,
    optical_ports: fat_tree.OpticalPorts = None,
    circuit_bandwidth: fat_tree.CircuitBandwidth = None,
    seed: shared.Seed = None,
) -> None:
    """Make a random k-ray fat-tree with the paper's capacities and demands.

    Every pod has a remapping and, unless --skew is 0, needs one.

    \b
    Example:
      bilevel-vnt generate --k 8 --pods 1 --seed 1 --output pod.json
    """
    import bilevel_vnt as bv
    from bilevel_vnt._runtime.text import count, printable
    from bilevel_vnt.data.evaluation import rack_loads
    from bilevel_vnt.data.tolerances import tolerated
    from bilevel_vnt.experiments.generator.datacenter import draw_datacenter
    from bilevel_vnt.experiments.generator.design import Design
    from bilevel_vnt.io.instance_writing import require_savable

    design = Design.of(
        k, pods, load, skew, fat_tree.as_ratio(mix), optical_ports, circuit_bandwidth
    )
    require_savable(output)
    instance = draw_datacenter(design, seed or 0).instance
    bv.save(instance, output)

    c = instance.columns
    used = rack_loads(instance, c.home)
    cpu, memory, io, _ = used.sum(axis=0) / c.capacity.sum(axis=0)
    overloaded = int((used > tolerated(c.capacity)).any(axis=1).sum())
    sizes = {"pod": design.pods, "rack": len(used), "VM": len(c.home), "link": len(c.source)}
    advice = "" if overloaded else ", so nothing needs to move; raise --load or --skew"
    print(f"{printable(str(output))}: {', '.join(count(n, noun) for noun, n in sizes.items())}")
    print(f"In use: {cpu:.0%} of CPU, {memory:.0%} of memory, {io:.0%} of I/O.")
    print(f"{count(overloaded, 'rack')} overloaded{advice}.")
