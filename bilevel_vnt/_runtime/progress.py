"""What is under way, for whoever shows it."""

from collections.abc import Callable

Progress = Callable[[str], None]


class ProgressText(str):
    """A progress text that also knows the share of the work that is done, if anything does."""

    done: float | None

    def __new__(cls, text: str, done: float | None = None) -> "ProgressText":
        step = super().__new__(cls, text)
        step.done = done
        return step


def share_done(text: str) -> float | None:
    return text.done if isinstance(text, ProgressText) else None
