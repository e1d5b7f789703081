"""More of Firedrake's generators: squares, cubes, periodic grids and hierarchies."""

from collections.abc import Sequence
from numbers import Integral

from formc.errors import MeshError
from formc.mesh.generators import BoxMesh, IntervalMesh, RectangleMesh
from formc.mesh.mesh import Mesh


def SquareMesh(
    nx: int, ny: int, L: float, *, diagonal: str = "left", quadrilateral: bool = False
) -> Mesh:
    """The square [0, L]², with the cells and tags of `RectangleMesh`."""
    return RectangleMesh(nx, ny, L, L, diagonal, quadrilateral=quadrilateral)


def CubeMesh(nx: int, ny: int, nz: int, L: float, *, hexahedral: bool = False) -> Mesh:
    """The cube [0, L]³, with the cells and tags of `BoxMesh`."""
    return BoxMesh(nx, ny, nz, L, L, L, hexahedral=hexahedral)


def PeriodicIntervalMesh(ncells: int, length: float) -> Mesh:
    """At least three equal cells on [0, length], with the ends joined."""
    return _joined(IntervalMesh(ncells, length), [True], [])


def PeriodicUnitIntervalMesh(ncells: int) -> Mesh:
    """At least three equal cells on [0, 1], with the ends joined."""
    return PeriodicIntervalMesh(ncells, 1)


def PeriodicRectangleMesh(
    nx: int,
    ny: int,
    Lx: float,
    Ly: float,
    direction: str = "both",
    quadrilateral: bool = False,
    *,
    diagonal: str = "left",
) -> Mesh:
    """A `RectangleMesh` that is periodic in the `direction` "x", "y" or "both".

    The two sides that remain, if any, have the tags 1 (low) and 2 (high).
    """
    if direction not in ("x", "y", "both"):
        raise MeshError(f'direction must be "x", "y" or "both", not {direction!r}.')
    mesh = RectangleMesh(nx, ny, Lx, Ly, diagonal, quadrilateral=quadrilateral)
    return _joined(mesh, [direction != "y", direction != "x"], [1, 1])


def PeriodicSquareMesh(
    nx: int,
    ny: int,
    L: float,
    direction: str = "both",
    quadrilateral: bool = False,
    *,
    diagonal: str = "left",
) -> Mesh:
    """The `PeriodicRectangleMesh` on [0, L]²."""
    return PeriodicRectangleMesh(nx, ny, L, L, direction, quadrilateral, diagonal=diagonal)


def PeriodicUnitSquareMesh(
    nx: int,
    ny: int,
    direction: str = "both",
    *,
    quadrilateral: bool = False,
    diagonal: str = "left",
) -> Mesh:
    """The `PeriodicRectangleMesh` on [0, 1]²."""
    return PeriodicSquareMesh(nx, ny, 1, direction, quadrilateral, diagonal=diagonal)


def PeriodicBoxMesh(
    nx: int,
    ny: int,
    nz: int,
    Lx: float,
    Ly: float,
    Lz: float,
    directions: Sequence[bool] = (True, True, True),
    hexahedral: bool = False,
) -> Mesh:
    """A `BoxMesh` that is periodic along the axes in `directions`. Other sides keep their tags."""
    is_triple = isinstance(directions, tuple | list) and len(directions) == 3
    if not is_triple or not all(d in (False, True) for d in directions):
        raise MeshError(f"directions takes True or False for x, y and z, not {directions!r}.")
    return _joined(BoxMesh(nx, ny, nz, Lx, Ly, Lz, hexahedral=hexahedral), directions, [1, 3, 5])


def PeriodicUnitCubeMesh(
    nx: int,
    ny: int,
    nz: int,
    directions: Sequence[bool] = (True, True, True),
    hexahedral: bool = False,
) -> Mesh:
    """The `PeriodicBoxMesh` on [0, 1]³."""
    return PeriodicBoxMesh(nx, ny, nz, 1, 1, 1, directions, hexahedral)


def MeshHierarchy(
    mesh: Mesh, refinement_levels: int, refinements_per_level: int = 1
) -> tuple[Mesh, ...]:
    """`mesh`, and `refinement_levels` ever finer meshes from `Mesh.refine`. The finest is last."""
    if not isinstance(mesh, Mesh):
        raise MeshError(f"MeshHierarchy needs a Mesh, not {mesh!r}.")
    for count, least in (refinement_levels, 0), (refinements_per_level, 1):
        if not isinstance(count, Integral) or count < least:
            raise MeshError(f"MeshHierarchy needs a whole number from {least} up, not {count!r}.")
    meshes = [mesh]
    for _ in range(refinement_levels * refinements_per_level):
        meshes.append(meshes[-1].refine())
    return tuple(meshes[::refinements_per_level])


def _joined(box: Mesh, is_periodic: Sequence[bool], low_tags: Sequence[int]) -> Mesh:
    """Joined sides get no tag, so that a condition meant for a wall cannot land on a seam."""
    mesh, corner, shifts = Mesh(box.points, box.cells), box.points.max(axis=0), []
    for axis, length in enumerate(corner):
        if is_periodic[axis]:
            shifts.append([length * (k == axis) for k in range(len(corner))])
        else:
            for tag, end in enumerate((0, length), low_tags[axis]):
                mesh.mark_boundary(tag, lambda x: x[axis] == end)
    return mesh.periodic(*shifts) if shifts else mesh
