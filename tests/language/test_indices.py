import numpy as np
import pytest

from formc import *

mesh = UnitSquareMesh(2, 2)
V = VectorFunctionSpace(mesh, "P", 2)
u, v, n = TrialFunction(V), TestFunction(V), FacetNormal(mesh)
i, j, k, m = indices(4)
ARRAYS = {
    name: np.random.default_rng(0).random(shape)
    for name, shape in {"a": 3, "A": (3, 3), "B": (3, 2), "C": (3, 2, 3, 2)}.items()
}
a, A, B, C = map(Constant, ARRAYS.values())


@pytest.mark.parametrize(
    ("written", "subscripts", "names"),
    [
        (lambda: A[i, i], "ii", "A"),
        (lambda: a[i] * A[i, j] * a[j], "i,ij,j", "aAa"),
        (lambda: as_vector(B[i, j] * a[i], j), "ij,i", "Ba"),
        (lambda: a[i] * B[i, :], "i,ij", "aB"),
        (lambda: as_matrix(C[i, j, k, m] * B[k, m], (j, i)), "ijkm,km->ji", "CB"),
        (lambda: C[i, ..., j] * B[i, j], "iklj,ij", "CB"),
        (lambda: as_tensor(C[i, j, i, m], (m, j)), "ijim->mj", "C"),
        (lambda: as_vector(A[i, j], j)[i], "ii", "A"),
        (lambda: dot(A[i, :], a) * a[i], "ij,j,i", "Aaa"),
        (lambda: as_vector([B[i, 0], B[i, 1]]) * a[i], "ij,i", "Ba"),
        (lambda: sum([3 * a[i] / 2, -a[i] * 0.5]) * abs(a[i]), "i,i", "aa"),
    ],
)
def test_sums_are_those_of_einsum(written, subscripts, names):
    expected = np.einsum(subscripts, *(ARRAYS[name] for name in names))
    assert Constant(written()).values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("indexed", "plain"),
    [
        (u[i].dx(i) * Dx(v[j], j) * dx, div(u) * div(v) * dx),
        (u[i].dx(j, j) * v[i] * dx, dot(div(grad(u)), v) * dx),
        (grad(u[i])[j] * v[j].dx(i) * dx, inner(grad(u).T, grad(v)) * dx),
        (jump(u[i].dx(j)) * n[j]("+") * avg(v[i]) * dS, dot(jump(grad(u), n), avg(v)) * dS),
        (
            conditional(n[0] > 0, u[i], 2 * u[i]) * v[i] * ds,
            conditional(n[0] > 0, 1, 2) * dot(u, v) * ds,
        ),
    ],
)
def test_forms_are_those_of_tensor_notation(indexed, plain):
    assert abs(assemble(indexed) - assemble(plain)).max() < 1e-11


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: u[i] * dx,
        lambda: u[i] + v[j],
        lambda: u[i] + 1,
        lambda: u[0] - u[i],
        lambda: u[i] + a[i],
        lambda: u[i] * a[i],
        lambda: a[i] * u[0].dx(i),
        lambda: B[i, i],
        lambda: C[i, j, i, j] * dx(i),
        lambda: as_tensor(A[i, j] * a[k], (i, j, k))[i, i, i],
        lambda: u[i, j],
        lambda: u[0][i],
        lambda: sin(a[i]),
        lambda: a[i] ** 2,
        lambda: 1 / a[i],
        lambda: a[i] / a[i],
        lambda: a[i] < 1,
        lambda: dot(A[i, :], A[i, :]),
        lambda: as_tensor(A[i, j], (i, k)),
        lambda: as_tensor(A[i, j], (i, i)),
        lambda: as_tensor(A[i, i], (i,)),
        lambda: as_tensor(A[i, :], (i,)),
        lambda: as_vector(A[i, j], (i, j)),
        lambda: as_vector(a[i]),
        lambda: a[0] * i,
        lambda: Function(V).interpolate(SpatialCoordinate(mesh)[i]),
        lambda: indices(0),
    ],
)
def test_a_misused_index_is_an_error_at_once(mistake):
    with pytest.raises(FormError):
        mistake()


def test_an_energy_in_indices_has_its_derivatives():
    w = Function(V).interpolate(SpatialCoordinate(mesh) * 0.3)
    H = as_tensor(w[i].dx(j), (i, j))
    indexed, plain = (
        assemble(derivative(derivative(energy**2 * dx, w), w))
        for energy in (H[i, j] * H[i, j], inner(grad(w), grad(w)))
    )
    assert abs(indexed - plain).max() < 1e-12
