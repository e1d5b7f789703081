"""Make the files in this folder with the programs that write them. Needs Gmsh and Netgen.

dolfinx.xdmf and dolfinx.h5 are from DOLFINx 0.5.2: the unit square in four triangles, with cell
tags, the facet tag 7 at x = 0, and u = x + 2y at time 0 and twice that at time 1.
"""

import gmsh
from netgen.geom2d import SplineGeometry
from netgen.occ import Box, OCCGeometry, X

SUFFIXES = ["inp", "bdf", "med", "su2", "unv", "vtk", "mesh"]
gmsh.initialize()
model, occ = gmsh.model, gmsh.model.occ
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMin", 2)

# [0, 2] x [0, 1], split at x = 0.5.
occ.fragment([(2, occ.addRectangle(0, 0, 0, 0.5, 1))], [(2, occ.addRectangle(0.5, 0, 0, 1.5, 1))])
occ.synchronize()
for dim, entity, name in (2, 1, "steel"), (2, 2, "copper"), (1, 4, "hot"), (1, 6, "cold"):
    model.addPhysicalGroup(dim, [entity], entity, name)
model.mesh.generate(2)
for suffix in SUFFIXES:
    gmsh.write(f"plate.{suffix}")

# A quarter of the pipe 1 < r < 2, 0 < z < 1, in quadratic cells, with its end at y = 0 in a group.
for name in "tetrahedra", "hexahedra", "prisms":
    gmsh.clear()
    face = occ.addRectangle(1, 0, 0, 1, 1)
    occ.rotate([(2, face)], 0, 0, 0, 1, 0, 0, 1.5707963267948966)
    occ.revolve([(2, face)], 0, 0, 0, 0, 0, 1, 1.5707963267948966, [2], [], name != "tetrahedra")
    occ.synchronize()
    for _, edge in model.getBoundary([(2, face)], oriented=False):
        model.mesh.setTransfiniteCurve(edge, 2)
    model.mesh.setTransfiniteSurface(face)
    if name == "hexahedra":
        model.mesh.setRecombine(2, face)
    model.addPhysicalGroup(3, [1], 1, "pipe")
    model.addPhysicalGroup(2, [face], face, "end")
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    model.mesh.generate(3)
    model.mesh.setOrder(2)
    for suffix in {"tetrahedra": SUFFIXES, "hexahedra": ["inp", "bdf", "unv", "vtk"]}.get(
        name, ["inp", "unv"]
    ):
        gmsh.write(f"{name}.{suffix}")

plate = SplineGeometry()
plate.AddRectangle((0, 0), (2, 1), bcs=["long side", "cold", "long side", "hot"])
plate.SetMaterial(1, "steel")
plate.GenerateMesh(maxh=2).Save("plate.vol")
brick = Box((0, 0, 0), (1, 2, 3)).mat("steel")
brick.faces.Min(X).name = "hot"
OCCGeometry(brick).GenerateMesh(maxh=9).Save("brick.vol.gz")
