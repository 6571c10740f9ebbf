"""Back ends by name."""

from bilevel_vnt.backends.base import Backend, Settings
from bilevel_vnt.errors import UnsupportedError


def open_backend(name: str, settings: Settings) -> Backend:
    """The back end, ready to solve; UnsupportedError if it is missing or refuses a setting."""
    if name == "highs":
        from bilevel_vnt.backends.highs import Highs

        return Highs(settings)
    raise UnsupportedError(f"there is no back end {name!r}")
