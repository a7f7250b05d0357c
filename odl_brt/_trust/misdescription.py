"""The finding that a scan is described wrongly, with every cure that fits it."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass

from .._core.messages import ScanError, spelt
from .._geometry.sampling import Sampling
from .._operators.parts import Mistake
from .._scan.findings import Finding

# The command line sets this to a function that gives a cure as flags, or None if it has none.
CURE_AS_FLAGS: ContextVar[Callable[[Mistake, Sampling], str | None] | None] = ContextVar(
    "cure_as_flags", default=None
)


@dataclass(frozen=True)
class Misdescription(Finding):
    """`reconstruct` refuses such a scan, since only the user can know which cure is right."""

    wrong_model: bool = True

    @classmethod
    def of(
        cls, rays: Sampling, mistakes: Sequence[Mistake], images: Sequence[str] = ()
    ) -> "Misdescription":
        """List the cures. `images` says what each but the first gives, beside the first."""
        first, *others = mistakes
        seen = f"The scan is described wrongly: the data fit only {first.seen}."
        if not others:
            return cls(first.code, seen, f"The cure is {_cure(first, rays)}.")
        seen = (
            "The scan is described wrongly, and the data cannot tell which of these cures is right."
        )
        lines = [f"(1) They fit {first.seen}: {_cure(first, rays)}."]
        for number, (mistake, image) in enumerate(zip(others, images, strict=True), 2):
            lines.append(
                f"({number}) They fit {mistake.seen}: {_cure(mistake, rays)}. Beside the first "
                f"cure, this gives {image}."
            )
        return cls(first.code, seen, "\n" + "\n".join(lines))

    def error(self) -> ScanError:
        """Return the refusal."""
        plain = spelt("`check=False`", "--no-check")
        error = ScanError(
            f"{self}\nIf you are sure of the description, {plain} solves it as it is."
        )
        error._code = self.code  # noqa: SLF001
        return error


def _cure(mistake: Mistake, rays: Sampling) -> str:
    as_flags = CURE_AS_FLAGS.get()
    if as_flags is None:
        return mistake.cure
    return as_flags(mistake, rays) or f"{mistake.cure} in Python"
