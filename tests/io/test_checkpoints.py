import json
from pathlib import Path

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *

VERSION_1 = Path(__file__).with_name("checkpoint-1.npz")


@pytest.fixture(autouse=True)
def quick_kernels(default_settings):
    settings.backend = "numpy"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.npz"


def noise(space, name=None):
    f = Function(space, name)
    f.values = np.random.default_rng(0).normal(size=space.dim())
    f.values[0] = -0.0
    return f


def assert_same_mesh(a, b):
    assert repr(a) == repr(b) and a.geometry.nodes.tobytes() == b.geometry.nodes.tobytes()
    assert (a.cell_tags, a.facet_tags) == (b.cell_tags, b.facet_tags)
    assert all(np.array_equal(p.ordered_cells, q.ordered_cells) for p, q in zip(a.blocks, b.blocks))
    assert all(np.array_equal(a.tagged_cells(t), b.tagged_cells(t)) for t in a.cell_tags)
    assert all(np.array_equal(a.tagged_facets(t), b.tagged_facets(t)) for t in a.facet_tags)


def assert_come_back(path, mesh, **functions):
    write_checkpoint(path, mesh=mesh, **functions)
    state = read_checkpoint(path)
    assert list(state) == ["mesh", *functions]
    assert_same_mesh(state["mesh"], mesh)
    for key, f in functions.items():
        assert state[key].space.mesh() is state["mesh"] and state[key].name == f.name
        assert state[key].space.fields == f.space.fields
        assert state[key].values.tobytes() == f.values.tobytes()
    return state


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_every_space_comes_back_bit_for_bit(dim, path):
    mesh = shuffled_mesh(dim, 2)
    more = [("Hermite", 3)] if dim == 1 else [("RT", 2), ("BDM", 1), ("N1curl", 2)]
    elements = [("P", 3), ("DG", 0), ("DG", 1), ("CR", 1), ("MINI", 1), ("R", 0), *more]
    spaces = [FunctionSpace(mesh, *element) for element in elements]
    w = noise(MixedFunctionSpace([TensorFunctionSpace(mesh, "P", 1), *spaces]), "w")
    x = noise(VectorFunctionSpace(mesh, "P", 2))
    assert_come_back(path, mesh, w=w, part=w.sub(1), component=x.sub(0), **{"a/b é": x})


@pytest.mark.slow
def test_every_kind_of_mesh_comes_back_and_refines_alike(shape, path):
    families = ["P", "DG"] + ["N1curl"] * (shape.dim == shape.geometric_dimension)
    state = assert_come_back(
        path, shape, **{f: noise(FunctionSpace(shape, f, 2)) for f in families}
    )
    assert_same_mesh(state["mesh"].refine(), shape.refine())


@pytest.mark.parametrize("dim", [2, 3])
def test_bisection_and_periodicity_go_on(dim, path):
    mesh = (UnitSquareMesh, UnitCubeMesh)[dim - 2](*[3] * dim).periodic(np.eye(dim)[0])
    mesh.mark_cells("côté", lambda x: x[0] < 0.4)
    mesh = mesh.refine([0, 5]).refine([1])
    again = assert_come_back(path, mesh, u=noise(FunctionSpace(mesh, "P", 2)))["mesh"]
    assert np.array_equal(again.parent_cells, mesh.parent_cells)
    assert_same_mesh(again.refine([0, 1, 2]).refine([3]), mesh.refine([0, 1, 2]).refine([3]))


def test_constants_names_several_meshes_and_moved_coordinates(path):
    a, b = UnitSquareMesh(1, 1), UnitIntervalMesh(2)
    a.coordinates.values *= 3
    V = FunctionSpace(b, "P", 1)
    c = Constant(np.arange(6.0).reshape(2, 3) / 7, "c")
    write_checkpoint(path, X=a.coordinates, w=Function(V * V, ("u", "p")), c=c, path=Constant(0.1))
    state = read_checkpoint(path)
    assert state["c"].name == "c" and state["c"].values.tobytes() == c.values.tobytes()
    assert float(state["path"]) == 0.1 and [f.name for f in state["w"].subfunctions] == ["u", "p"]
    state["X"].values *= 2
    assert assemble(1 * dx(domain=state["X"].space.mesh())) == pytest.approx(36)


def test_assigning_to_a_mesh_built_anew_is_exact(path):
    def space():
        mesh = shuffled_mesh(2, 3)
        return FunctionSpace(mesh, "DG", 1) * FunctionSpace(mesh, "RT", 2)

    write_checkpoint(path, w=(w := noise(space())))
    assert np.array_equal(Function(space()).assign(read_checkpoint(path)["w"]).values, w.values)


