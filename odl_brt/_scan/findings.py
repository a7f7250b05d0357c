"""What a check returns: a finding, the reason why it cannot judge, or None if all is well."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from .._core.messages import warn


@dataclass(frozen=True)
class Finding:
    """Something that is wrong. Its remedy is worded for a script or for the command line."""

    code: str
    observation: str
    remedy: str
    wrong_model: bool = False  # whether the data are not what the geometry says that they are
    is_cause: bool = False  # whether it matters only if the image is likely to be wrong
    slices: tuple[int, ...] = ()  # of a volume, if it is not about all of them
    # Advice that comes before the remedy, unless the object's outline was given already.
    support_hint: str = ""

    @property
    def advice(self) -> str:
        """All that can be done about it."""
        return f"{self.support_hint} {self.remedy}" if self.support_hint else self.remedy

    def __str__(self) -> str:
        return f"{self.observation} {self.advice}"

    def warn(self) -> None:
        """Tell the user."""
        warn(str(self), self.code, slices=self.slices)


class Skipped(NamedTuple):
    """A check that could not judge."""

    reason: str


Outcome: TypeAlias = Finding | Skipped | None
