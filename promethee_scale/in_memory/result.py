"""What `flows` gives."""

from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.formats.frames.columns import as_pandas
from promethee_scale.model.scores import CLASS, FLOW_COLUMNS
from promethee_scale.table.arrays import to_arrow
from promethee_scale.table.display import MOST_ROWS, html_table


@dataclass(frozen=True)
class Flows:
    """One value for each input row, in input order. A dropped or excluded row has NaN flows and rank 0."""

    phi: np.ndarray
    phi_plus: np.ndarray
    phi_minus: np.ndarray
    rank: np.ndarray
    _: KW_ONLY
    weights: list[float] = field(default_factory=list)
    thresholds: list[dict[str, Any]] = field(default_factory=list)
    consistency_ratio: float | None = None
    classes: np.ndarray | None = None
    """Each row's name, or None."""
    _index: InitVar[Any] = None
    """That of a pandas table."""

    def __post_init__(self, _index: Any) -> None:
        vars(self)["_labels"] = _index

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table(slice(None)).__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> Any:
        """With the input's index, if it had one."""
        frame, index = as_pandas(self._table(slice(None))), vars(self)["_labels"]
        return frame if index is None else frame.set_axis(index)

    def _table(self, rows: slice) -> pa.Table:
        columns = {name: to_arrow(getattr(self, name)[rows]) for name in FLOW_COLUMNS}
        return pa.table(columns | ({} if self.classes is None else {CLASS: pa.array(self.classes[rows], pa.string())}))

    def _repr_html_(self) -> str:
        head, index = self._table(slice(MOST_ROWS)), vars(self)["_labels"]
        labels = range(MOST_ROWS) if index is None else index[:MOST_ROWS]
        rows = zip(labels, *head.to_pydict().values(), strict=False)
        return html_table("Flows, in input order", ["", *head.column_names], rows, len(self.phi))
