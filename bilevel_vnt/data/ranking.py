"""The leader's order of preference between plans."""

from typing import NamedTuple

from bilevel_vnt.data.tolerances import same_latency


class LeaderRank(NamedTuple):
    objective: float  # in minimising form; the latency, unless the model was changed
    migrations: int
    hotspots: int
    reply_proven: bool = False

    def beats(self, other: "LeaderRank | None") -> bool:
        """A proven reply first; then the objective, fewer migrations and fewer hot-spots."""
        if other is None or self.reply_proven != other.reply_proven:
            return other is None or self.reply_proven
        if same_latency(self.objective, other.objective):
            return (self.migrations, self.hotspots) < (other.migrations, other.hotspots)
        return self.objective < other.objective
