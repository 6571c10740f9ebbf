"""An instance and its trace, from traffic between numbered endpoints."""

from bilevel_vnt.io.importers.traffic.importing import import_traffic

__all__ = ["import_traffic"]
