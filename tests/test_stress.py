"""A quick slice of the stress benchmark."""

import pytest

from benchmarks import fuzz
from benchmarks.stress import one_problem

# The later numbers have mostly zero inputs, rays that barely fail the S-shape, and badly scaled isoquant programs.
CASES = [
    ("auto", k) for k in [*range(50), 73, 149, 342, 400, 501, 852, 2563, 2806, 7027, 7103, 12726, 16915, 18364, 19473]
]
# A driver that is a control, exact data under a correction, and inputs whose mix never varies where the weight is.
CASES += [("auto", k) for k in (1112, 3034, 3140)]
# A quantile of cost with no elasticity to estimate, peaks on rays that lack an input, and a negative information.
CASES += [("auto", k) for k in (733, 2658, 4877)]
CASES += [("basic", k) for k in [0, 44]]
CASES += [("iterative", 55)]


@pytest.mark.parametrize(("method", "number"), CASES)
def test_a_fit_that_keeps_the_axioms_or_a_true_refusal(method, number):
    assert one_problem(number, method)[0]["fault"] is None


@pytest.mark.parametrize("kind", ["files", "formulas"])
def test_a_slice_of_the_fuzzing(kind):
    outcomes, faults = zip(*(fuzz.one_case(kind, number) for number in range(40)), strict=True)
    assert not any(faults) and "refused" in outcomes
