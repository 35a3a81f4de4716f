"""Pictures of a fitted mixture. Needs matplotlib.

Each function takes a fitted estimator, or a Pipeline or search that ends in one, draws on ``ax``
or on a new figure, and returns the axes that it drew on.

The data's units are those that the estimator was given, or that a `PseudoObservations` step just
before it was. A row is left out of a panel that needs one of its missing cells, and a censored
cell is drawn at its limit. A column of few values is spread sideways, and other rows that coincide
make a larger dot. A column that spans orders of magnitude gets a logarithmic axis. On a scale of
ranks or normal scores, each tick has the column's own value in brackets.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("bnpcopula.plotting needs matplotlib: pip install matplotlib") from error

from ._chains import plot_autocorrelation, plot_trace
from ._clusters import plot_clusters
from ._columns import plot_columns
from ._components import plot_n_components, plot_theta
from ._density import plot_density
from ._dependence import plot_dependence
from ._fit import plot_fit
from ._overview import plot_overview
from ._return_periods import plot_return_periods
from ._segments import plot_cluster_profile, plot_cluster_tree

__all__ = [
    "plot_autocorrelation",
    "plot_cluster_profile",
    "plot_cluster_tree",
    "plot_clusters",
    "plot_columns",
    "plot_density",
    "plot_dependence",
    "plot_fit",
    "plot_n_components",
    "plot_overview",
    "plot_return_periods",
    "plot_theta",
    "plot_trace",
]
