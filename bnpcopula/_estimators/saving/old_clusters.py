"""Format 3 kept copies of its clusters' components, where today's has their positions."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._posterior.clusters.clusters import Clusters, Groups
from ..._posterior.draws import Draws


def with_cluster_positions(posterior: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Posterior` whose draws are already in today's layout."""
    if not (old := posterior.get("clusters")):
        return posterior
    components = Draws.from_fields(posterior["draws"]).components + 0.0  # and so no -0.0
    positions = {component.tobytes(): k for k, component in enumerate(components)}
    chosen = np.array([positions[component.tobytes()] for component in old["components"] + 0.0])
    groups = Groups(chosen, old["weights"], old["draws"], old["owners"])
    count = len(old["stability"])
    clusters = Clusters(groups._asdict(), np.arange(count), np.ones(count), old["stability"])
    return posterior | {"clusters": clusters._asdict()}
