"""`formc mesh`: describe a mesh file."""

from argparse import Namespace, _SubParsersAction

from formc.mesh import read_mesh


def add_command(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "mesh",
        help="show the size, tags and quality of a mesh file",
        description="Show the size of a mesh, its tags with their measures, and its quality.",
    )
    parser.add_argument("file", metavar="FILE", help="a mesh file of Gmsh or another program")
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> None:
    print(read_mesh(arguments.file).summary())
