"""What was learned about each column's own distribution."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._data.margins.joint import Margins
from ..._data.margins.laws import parameter_names
from ..._data.margins.margin import Margin
from ..._data.margins.parametric import Parametric
from ..._data.margins.pareto import Tailed
from ..._data.margins.tail import Tail
from ..draws import Estimate, estimate


def _parameters(margin: Margin) -> Iterator[tuple[str, str, Any]]:
    if isinstance(margin, Parametric):
        for name, draws in zip(parameter_names(margin.law), margin.parameters.T, strict=True):
            yield margin.name, name, draws
    if isinstance(margin, Tailed):
        for tail in (Tail(**fields) for fields in margin.tails):
            part = f"{'upper' if tail.side > 0 else 'lower'} tail"
            yield part, "threshold", [tail.threshold]
            yield part, "rows beyond", [tail.count]
            yield part, "scale of log|x|" if tail.logarithmic else "scale", tail.scales
            yield part, "shape of log|x|" if tail.logarithmic else "shape", tail.shapes
        for side, part, end in (
            (0, "lower tail", margin.lowest),
            (1, "upper tail", margin.highest),
        ):
            if margin.bounded[side]:
                yield part, "bound", [end]


def margin_table(margins: Margins, labels: list[Any]) -> pd.DataFrame:
    lines = [
        (label, part, name, *estimate(np.asarray(draws, float)))
        for label, margin in zip(labels, margins.columns, strict=True)
        for part, name, draws in sorted(_parameters(margin), key=lambda line: line[0])
    ]
    index = ["column", "part", "parameter"]
    return pd.DataFrame(lines, columns=[*index, *Estimate._fields]).set_index(index)
