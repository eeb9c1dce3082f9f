"""Draw the README's picture."""

from pathlib import Path

from matplotlib.figure import Figure

import axprod

data = axprod.datasets.simulate("nonhomothetic", 600, 1.0, seed=0).rename(columns={"x1": "L", "x2": "K"})
result = axprod.prodfun("y ~ L + K", data).fit()
figure = Figure((10, 4.8), layout="constrained")
left, right = figure.subplots(1, 2)
result.plot_isoquants(ax=left)
result.plot_rays({"L": [1, 1], "K": [0.5, 2]}, ax=right, kind="output", log=False)
figure.suptitle("Synthetic firms: output rises, isoquants are convex, and every ray is S-shaped")
figure.savefig(Path(__file__).parent / "images" / "readme.png", dpi=110)
