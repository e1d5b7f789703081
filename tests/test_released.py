"""Programs and data made with a release keep working.

tests/released/ has a record for each release: its signatures, what an array of values means in each
space, and the files that it writes. To add one, run `python tests/test_released.py NAME` with that
release installed. A record is never made again: a failure here is a broken promise.
"""

import inspect
import json
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import formc
from formc import *

FOLDER = Path(__file__).with_name("released")
RECORDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(FOLDER.glob("*.json"))}
every_release = pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)

# Neither points nor corners are in any order.
CELLS = {
    1: ([[0.4], [1], [0], [0.7]], [[1, 3], [2, 0], [3, 0]]),
    2: (
        [[1, 0], [0.9, 0.8], [0, 0], [0, 1], [0.3, 0.4]],
        [[4, 2, 0], [3, 4, 2], [1, 0, 4], [4, 1, 3]],
    ),
    3: ([[0, 1, 0], [1, 1, 1], [0, 0, 1], [0, 0, 0], [1, 0, 0]], [[4, 0, 3, 2], [2, 1, 4, 0]]),
}
ELEMENTS = {
    1: ["P 3", "DG 2", "Hermite 3"],
    2: ["P 1", "P 4", "DG 0", "DG 2", "CR 1", "MINI 1", "RT 2", "BDM 2", "N1curl 2"],
    3: ["P 4", "DG 1", "CR 1", "MINI 1", "RT 2", "BDM 1", "N1curl 2"],
}


def members():
    """The attributes and methods that the manual names, on an object of each kind."""
    mesh = UnitIntervalMesh(2)
    V = FunctionSpace(mesh, "P", 1)
    u, v, f = TrialFunction(V), TestFunction(V), Function(V)
    a, L, F = u * v * dx, v * dx, (f - 1) * v * dx
    kinds = {
        "mesh": (
            mesh,
            "points cells ordered_cells dim num_cells num_vertices cell_tags facet_tags "
            "parent_cells mark_cells mark_boundary mark_facets refine periodic locate quality "
            "summary topology",
        ),
        "space": (V, "dim mesh sub collapse cell_dofs dofs"),
        "function": (f, "values space name subfunctions sub interpolate assign copy at shape dx"),
        "constant": (Constant(1.0), "assign values"),
        "measure": (dx, "__call__"),
        "condition": (DirichletBC(V, 0, 1), "dofs values"),
        "linear": (LinearProblem(a, L, f), "solve"),
        "nonlinear": (NonlinearProblem(F, f), "solve"),
        "solved": (solve(a == L, f), "method iterations residual history"),
        "stepper": (TimeStepper(Dt(f) * v * dx + F, f, Constant(0.0), 0.1), "advance run dt"),
        "series": (TimeSeries, "write"),
        "compiled": (
            compile_form(a),
            "element_matrix basis source reference_tensor geometry_tensor flops measures",
        ),
        "strong": (strong_form(a), "pde natural"),
        "verified": (
            verify(a, SpatialCoordinate(mesh)[0], lambda w: w, refinements=1),
            "passed rates expected errors differences notes space time plot to_csv",
        ),
        "estimate": (estimate_error(a == L, f), "value indicators"),
        "settings": (settings, "num_threads backend cache_dir"),
    }
    return {
        f"{kind}.{name}": getattr(thing, name)
        for kind, (thing, names) in kinds.items()
        for name in names.split()
    }


def signatures():
    """Each public name's parameters, as names by position, by keyword, and without a default."""
    things = {name: getattr(formc, name) for name in formc.__all__} | members()
    return {name: _parameters(thing) for name, thing in things.items()}


def _parameters(thing):
    try:
        given = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        given = []
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "position": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keyword": [p.name for p in named if p.kind != p.POSITIONAL_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
        "takes more": any(p.kind == p.VAR_POSITIONAL for p in given),
    }


def spaces():
    for dim, elements in ELEMENTS.items():
        mesh = Mesh(*CELLS[dim])
        for family, degree in map(str.split, elements):
            yield f"{family}{degree} in {dim}D", FunctionSpace(mesh, family, int(degree))
        mixed = VectorFunctionSpace(mesh, "P", 2) * TensorFunctionSpace(mesh, "DG", 0)
        yield f"mixed in {dim}D", mixed
    for name, mesh in {
        "rectangle": RectangleMesh(3, 2, 2, 1),
        "crossed": UnitSquareMesh(2, 1, "crossed"),
        "box": UnitCubeMesh(2, 1, 1),
        "L-shape": LShapeMesh(1),
        "disk": UnitDiskMesh(2),
        "refined": Mesh(*CELLS[3]).refine(),
        "bisected": Mesh(*CELLS[2]).refine([1]),
        "periodic": UnitSquareMesh(3, 3).periodic((0, 1)),
        "Gmsh": read_mesh(Path(__file__).parents[1] / "examples" / "channel.msh"),
    }.items():
        yield name, FunctionSpace(mesh, "P", 2)


