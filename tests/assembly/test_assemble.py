import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from meshing import shuffled_mesh
from random_forms import assert_close
from scipy.sparse.linalg import spsolve

from formc import *
from formc.assembly import dofmap
from formc.assembly.assembler import prepare
from formc.assembly.graph import node_graph
from formc.codegen.jit import host


def arguments(V):
    return TrialFunction(V), TestFunction(V)


def stokes(mesh):
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    return W, (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx


def test_result_types_and_the_order_of_dofs(backend):
    mesh = Mesh([0.0, 3.0, 1.0], [[1, 2], [0, 2]])
    u, v = arguments(FunctionSpace(mesh, "P", 1))
    A = assemble(u.dx(0) * v.dx(0) * dx)
    assert type(A) is scipy.sparse.csr_array and type(assemble(1 * dx(mesh))) is float
    assert A.toarray() == pytest.approx(np.array([[1, 0, -1], [0, 0.5, -0.5], [-1, -0.5, 1.5]]))
    assert assemble(TestFunction(FunctionSpace(mesh, "DG", 0)) * dx) == pytest.approx([2, 1])


def test_a_rectangular_matrix(backend):
    mesh = shuffled_mesh(2, 3)
    V, Q = VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "DG", 0)
    B = assemble(div(TrialFunction(V)) * TestFunction(Q) / CellVolume(mesh) * dx)
    assert B @ interpolate(SpatialCoordinate(mesh), V).values == pytest.approx(2)


def test_uncoupled_components_are_not_stored():
    mesh = shuffled_mesh(3, 2)
    u, v = arguments(FunctionSpace(mesh, "P", 2))
    q = TestFunction(FunctionSpace(mesh, "P", 1))
    A = assemble(stokes(mesh)[1])
    assert A.nnz == 3 * assemble(u * v * dx).nnz + 6 * assemble(u * q * dx).nnz + mesh.num_vertices
    rebuilt = scipy.sparse.csr_array((A.data, A.indices, A.indptr))
    assert rebuilt.has_canonical_format


def test_refill_follows_constants_functions_and_tags(backend):
    mesh = shuffled_mesh(2, 3)
    V = FunctionSpace(mesh, "P", 2)
    (u, v), c, f = arguments(V), Constant(1.0), Function(V).assign(1)
    a, L = c * f * u * v * dx, c * v * ds(1)
    A, b = assemble(a), assemble(L)
    data = A.data
    c.assign(2)
    f.values *= 3
    mesh.mark_boundary(1, lambda x: x[1] < 1e-9)
    assert assemble(a, tensor=A) is A and A.data is data and assemble(L, tensor=b) is b
    assert A.sum() == pytest.approx(6) and b.sum() == pytest.approx(4)


def test_a_vector_can_be_assembled_into_a_function_that_it_reads(backend):
    V = FunctionSpace(shuffled_mesh(2, 3), "P", 1)
    f = Function(V).assign(2)
    assemble(f * TestFunction(V) * dx, tensor=f.values)
    assert f.values.sum() == pytest.approx(2)


def test_matrices_are_independent_of_each_other():
    u, v = arguments(FunctionSpace(UnitSquareMesh(3, 3), "P", 1))
    a = dot(grad(u), grad(v)) * dx
    A, expected = assemble(a), assemble(a).toarray()
    A.data[abs(A.data) < 1e-12] = 0
    A.eliminate_zeros()
    assert_close(assemble(a), expected)
    with pytest.raises(FormError, match="another sparsity pattern"):
        assemble(a, tensor=A)


def spoil(attribute, change):
    def spoiled(A):
        setattr(A, attribute, change(getattr(A, attribute)))
        return A

    return spoiled


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "wrong",
    [
        lambda A: A.tocsc(),
        lambda A: A.toarray(),
        lambda A: A[:-1],
        lambda A: A.astype(np.float32),
        lambda A: scipy.sparse.csr_array(A.shape),
        lambda A: A @ A,
        spoil("data", lambda data: data[:5]),
        spoil("data", lambda data: np.repeat(data, 2)[::2]),
        spoil("data", read_only),
        spoil("indices", lambda indices: indices[::-1].copy()),
    ],
)
def test_a_wrong_matrix_is_refused(wrong):
    u, v = arguments(FunctionSpace(UnitSquareMesh(3, 3), "P", 1))
    with pytest.raises(FormError, match="tensor="):
        assemble(u * v * dx, tensor=wrong(assemble(u * v * dx)))