def test_a_restarted_loop_ends_where_the_unbroken_one_does(path):
    def run(u, t, end):
        v = TestFunction(u.space)
        F = (Dt(u) * v + dot(grad(u), grad(v)) - cos(t) * v) * dx
        TimeStepper(F, u, t, 0.125, "crank-nicolson", DirichletBC(u.space, t, 1)).run(end)
        return u.values

    V = FunctionSpace(shuffled_mesh(2, 3), "P", 2)
    u, t = Function(V), Constant(0.0)
    run(u, t, 0.5)
    write_checkpoint(path, u=u, t=t)
    unbroken = run(Function(V), Constant(0.0), 1)
    assert run(**read_checkpoint(path), end=1) == pytest.approx(unbroken, abs=1e-13)


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 1), ("newmark", 2)])
def test_a_stepper_with_a_memory_restarts_from_its_state(scheme, order, path):
    def stepper(u):
        v, t = TestFunction(u.space), Constant(0.0)
        rate = Dt(u) if order == 1 else Dt(Dt(u))
        return TimeStepper((rate * v + u.dx(0) * v.dx(0) - cos(t) * v) * dx, u, t, 0.125, scheme)

    u = noise(FunctionSpace(UnitIntervalMesh(4), "P", 2))
    unbroken = stepper(u)
    unbroken.run(0.5)
    write_checkpoint(path, **unbroken.state)
    unbroken.run(1)
    saved = read_checkpoint(path)
    restarted = stepper(again := Function(saved["u"].space))
    restarted.state = saved
    restarted.run(1)
    assert again.values == pytest.approx(u.values, abs=1e-13)


def changed(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["formc_checkpoint"].tobytes())
    change(header, arrays)
    np.savez(
        path, **arrays | {"formc_checkpoint": np.frombuffer(json.dumps(header).encode(), "u1")}
    )
    return path


def test_the_file_says_how_its_dofs_are_numbered(path):
    u = noise(FunctionSpace(UnitDiskMesh(1, degree=2), "P", 2))
    write_checkpoint(path, u=u)

    def renumber(header, arrays):
        arrays["entry0/values0"] = -arrays["entry0/values0"][::-1]
        arrays["mesh0/P2/nodes0"] = u.space.dim() - 1 - np.roll(arrays["mesh0/P2/nodes0"], 1, 1)
        arrays["mesh0/P2/basis0"] = -np.roll(arrays["mesh0/P2/basis0"], 1, 0)

    def rescale(header, arrays):
        arrays["mesh0/P2/basis0"] *= 2

    assert np.array_equal(read_checkpoint(changed(path, renumber))["u"].values, u.values)
    with pytest.raises(FormcError, match="another basis"):
        read_checkpoint(changed(path, rescale))


@pytest.mark.slow
def test_damage_is_noticed_or_harmless(path):
    u = noise(FunctionSpace(UnitSquareMesh(1, 1), "P", 1))
    write_checkpoint(path, u=u)
    data = path.read_bytes()
    for at in range(0, len(data), 23):
        for bad in data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]:
            path.write_bytes(bad)
            try:
                again = read_checkpoint(path)["u"]
            except FormcError as error:
                assert "damaged" in str(error) or "not a checkpoint" in str(error)
            else:
                assert np.array_equal(again.values, u.values)
                assert_same_mesh(again.space.mesh(), u.space.mesh())


def test_mistakes_are_named_and_keep_the_old_file(path, monkeypatch):
    u = Function(FunctionSpace(UnitIntervalMesh(1), "P", 1))
    write_checkpoint(path, u=u)
    before = path.read_bytes()
    for message, call in {
        r"Constant\(": lambda: write_checkpoint(path, t=0.5),
        "Interpolate": lambda: write_checkpoint(path, u=2 * u),
        "nothing to keep": lambda: write_checkpoint(path),
        "end the name in .npz": lambda: write_checkpoint(path.with_suffix(".h5"), u=u),
        "No such file": lambda: read_checkpoint(path.with_stem("other")),
    }.items():
        with pytest.raises(FormcError, match=message):
            call()
    with monkeypatch.context() as patch, pytest.raises(FormcError, match="No space"):
        patch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space")))
        write_checkpoint(path, other=u)
    assert path.read_bytes() == before and len(list(path.parent.iterdir())) == 1
    with pytest.raises(FormcError, match="version 99, from a newer"):
        read_checkpoint(changed(path, lambda header, _: header.update(version=99)))
    np.savez(path, formc_checkpoint=np.array([{}], object))
    with pytest.raises(FormcError, match="allow_pickle"):
        read_checkpoint(path)
    np.savez(path, a=[1])
    with pytest.raises(FormcError, match="not a checkpoint"):
        read_checkpoint(path)


def linear(mesh, shape):
    x = SpatialCoordinate(mesh)
    return (
        as_vector([1 + x[i - 1] + i * x[0] for i in range(len(x))])
        if shape
        else 1 + 2 * x[0] - x[-1]
    )


def test_version_1_reads_for_good():
    """Never write this file again. Its Functions interpolate `linear`, which their spaces hold."""
    state = read_checkpoint(VERSION_1)
    assert float(state.pop("t")) == 0.1 and len(state) == 8
    torus = state.pop("torus")
    assert assemble(1 * ds(domain=torus)) == pytest.approx(2)
    assert assemble(1 * dx("core", domain=torus)) == pytest.approx(1 / 3)
    assert assemble(SpatialCoordinate(torus)[1] * ds(4)) == pytest.approx(1)
    assert torus.refine(np.arange(torus.num_cells)).quality().min_angle == pytest.approx(45)
    for key, w in state.items():
        for f in w.subfunctions:
            assert errornorm(linear(f.space.mesh(), f.shape), f) < 1e-12, (key, f.space)
    assert assemble(1 * dx(domain=state["disk"].space.mesh().refine())) == pytest.approx(
        pi, rel=3e-4
    )
    assert assemble(
        SpatialCoordinate(state["hexahedra"].space.mesh())[0] * ds("end")
    ) == pytest.approx(1)
