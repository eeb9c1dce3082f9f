"""From plant records to a firm panel, its trends, conventional measures of productivity, and their aggregates.

Columns are given by name, or as one value per row. Answers keep the data's index, and the data are never changed.
"""

from ._aggregates import aggregate_productivity, melitz_polanec, olley_pakes
from ._measures import cobb_douglas_tfp, cost_share_tfp, dispersion
from ._records import amount_produced, deflate, lag, plants_to_firms, quartile_trends, value_added

__all__ = [
    "aggregate_productivity",
    "amount_produced",
    "cobb_douglas_tfp",
    "cost_share_tfp",
    "deflate",
    "dispersion",
    "lag",
    "melitz_polanec",
    "olley_pakes",
    "plants_to_firms",
    "quartile_trends",
    "value_added",
]
