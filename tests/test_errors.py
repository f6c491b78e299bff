import pytest

from hhobench.errors import suggest
from hhobench.parameters import PARAMETERS

WORDS = [*PARAMETERS, "cartesian2d", "cartesian3d", "voronoi", "fgmres", "cg", "csv", "cos", "v", "inlet1"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    {
        "degre": "'degree'",
        "Degree": "'degree'",
        "newman": "'neumann'",
        "tol": "'rtol'",
        "maxiter": "'max_iterations'",
        "smoothing-steps": "'smoothing_steps'",
        "voronio": "'voronoi'",
        "gmres": "'fgmres'",
        "cvs": "'csv'",
        "cartesain2d": "'cartesian2d'",
        "cartesian": "'cartesian2d' or 'cartesian3d'",
    }.items(),
)
def test_a_misspelt_word_gets_the_one_that_was_meant(typed, meant):
    assert suggest(typed, WORDS) == f"Did you mean {meant}?"


@pytest.mark.parametrize(
    "typed", ["tolerance", "order", "minres", "bicg", "cot", "f", "inlet2", "preconditioner", "kappa", "", 7]
)
def test_another_word_gets_the_valid_ones_and_no_guess(typed):
    assert suggest(typed, WORDS).startswith("Choose from mesh, degree, ")


def test_a_long_or_empty_list_of_valid_words():
    assert suggest("wall", map(str, range(1000))).endswith("58, 59 and 940 more.")
    assert suggest("wall", []) == "There is none to choose from."
