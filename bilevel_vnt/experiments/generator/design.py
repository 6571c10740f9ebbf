"""What to generate: the user's choices, checked, and the paper's figures for the racks."""

import math
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.generator.networks import mean_network_demand
from bilevel_vnt.io.arguments import checked_fabric, whole_number

_MOST_NETWORKS = 1_000_000  # about 11 million VMs, and 2 GB as JSON


@dataclass(frozen=True)
class Design:
    """The arguments of `generate`, but for the seed."""

    k: int
    pods: int
    load: float
    skew: float
    mix: tuple[float, float]
    optical_ports: int = 1
    circuit_bandwidth: float | None = None

    @classmethod
    def of(
        cls,
        k: int,
        pods: int | None = None,
        load: float | None = None,
        skew: float | None = None,
        mix: tuple[float, float] | None = None,
        optical_ports: int | None = None,
        circuit_bandwidth: float | None = None,
    ) -> "Design":
        """Check the arguments that users give, and fill in the defaults."""
        k = whole_number("k", k, 2)
        if k % 2:
            raise InputError(f"a fat-tree has an even k, not {k}")
        pods = k // 2 if pods is None else whole_number("pods", pods, 1)
        if pods > k // 2:
            raise InputError(f"a {k}-ray fat-tree has at most {k // 2} pods, not {pods}")
        load = 0.5 if load is None else load
        skew = 0.1 if skew is None else skew
        if not (isinstance(load, Real) and 0 < load <= 1):
            raise InputError(f"load is a share of capacity above 0 and at most 1, not {load!r}")
        if not (isinstance(skew, Real) and 0 <= skew < load):
            raise InputError(
                f"skew is the share of racks to overfill, from 0 to below the load ({load}), "
                f"not {skew!r}"
            )
        design = cls(
            k,
            pods,
            float(load),
            float(skew),
            _checked_mix(mix),
            *checked_fabric(optical_ports, circuit_bandwidth),
        )
        if k > _MOST_NETWORKS or pods * design.networks_per_pod > _MOST_NETWORKS:
            raise InputError(
                f"this would make over {_MOST_NETWORKS:,} virtual networks; "
                "ask for a smaller k or fewer pods"
            )
        return design

    def as_recorded(self) -> dict[str, Any]:
        """Return the arguments. Those of the fabric are left out where they are the paper's."""
        unsaid = ("optical_ports", 1), ("circuit_bandwidth", None)
        return {name: value for name, value in asdict(self).items() if (name, value) not in unsaid}

    @property
    def capacity(self) -> Floats:
        """Of one rack, by RESOURCES: C_CPU, C_MEM and twice C_BW."""
        return self.k * np.array([100.0, 128.0, 1000.0, 1000.0])

    @property
    def eps(self) -> int:
        """B_E: half of the rack's I/O, an oversubscription of 2."""
        return 500 * self.k

    @property
    def budget(self) -> Floats:
        """The mean demand that one pod may hold, by RESOURCES."""
        return self.load * self.k * self.capacity

    @property
    def io_share(self) -> float:
        return self.mix[1] / sum(self.mix)

    @property
    def networks_per_pod(self) -> float:
        return float((self.budget / mean_network_demand(self.io_share)).min())

    @property
    def crowded_racks(self) -> int:
        return max(1, round(self.skew * self.k)) if self.skew else 0


def _checked_mix(mix: tuple[float, float] | None) -> tuple[float, float]:
    parts = (1.0, 1.0) if mix is None else mix
    if not (
        isinstance(parts, tuple | list)
        and len(parts) == 2
        and all(isinstance(part, Real) and part >= 0 for part in parts)
        and 0 < sum(parts) < math.inf
    ):
        raise InputError(
            "mix is the ratio of IT-bound to I/O-bound networks: two numbers from 0, "
            f"not both 0; got {mix!r}"
        )
    return float(parts[0]), float(parts[1])