@pytest.mark.parametrize("tensor", [np.zeros(3), np.zeros(4, int), np.zeros(8)[::2], [0.0] * 4])
def test_a_wrong_vector_is_refused(tensor):
    with pytest.raises(FormError, match="tensor="):
        assemble(TestFunction(FunctionSpace(UnitSquareMesh(1, 1), "P", 1)) * dx, tensor=tensor)


def test_values_cannot_be_resized_or_retyped():
    f = Function(FunctionSpace(UnitSquareMesh(2, 2), "P", 1)).assign(1)
    for wrong in (np.ones(3), np.ones(9, complex), "text", f):
        with pytest.raises(FormError, match="9 real numbers"):
            f.values = wrong
    with pytest.raises(ValueError):
        f.values.resize(2, refcheck=False)
    with pytest.raises(ValueError):
        f.values.base.resize(2, refcheck=False)
    f.values.base.dtype = np.int8
    assert assemble(f * dx) == pytest.approx(1)


def test_counts_beyond_32_bits_are_refused(monkeypatch):
    monkeypatch.setattr(dofmap, "MAX_INDEX", 1000)
    with pytest.raises(FormError, match="dofs, more than"):
        Function(TensorFunctionSpace(UnitSquareMesh(16, 16), "P", 1))
    u, v = arguments(VectorFunctionSpace(UnitSquareMesh(7, 7), "P", 1))
    with pytest.raises(FormError, match="matrix entries, more than"):
        assemble(div(u) * div(v) * dx)


@pytest.mark.parametrize("rank", [0, 1, 2])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_nan_is_traced_to_its_term_and_cell(backend, rank, bad):
    mesh = shuffled_mesh(2, 4)
    (u, v), k = arguments(FunctionSpace(mesh, "P", 4)), Function(FunctionSpace(mesh, "DG", 0), "k")
    k.values[13] = bad
    x = SpatialCoordinate(mesh)
    rest, other = [(1, 1), (v, v.dx(0)), (u * v, u.dx(0) * v.dx(1))][rank]
    with pytest.raises(FormError, match=r"term ∫ .*k.* is NaN or infinite in cell 13"):
        assemble((sin(x[0]) * rest + k * other) * dx)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_the_native_graph_is_the_sorted_one(diagonal, threads):
    random, settings.num_threads = np.random.default_rng(0), threads
    rows, columns = (random.integers(900, size=(6000, n), dtype=np.int32) for n in (3, 5))
    native, plain = (
        node_graph(rows, columns, (1000, 1000), diagonal, False, h) for h in (host(), None)
    )
    for found, expected in zip(native, plain):
        assert np.array_equal(found, expected)


def test_rows_too_long_for_16_bit_offsets():
    count = 2**16 + 10
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    rim = np.arange(count)
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    fan = Mesh(points, np.column_stack([rim, np.roll(rim, 1), np.full(count, count)]))
    V, R = FunctionSpace(fan, "P", 1), FunctionSpace(fan, "R", 0)
    x = interpolate(2 + SpatialCoordinate(fan)[0], V)
    for v in (TestFunction(V), TestFunction(R)):
        assert_close(assemble(TrialFunction(V) * v * dx) @ x.values, assemble(x * v * dx))


