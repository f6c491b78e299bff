import numpy as np
import pytest

from hhobench.mesh.curved import curved_faces, evaluate_map, lattice


@pytest.mark.parametrize("order", [1, 2, 3, 6])
@pytest.mark.parametrize("corners", [2, 3, 4])
def test_a_map_reproduces_the_graph_of_a_polynomial(corners, order):
    slopes = np.array([0.7, -0.4])[: 1 + (corners > 2)]

    def graph(places):
        return np.column_stack([places, (0.3 + places @ slopes) ** order])

    places = np.random.default_rng(0).random((5, len(slopes))) / 2
    nodes = graph(lattice(corners, order) / order)[None]
    gradients = order * (0.3 + places @ slopes)[:, None] ** (order - 1) * slopes
    expected = np.column_stack([-gradients, np.ones(5)]) * (-1 if corners == 2 else 1)
    for at in (places, places[None]):
        positions, normals = evaluate_map(corners, order, nodes, at)
        np.testing.assert_allclose(positions[0], graph(places), atol=1e-13)
        np.testing.assert_allclose(normals[0], expected, atol=1e-12)


def test_faces_of_two_shapes_are_gathered_and_given_back():
    triangles, squares = np.random.default_rng(0).random((2, 6, 3)), np.ones((1, 9, 3))
    curved = curved_faces(2, [(np.array([7, 2]), triangles), (np.array([4]), squares)])
    assert curved.faces.tolist() == [2, 4, 7]
    (three, faces, nodes), (four, _, others) = curved.by_shape()
    assert (three, four, faces.tolist()) == (3, 4, [2, 7])
    assert np.array_equal(nodes, triangles[::-1])
    assert np.array_equal(others, squares)
    assert curved_faces(2, []) is None
