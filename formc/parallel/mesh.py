"""One rank's part of a mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import ArrayLike

from formc.elements import Element
from formc.mesh.arrays import frozen
from formc.mesh.mesh import Mesh
from formc.mesh.ranks import Ranks
from formc.mesh.selections import Facets
from formc.mesh.tags import BOUNDARY, Groups, Predicate, Tag, Tags, as_tags, missing_tag, union
from formc.mesh.topology import Topology
from formc.parallel.partition import Part
from formc.parallel.reunion import Remainder, reunited, share_of
from formc.parallel.world import comm, exchange, meet, reduced, together

_NONE = frozen([])


class DistributedMesh(Mesh):
    """The cells that a rank owns, and a layer of ghosts. `distribute` makes one.

    `points`, `cells` and their counts are those of this part. The selections for integrals hold
    only what this rank owns, so the serial assembler visits each entity once among the ranks.
    Tags are valid on all ranks, also where they mark nothing.
    """

    def __init__(self, part: Part, ranks: Ranks, remainder: Remainder | None) -> None:
        self._adopt(part.geometry)
        self._cell_numbers, self._point_numbers = frozen(part.numbers), part.point_numbers
        self._remainder, self._first_nodes = remainder, part.geometry.nodes
        self._ranks, self._owners = ranks, frozen(part.owners)
        self._is_owned, self._boundary = part.owners == comm.rank, frozen(part.boundary)
        self._cell_groups, self._side_groups = part.cell_groups, part.side_groups
        self._ridge_groups = part.ridge_groups
        self._share_tags()
        self._ghosts, self._shared = _halo(part)
        # The numbers of vertices, edges, faces and cells in the whole mesh.
        self._totals = self._count_entities()
        owned = reduced([self._is_owned[block.start : block.stop].sum() for block in self.blocks])
        self._block_totals = [int(total) for total in owned]

    @property
    def comm(self) -> MPI.Intracomm:
        """The mpi4py communicator, as in `if mesh.comm.rank == 0: print(...)`."""
        return MPI.COMM_WORLD

    @property
    def owners(self) -> np.ndarray:
        """The rank that owns each cell."""
        return self._owners.view()

    @property
    def cell_numbers(self) -> np.ndarray:
        """The number that each cell has in the whole mesh."""
        return self._cell_numbers.view()

    def gathered(self) -> Mesh | None:
        """On rank 0, the whole mesh as it is now, with its first numbering. All ranks must call."""
        with together("the gathering of a mesh"):
            share = share_of(self, self._is_owned, self._cell_numbers, self._point_numbers)
        has_moved = not self.ranks.all(np.array_equal(self.geometry.nodes, self._first_nodes))
        shares = pkl5.Intracomm(comm).gather(share)
        if self._remainder is None:
            return None
        return reunited(shares, self._remainder, self.geometry.degree, has_moved)

    @property
    def ghosts(self) -> dict[int, np.ndarray]:
        """For each neighbour, the ghosts that it owns."""
        return dict(self._ghosts)

    @property
    def shared(self) -> dict[int, np.ndarray]:
        """For each neighbour, the cells that are its ghosts."""
        return dict(self._shared)

    def count_nodes(self, element: Element) -> int:
        """The number of nodes of an element in the whole mesh."""
        shared = sum(
            total * len(element.dofs_on(element.cell.entities(d)[0]))
            for d, total in enumerate(self._totals[:-1])
        )
        return shared + sum(
            total * len(chart.fit(element).dofs_on(chart.cell.interior))
            for chart, total in zip(self.charts, self._block_totals)
        )

    def __repr__(self) -> str:
        owned = int(self._is_owned.sum())
        return (
            f"<Mesh of {self._totals[-1]:,} cells; rank {comm.rank} of {comm.size} owns {owned:,} "
            f"and has {self.num_cells - owned:,} ghosts>"
        )

    def owned(self, tables: Sequence[np.ndarray], count: int) -> np.ndarray:
        """A mask of this rank's own among `count` things, of which each block's table lists some.

        The owner is the lowest rank with a cell there. A rank holds all cells that touch its own.
        """
        mask = np.zeros(count, bool)
        for cells, is_own in (self._is_owned, True), (self.owners < comm.rank, False):
            for table, block in zip(tables, self.blocks, strict=True):
                mask[table[cells[block.start : block.stop]]] = is_own
        return mask

    def _count_entities(self) -> list[int]:
        # A topology of its own, so that tables which no space needs are not kept.
        topology, blocks = Topology(self.topology.blocks, self.topology.count(0)), self.blocks
        masks = (
            self.owned(
                [topology.cell_entities(d, b) for b in range(len(blocks))], topology.count(d)
            )
            for d in range(self.dim + 1)
        )
        return [int(total) for total in reduced([mask.sum() for mask in masks])]

    def tagged_cells(self, tags: Tags = None) -> np.ndarray:
        cells = super().tagged_cells(tags)
        return frozen(cells[self._is_owned[cells]])

    def exterior_facets(self, tags: Tags = None) -> Facets:
        return self._own_facets(*super().exterior_facets(tags))

    def interior_facets(self, tags: Tags = None, plus: Tags = None) -> Facets:
        return self._own_facets(*super().interior_facets(tags, plus))

    def _own_facets(self, cells: np.ndarray, local: np.ndarray) -> Facets:
        is_own = self._is_owned[cells.min(axis=1)]
        return frozen(cells[is_own]), frozen(local[is_own])

    def _tagged_sides(self, tags: Tags, kind: str) -> np.ndarray:
        groups, found = self._groups_of_kind[kind], []
        for tag in as_tags(tags):
            if tag == BOUNDARY and kind != "interior facet":
                found.append(self._boundary)
            elif tag in groups:
                found.append(groups[tag])
            else:
                raise missing_tag(tag, kind, groups, self._use(tag, kind))
        return union(found)

    def mark_edges(self, tag: Tag, where: Predicate) -> None:
        super().mark_edges(tag, where)
        self._share_tags()

    def mark_cells(self, tag: Tag, where: Predicate | ArrayLike) -> None:
        if not callable(where):
            self.ranks.require_whole("mesh.mark_cells with an array")
        super().mark_cells(tag, where)
        self._share_tags()

    def _mark_sides(self, tag: Tag, sides: np.ndarray, failure: str) -> None:
        super()._mark_sides(tag, sides, failure)
        self._share_tags()

    def _require_match(self, found: np.ndarray, tag: Tag, failure: str) -> None:
        meet(f"the marking of {tag!r}")
        if not reduced(len(found)):
            with together("a tag that matches nothing"):
                super()._require_match(found, tag, f"{failure} on any rank")

    def _share_tags(self) -> None:
        sides, opposite = self._side_groups, self.topology.opposite_sides()
        self._cell_groups, self._side_groups = _everywhere(self._cell_groups), _everywhere(sides)
        self._ridge_groups = tuple(map(_everywhere, self._ridge_groups))
        self._groups_of_kind = {
            "facet": self._side_groups,
            "boundary facet": _everywhere(sides.mapped(lambda s: s[np.isin(s, self._boundary)])),
            "interior facet": _everywhere(
                sides.mapped(lambda s: np.minimum(s, opposite[s])[opposite[s] >= 0])
            ),
        }

    def refine(self, *args: object, **kwargs: object) -> Any:
        self.ranks.require_whole("mesh.refine")

    def periodic(self, *args: object) -> Any:
        self.ranks.require_whole("mesh.periodic")

    def curved(self, *args: object, **kwargs: object) -> Any:
        self.ranks.require_whole("mesh.curved")

    def quality(self) -> Any:
        self.ranks.require_whole("mesh.quality")

    def summary(self) -> Any:
        self.ranks.require_whole("mesh.summary")

    def __getstate__(self) -> Any:
        self.ranks.require_whole("Pickling")


def _everywhere(groups: Groups) -> Groups:
    """The groups, with an empty one for each tag that marks something only on other ranks."""
    result = Groups({}, {})
    marking = [tag for tag, group in groups.members.items() if len(group)]
    for tags, numbers in comm.allgather((marking, groups.numbers)):
        result.members |= {tag: groups.members.get(tag, _NONE) for tag in tags}
        result.numbers |= numbers
    return result


def _halo(part: Part) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    neighbours = [rank for rank in np.unique(part.owners).tolist() if rank != comm.rank]
    ghosts = {rank: np.flatnonzero(part.owners == rank) for rank in neighbours}
    asked = exchange({rank: part.numbers[cells] for rank, cells in ghosts.items()})
    return ghosts, {rank: np.searchsorted(part.numbers, asked[rank]) for rank in neighbours}
