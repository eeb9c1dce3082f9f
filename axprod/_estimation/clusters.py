"""K-means clusters of firms, with the count chosen by BIC."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, group_sums, in_chunks, spread_rows

# The count that the paper's application found. On skewed data BIC keeps falling well past any usable count.
MOST_CLUSTERS = 12


def kmeans(points: Array, count: int | None) -> tuple[Array, Array]:
    """Labels and centres, found on columns in standard deviations. Row order does not matter."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    scaled = np.round(points / (points.std(axis=0) + 1e-100), 9)
    rows, repeats = np.unique(scaled[spread_rows(scaled, 20_000)], axis=0, return_counts=True)
    total = repeats.sum()
    width = rows.shape[1]

    def bic(fit: KMeans) -> float:
        """For a mixture of spherical normals with one variance."""
        sizes = np.bincount(fit.labels_, repeats)
        deviance = total * width * np.log(fit.inertia_ / total + 1e-12) - 2 * sizes @ np.log(sizes / total + 1e-100)
        return float(deviance + fit.n_clusters * (width + 1) * np.log(total))

    counts = [min(count, len(rows))] if count else range(1, max(min(MOST_CLUSTERS, len(rows) // 5), 1) + 1)
    # Threads would add the sums in a different order from run to run.
    with threadpool_limits(1):
        best = min((KMeans(k, n_init=4, random_state=0).fit(rows, sample_weight=repeats) for k in counts), key=bic)
        labels = np.unique(in_chunks(best.predict, scaled), return_inverse=True)[1]
    return labels, group_sums(labels, points) / np.bincount(labels)[:, None]
