"""The options that describe a random datacenter, which generate and simulate share."""

from typing import Annotated

from typer import Option

from bilevel_vnt.errors import InputError

Pods = Annotated[int | None, Option(metavar="N", help="Fewer pods than the k/2 of a fat-tree.")]
Load = Annotated[
    float | None,
    Option(metavar="SHARE", help="Target for the scarcest resource's mean use (default 0.5)."),
]
Skew = Annotated[
    float | None,
    Option(metavar="SHARE", help="Share of racks to overfill (default 0.1); 0 is an even load."),
]
Mix = Annotated[
    str | None,
    Option(metavar="IT:IO", help="Ratio of IT-bound to I/O-bound networks (default 1:1)."),
]
OpticalPorts = Annotated[
    int | None, Option(metavar="N", help="Optical ports of every rack (default 1).")
]
CircuitBandwidth = Annotated[
    float | None,
    Option(metavar="B", help="What a circuit carries in each direction (default unlimited)."),
]


def as_ratio(mix: str | None) -> tuple[float, float] | None:
    if mix is None:
        return None
    try:
        it, io = map(float, mix.split(":"))
    except ValueError:
        raise InputError(f"a mix is written IT:IO, such as 4:1, not {mix!r}") from None
    return it, io
