"""Where pickles of version 0.2.0 look for the parts of a diagnosis. Nothing else may use these names."""

import sys

from .gmm import diagnostics, solutions

sys.modules[f"{__name__}.diagnosis"] = diagnostics
sys.modules[f"{__name__}.findings"] = diagnostics
sys.modules[f"{__name__}.search"] = solutions