def meanings():
    """Sums over all cells of the field that one array stands for. Any reordering changes them."""
    found = {}
    for name, V in spaces():
        f, mesh = Function(V), V.mesh()
        f.values[:] = _irregular(V.dim())
        weights = np.arange(2.0, mesh.dim + 3) ** 2
        points = weights @ mesh.points[mesh.cells] / weights.sum()
        parts = (np.reshape(part.at(points), (len(points), -1)) for part in f.subfunctions)
        found[name] = (_irregular(len(points)) @ np.hstack(list(parts))).tolist()
    return found


def _irregular(count):
    return np.sin(np.arange(1.0, count + 1) ** 2)


def files(folder):
    """What other programs find in each kind of file: its XML outline, and its arrays."""
    for dim in CELLS:
        mesh = Mesh(*CELLS[dim])
        mesh.mark_cells(7, lambda x: x[0] < 0.45)
        mesh.mark_cells("far", lambda x: x[0] > 0.45)
        x = SpatialCoordinate(mesh)
        u = Function(FunctionSpace(mesh, "P", 2), name="u").interpolate(dot(x, x))
        k = interpolate(x[0], FunctionSpace(mesh, "DG", 0))
        for suffix in "vtu", "xdmf":
            write(folder / f"smooth{dim}.{suffix}", u, x=x, k=k)
            write(folder / f"linear{dim}.{suffix}", mesh)
        write(folder / f"quartic{dim}.vtu", f=x[0] ** 4)
        write(folder / f"broken{dim}.vtu", stress=k * outer(x, grad(x[0])))
    series = TimeSeries(folder / "run.pvd")
    for time in 0, 0.25:
        series.write(k=k, time=time)
    return {
        path.relative_to(folder).as_posix(): _contents(path) for path in sorted(folder.rglob("*.*"))
    }


def _contents(path):
    outline = [[node.tag, node.attrib] for node in ElementTree.parse(path).iter()]
    if path.suffix == ".pvd":
        return {"outline": outline, "arrays": {}}
    grid = meshio.read(path)
    arrays = {"points": grid.points, **{block.type: block.data for block in grid.cells}}
    arrays |= {f"point {name}": values for name, values in grid.point_data.items()}
    arrays |= {f"cell {name}": values for name, (values,) in grid.cell_data.items()}
    flat = {name: np.ravel(values).round(12).tolist() for name, values in arrays.items()}
    return {"outline": outline, "arrays": flat}


@every_release
def test_released_calls_are_still_valid(record):
    now = signatures()
    for name, old in record["signatures"].items():
        new = now[name]
        count = len(old["position"])
        if name == "function.at":  # It takes several points, and finds `fill` among them.
            count = 1
        assert new["position"][:count] == old["position"][:count], name
        assert new["takes more"] >= old["takes more"], name
        assert set(new["keyword"]) >= set(old["keyword"]), name
        assert set(new["required"]) <= set(old["required"]), name


def test_fill_may_still_be_given_by_position():
    f = Function(FunctionSpace(UnitSquareMesh(1, 1), "P", 1)).assign(3)
    assert f.at([(0.5, 0.5), (2, 2)], -1) == pytest.approx([3, -1])


@every_release
def test_stored_values_stand_for_the_same_fields(record):
    now = meanings()
    for name, old in record["meanings"].items():
        assert now[name] == pytest.approx(old, abs=1e-9), name


@every_release
def test_output_files_keep_their_names_and_layout(record, tmp_path):
    now = files(tmp_path)
    assert list(now) == list(record["files"])
    for name, old in record["files"].items():
        assert now[name]["outline"] == old["outline"], name
        assert list(now[name]["arrays"]) == list(old["arrays"]), name
        for key, values in old["arrays"].items():
            assert now[name]["arrays"][key] == pytest.approx(values, abs=1e-11), (name, key)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"signatures": signatures(), "meanings": meanings(), "files": files(Path(scratch))}
    # One entry to a line
    sections = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    )
    with open(FOLDER / f"{sys.argv[1]}.json", "x", encoding="utf-8") as file:
        file.write("{" + "\n},\n".join(sections) + "\n}}\n")
