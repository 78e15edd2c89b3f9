"""The data and the model behind some findings, which only opening a fit needs."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._inputs.data_sets import Model
from .._inputs.preparing import DataSet


@dataclass(frozen=True, eq=False)
class Origin:
    """The completed data sets that were fitted, and the model whose call fitted them, if any."""

    sets: Sequence[DataSet]
    model: Model | None

    def __reduce__(self) -> tuple[Any, ...]:
        # Results must pickle even if a column of the user's, such as one of open files, does not.
        frame = self.sets[0].records.table.frame
        try:
            pickle.dumps([column for _, column in frame.items() if column.dtype == object])
        except (pickle.PicklingError, TypeError, AttributeError):
            return _no_origin, ()
        return Origin, (self.sets, self.model)


def _no_origin() -> None:
    return None
