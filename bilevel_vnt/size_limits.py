"""Every size at which the way of solving changes.

*Rows* are those of the Pyomo model, as `estimated_rows` counts them before it is built.
"""

from dataclasses import dataclass

SECONDS_PER_ROW = 2e-5  # a low estimate, to give up early on a model that cannot be ready in time


@dataclass
class SizeLimits:
    pod_racks: int = 2_048
    """A pod with more racks is refused, since planning keeps tables of racks × racks."""
    enumerated_racks: int = 10
    """Up to so many racks, implicit enumeration is tried. It goes through every pairing."""
    listed_vms: int = 400
    """It is not tried on more VMs."""
    few_vms: int = 32
    """Up to so many VMs, it works for about a second before it may give up."""
    tiny_vms: int = 16
    """Up to so many movable VMs, the frontier solves the whole model."""
    exact_first: int = 12_000
    """Up to this VMs × racks², `auto` runs `exact` before `search`."""
    proven_racks: int = 64
    """Up to so many racks, `auto` proves every pod's reply."""
    proven_racks_in_all: int = 512
    """Up to this racks × pods, it proves the replies of larger pods too."""
    cheap_rows: int = 3_000
    """A model of up to so many rows is built at once, and solved in passing."""
    quick_rows: int = 30_000
    """A model of up to so many rows is solved whole by `rebalance`, diagnosis and PCCG."""
    solvable_rows: int = 100_000
    """No larger model is given to the frontier, nor to the follower without a time limit."""
    restricted_rows: int = 300_000
    """Repair and diagnosis build no larger model."""
    buildable_rows: int = 4_000_000
    """A family of more rows or entries is refused. It would take about 6 GB."""
    flavour_columns: int = 60_000
    """Up to this flavours × racks, `rebalance` counts VMs by flavour if no port can be hot."""
    expanded_terms: int = 2_000_000
    """Up to so many terms, rules are written out in full for the search and for enumeration."""


LIMITS = SizeLimits()
