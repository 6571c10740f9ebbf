"""What a run meets: a datacenter and its demands over time, whichever strategy remaps it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real

import numpy as np

from bilevel_vnt.data.evaluation import Evaluation
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.trace import Trace
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.generator.datacenter import draw_datacenter
from bilevel_vnt.experiments.generator.design import Design
from bilevel_vnt.experiments.generator.networks import Demands, draw_demands
from bilevel_vnt.io.arguments import whole_number

_INSTANCE_VARIATION = 0.2
TRIGGERS = ("overflow", "hotspots")


@dataclass(frozen=True)
class Scenario:
    """Each run draws a datacenter from a design, or starts from the same instance."""

    origin: Design | Instance
    steps: int
    seed: int
    variation: float | None  # None redraws the demands in the paper's ranges
    audit_limit: float = 0.0  # seconds for proving the true latency of each remapping
    circuits: bool = True  # False starts each run without any
    it_share: float = 1.0  # of the CPU and memory that the racks would otherwise have
    trace: Trace | None = None  # in place of random demands
    remap_on: str = "overflow"

    @classmethod
    def of(
        cls,
        origin: Design | Instance,
        steps: int,
        seed: int,
        variation: float | None = None,
        audit_limit: float = 0.0,
        trace: Trace | None = None,
        remap_on: str = "overflow",
    ) -> "Scenario":
        if remap_on not in TRIGGERS:
            raise InputError(f"remap on must be {' or '.join(TRIGGERS)}, not {remap_on!r}")
        if trace is not None and variation is not None:
            raise InputError("a trace gives the demands, so a variation would have no effect")
        if variation is None and isinstance(origin, Instance) and trace is None:
            variation = _INSTANCE_VARIATION
        if not (variation is None or (isinstance(variation, Real) and 0 <= variation <= 1)):
            raise InputError(f"variation must be a fraction from 0 to 1, not {variation!r}")
        if not (isinstance(audit_limit, Real) and 0 <= audit_limit < math.inf):
            raise InputError(f"audit limit must be a number of seconds, not {audit_limit!r}")
        steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed, 0)
        variation = None if variation is None else float(variation)
        if trace is not None and steps > len(trace.labels):
            raise InputError(f"steps is {steps:,}, and the trace has only {len(trace.labels):,}")
        return cls(
            origin, steps, seed, variation, float(audit_limit), trace=trace, remap_on=remap_on
        )

    def triggers(self, state: Evaluation) -> bool:
        """Tell whether a pod in this state is remapped."""
        return not state.fits or (self.remap_on == "hotspots" and state.hotspots > 0)

    def seed_of(self, run: int) -> int:
        """Of the run's datacenter, demands and strategy. It fits every solver's seed."""
        return int(np.random.SeedSequence([self.seed, run]).generate_state(1)[0] >> 1)

    def instances(self, run: int) -> Iterator[Instance]:
        """The datacenter under each step's demands, with the first placement throughout."""
        if isinstance(self.origin, Design):
            drawn = draw_datacenter(self.origin, self.seed_of(run))
            first = drawn.instance
        else:
            first = self.origin
        c, share = first.columns, [self.it_share, self.it_share, 1.0, 1.0]
        circuits = c.circuits if self.circuits else c.circuits[:0]
        first = replace(first, columns=replace(c, capacity=c.capacity * share, circuits=circuits))
        if self.trace is not None:
            replayed = islice(self.trace.replay(first.columns), self.steps)
            yield from (replace(first, columns=columns) for columns in replayed)
            return
        yield first
        c, rng = first.columns, np.random.default_rng(self.seed_of(run))
        for _ in range(self.steps - 1):
            if self.variation is None:
                new = draw_demands(drawn.io_bound, c.source, rng)
            else:
                low, high = 1 - self.variation, 1 + self.variation
                old = (c.cpu, c.memory, c.bandwidth)
                new = Demands(*(values * rng.uniform(low, high, len(values)) for values in old))
            columns = replace(c, cpu=new.cpu, memory=new.memory, bandwidth=new.bandwidth)
            yield replace(first, columns=columns)
