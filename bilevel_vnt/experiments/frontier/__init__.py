"""The trade-off between latency and hot-spots over all remappings, whoever would choose them."""

from bilevel_vnt.experiments.frontier.computing import frontier
from bilevel_vnt.experiments.frontier.record import Frontier

__all__ = ["Frontier", "frontier"]
