"""Named and numbered groups of cells or facets, and the predicates that select them."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import FormcError, MeshError
from formc.mesh.arrays import distinct, frozen

Tag = int | str
Tags = Tag | tuple[Tag, ...] | None
Predicate = Callable[[np.ndarray], ArrayLike]

BOUNDARY = "on_boundary"


class Groups:
    """An immutable table from tags to sorted indices. A name may stand for a number."""

    def __init__(self, members: Mapping[Tag, np.ndarray], numbers: Mapping[str, int]) -> None:
        self.members = {tag: frozen(group) for tag, group in members.items() if len(group)}
        self.numbers = {name: tag for name, tag in numbers.items() if tag in self.members}

    def __reduce__(self) -> tuple:
        return Groups, (self.members, self.numbers)

    def __contains__(self, tag: Tag) -> bool:
        return self._key(tag) in self.members

    def __getitem__(self, tag: Tag) -> np.ndarray:
        return self.members[self._key(tag)]

    def _key(self, tag: Tag) -> Tag:
        return self.numbers.get(tag, tag) if isinstance(tag, str) else tag

    def tags(self) -> list[Tag]:
        return sorted([*self.members, *self.numbers], key=_numbers_first)

    def labels(self) -> dict[Tag, str]:
        """For each group, its tag and its names as a user would type them."""
        labels = {tag: repr(tag) for tag in sorted(self.members, key=_numbers_first)}
        for name, number in self.numbers.items():
            labels[number] += f" ({name!r})"
        return labels

    def adding(self, tag: Tag, indices: np.ndarray) -> "Groups":
        if tag in self:
            indices = union([self[tag], indices])
        result = Groups({self._key(tag): indices}, {})
        result.members, result.numbers = self.members | result.members, self.numbers
        return result

    def mapped(self, image: Callable[[np.ndarray], np.ndarray]) -> "Groups":
        """The same tags on another numbering, or on a part of each group."""
        members = {tag: distinct(image(group)) for tag, group in self.members.items()}
        return Groups(members, self.numbers)


def _numbers_first(tag: Tag) -> tuple[bool, Tag]:
    return isinstance(tag, str), tag


def union(groups: Iterable[np.ndarray]) -> np.ndarray:
    return distinct(np.concatenate(list(groups)))


def as_tag(tag: object) -> Tag:
    if isinstance(tag, str):
        return str(tag)
    if isinstance(tag, Integral) and not isinstance(tag, bool):
        return int(tag)
    hint = " Name a region with mesh.mark_boundary or mesh.mark_cells." if callable(tag) else ""
    raise MeshError(f"A tag is an integer or a name, not {tag!r}.{hint}")


def as_new_tag(tag: object) -> Tag:
    if as_tag(tag) == BOUNDARY:
        raise MeshError(f"{BOUNDARY!r} always means the whole boundary. Choose another tag.")
    return as_tag(tag)


def as_tags(tags: object) -> list[Tag]:
    if not isinstance(tags, tuple | list | set | frozenset | range):
        return [as_tag(tags)]
    if not tags:
        raise MeshError("An empty tuple of tags selects nothing. Give at least one tag.")
    return [as_tag(tag) for tag in tags]


def missing_tag(tag: Tag, kind: str, valid: Groups, reason: str) -> MeshError:
    """The error for a tag that marks no entity of this kind."""
    labels = list(valid.labels().values())
    if len(labels) > 50:
        labels[50:] = [f"and {len(labels) - 50} more"]
    candidates = valid.tags()
    if kind in ("facet", "boundary facet"):
        labels.append(repr(BOUNDARY))
        candidates.append(BOUNDARY)
    parts = [f"No {kind} has the tag {tag!r}.", reason]
    if not reason and (nearest := _nearest(tag, candidates)) is not None:
        parts.append(f"Did you mean {nearest!r}?")
    if labels:
        parts.append(f"Valid {kind} tags: {', '.join(labels)}.")
    if not valid.members:
        method = {"cell": "mark_cells", "interior facet": "mark_facets"}.get(kind, "mark_boundary")
        parts.append(f"Tag {kind}s with mesh.{method}(tag, where), or as physical groups in Gmsh.")
    return MeshError(" ".join(filter(None, parts)))


def _nearest(tag: Tag, candidates: list[Tag]) -> Tag | None:
    spellings = {str(candidate).casefold(): candidate for candidate in candidates}
    numbers = [candidate for candidate in candidates if isinstance(candidate, int)]
    if isinstance(tag, int) and numbers and str(tag) not in spellings:
        return min(numbers, key=lambda number: abs(number - tag))
    matches = get_close_matches(str(tag).casefold(), spellings, n=1, cutoff=0.5)
    return spellings[matches[0]] if matches else None


def evaluate(where: Predicate, points: np.ndarray) -> np.ndarray:
    """The verdict of a user's predicate on each of the points."""
    example = "such as lambda x: (x[0] > 0.25) & (x[0] < 0.5)"
    if not callable(where):
        raise MeshError(f"`where` must be a function of the coordinates, {example}.")
    count, dim = points.shape
    try:
        verdict = np.asarray(where(points.T.copy()))
    except FormcError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise MeshError(
            f"`where` failed on x of shape {(dim, count)}: {error} (It gets all points at once: "
            f"use NumPy functions and & | ~ in place of and, or, not, {example}.)"
        ) from error
    if verdict.dtype != bool or verdict.shape != (count,):
        raise MeshError(
            f"`where` returned {verdict.dtype} of shape {verdict.shape} for x of shape "
            f"{(dim, count)}. It must return one boolean for each point, {example}."
        )
    return verdict
