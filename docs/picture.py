"""Draw the README's picture."""

from pathlib import Path

from matplotlib.figure import Figure

import axprod

result = axprod.prodfun("va ~ L + K", axprod.datasets.load_cardboard(), groups="firm").fit()
figure = Figure((10, 4.8), layout="constrained")
left, right = figure.subplots(1, 2)
result.plot_isoquants(ax=left)
result.plot_rays({"L": 1, "K": 0.5}, ax=right)
figure.suptitle("Synthetic firms: output rises, isoquants are convex, and average product has one peak")
figure.savefig(Path(__file__).parent / "images" / "readme.png", dpi=110)
