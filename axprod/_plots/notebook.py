"""A figure that a notebook shows once. Importing this module imports matplotlib."""

from __future__ import annotations

from typing import Any

import matplotlib
from matplotlib import pyplot
from matplotlib.figure import Figure


class NotebookFigure(Figure):
    def _repr_mimebundle_(self, **_: Any) -> None:
        """The inline back end shows every open figure when a cell ends, so one that was shown as its value closes."""
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
