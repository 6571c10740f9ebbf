"""An instance from an RVTools export of vSphere: clusters become pods, and hosts racks."""

from bilevel_vnt.io.importers.rvtools.importing import import_rvtools

__all__ = ["import_rvtools"]
