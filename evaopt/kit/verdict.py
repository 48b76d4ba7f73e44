"""What the check of a plugin found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trial:
    """One approach by one method, on the study that the check ran."""

    approach: str
    method: str
    objective: float
    bound: float  # NaN where the approach has none


@dataclass(frozen=True)
class Verdict:
    plugin: str
    faults: tuple[str, ...] = ()  # each says what is wrong, and what to do
    notes: tuple[str, ...] = ()  # what was tried, and what could not be
    trials: tuple[Trial, ...] = ()

    @property
    def is_sound(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        if self.is_sound:
            return f"Plugin '{self.plugin}' is sound."
        count = "1 fault" if len(self.faults) == 1 else f"{len(self.faults)} faults"
        return "\n".join([f"Plugin '{self.plugin}' has {count}:", *(f"- {fault}" for fault in self.faults)])