def test_any_number_of_threads_gives_the_same_bits():
    mesh = shuffled_mesh(2, 90)  # large enough to be reordered and shared out
    V, n = FunctionSpace(mesh, "DG", 1), FacetNormal(mesh)
    (u, v), (x, y) = arguments(V), SpatialCoordinate(mesh)
    q = TestFunction(FunctionSpace(mesh, "P", 3))
    forms = [
        stokes(mesh)[1],
        u * v * dx + dot(avg(grad(u)), jump(v, n)) * dS,
        sin(x * y) * q * dx,
        exp(x * y) * dx(degree=20),
    ]
    for form in forms:
        results = []
        for settings.num_threads in (1, 2, 5):
            tensor = assemble(form, tensor=assemble(form) if form.rank else None)
            results.append(tensor.data if form.rank == 2 else tensor)
            assert (prepare(form).plan.threads > 1) == (settings.num_threads > 1)
        assert all(np.array_equal(result, results[0]) for result in results)
        settings.backend = "numpy"
        expected = assemble(form)
        assert_close(results[0], expected.data if form.rank == 2 else expected)
        settings.backend = None


def test_scattered_nodes_are_prefetched_to_no_other_effect():
    for mesh, scattered in ((shuffled_mesh(2, 101), True), (UnitSquareMesh(101, 101), False)):
        V = VectorFunctionSpace(mesh, "P", 1)
        (u, v), w = arguments(V), interpolate(SpatialCoordinate(mesh), V)
        a, L = div(w) * dot(u, v) * dx, dot(w, v) * dx
        assert assemble(a).sum() == pytest.approx(4) and assemble(L).sum() == pytest.approx(1)
        assert prepare(a).calls[0].launch.job.is_scattered() == scattered


def test_user_threads_may_assemble_forms_of_one_structure():
    V = FunctionSpace(shuffled_mesh(2, 20), "P", 2)
    forms = [Constant(float(k)) * TestFunction(V) * dx for k in range(4)]
    assemble(forms[0])
    with ThreadPoolExecutor(4) as pool:
        sums = list(pool.map(lambda form: assemble(form).sum(), forms * 25))
    assert sums == pytest.approx([0, 1, 2, 3] * 25)


def test_caches_do_not_keep_a_mesh_alive():
    mesh = UnitSquareMesh(3, 3)
    f = interpolate(SpatialCoordinate(mesh)[0], FunctionSpace(mesh, "P", 2))
    assemble(f * TrialFunction(f.space) * TestFunction(f.space) * dx, DirichletBC(f.space, f, 1))
    alive = weakref.ref(mesh)
    del mesh, f
    gc.collect()
    assert alive() is None


def test_the_plus_side_of_an_interface_can_be_chosen(backend):
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_cells("left", lambda x: x[0] < 0.5)
    mesh.mark_cells("right", lambda x: x[0] > 0.5)
    mesh.mark_facets("joint", lambda x: np.isclose(x[0], 0.5))
    normal = FacetNormal(mesh)("+")[0]
    assert assemble(normal * dS("joint", plus="left")) == pytest.approx(1)
    assert assemble(normal * dS("joint", plus="right")) == pytest.approx(-1)


def test_a_point_source_gives_the_greens_function(backend):
    mesh = UnitIntervalMesh(10)
    u, v = arguments(FunctionSpace(mesh, "P", 1))
    bc = DirichletBC(u.space, 0, "on_boundary")
    A, b = assemble_system(u.dx(0) * v.dx(0) * dx, 2 * v * dirac(0.33), bc)
    x = mesh.points[:, 0]
    assert spsolve(A, b) == pytest.approx(2 * np.minimum(x * 0.67, 0.33 * (1 - x)))


def test_point_measures_in_forms_of_every_rank(backend):
    mesh = shuffled_mesh(2, 3)
    V, (x, y) = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    (u, v), f, at = arguments(V), interpolate(x * y, V), dirac([(0.2, 0.3), (1, 1)])
    assert assemble(f * at) == pytest.approx(1.06)
    assert f.values @ assemble(exp(x) * u.dx(0) * v * at) @ f.values == pytest.approx(
        np.exp(0.2) * 0.3 * 0.06 + np.e
    )
    with pytest.raises(MeshError, match="outside the mesh"):
        assemble(v * dirac((2, 0)))


def test_a_huge_element_matrix_is_refused_before_it_is_built():
    V = TensorFunctionSpace(UnitSquareMesh(1, 1), "P", 2, (20, 20))
    with pytest.raises(FormError, match="5,760,000 entries"):
        assemble(inner(TrialFunction(V), TestFunction(V)) * dx)
