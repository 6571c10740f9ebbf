"""The trade-off between latency and hot-spots over all remappings, whoever would choose them."""

from bilevel_vnt.experiments.frontier.record import Frontier
from bilevel_vnt.experiments.frontier.running import frontier

__all__ = ["Frontier", "frontier"]
