"""An instance from kubectl's output: nodes become racks, and pods VMs."""

from bilevel_vnt.io.importers.kubernetes.importing import import_kubernetes

__all__ = ["import_kubernetes"]
