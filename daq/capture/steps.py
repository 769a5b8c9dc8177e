"""The labelled steps of a scan."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

LabelName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")]


class StepMark(BaseModel):
    """As stored: these labels hold from first_seq until the next mark."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    first_seq: int = Field(ge=0)
    labels: dict[LabelName, float]


@dataclass(frozen=True)
class Step:
    """The snapshots from first_seq up to next_seq, taken at one setting. RF off is power_dbm = -inf."""

    first_seq: int
    next_seq: int
    labels: Mapping[str, float]

    @property
    def snapshots(self) -> int:
        """How many snapshots the step has."""
        return self.next_seq - self.first_seq


def steps_from(marks: Iterable[StepMark], first_seq: int, next_seq: int) -> list[Step]:
    """Counted from first_seq. A mark without labels only ends the step before it."""
    labels = {max(mark.first_seq - first_seq, 0): mark.labels for mark in marks if mark.first_seq < next_seq}
    starts = sorted(labels)
    spans = zip(starts, [*starts[1:], next_seq - first_seq], strict=False)
    return [Step(start, stop, labels[start]) for start, stop in spans if labels[start]]
