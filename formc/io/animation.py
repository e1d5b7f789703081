"""`Animation`: keep the steps of a time loop, to draw them when all are known."""

import base64
import os
from typing import TYPE_CHECKING, SupportsFloat, cast

from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import FormcError
from formc.extras import require
from formc.files import atomic_write
from formc.io.output import checked_path, checked_time
from formc.io.sampling import as_function, mesh_under, on_mesh
from formc.language.attributes import ReadOnly
from formc.language.expression import Expr, as_expr
from formc.mesh import Mesh
from formc.mesh.state import as_arrays, from_arrays

if TYPE_CHECKING:
    from formc.io.pictures.animation import Frame


class Animation(ReadOnly):
    """Pictures of a time loop, as a GIF.

    >>> movie = Animation(contours=8)
    >>> stepper.run(1.0, callback=lambda t: movie.add(u, time=t))
    >>> movie.save("heat.gif")

    A notebook plays it when it ends a cell. `fps` is the number of frames in a second and `dpi`
    their resolution; the other keywords are those of `plot`. All frames have the same colours, axes
    and scale of arrows, chosen to hold every step.
    """

    def __init__(
        self, *, fps: float = 10, dpi: float = 100, title: str | None = None, **options: object
    ) -> None:
        require("matplotlib", "plot")
        from formc.io.pictures.panel import Options

        for name, value in ("fps", fps), ("dpi", dpi):
            if not isinstance(value, int | float) or not 0 < value <= 1000:
                raise FormcError(f"`{name}` must be a number above 0, up to 1000, not {value!r}.")
        self._options, self._fps, self._dpi, self._title = Options.of(options), fps, dpi, title
        self._frames: list[Frame] = []
        self._still: tuple[object, Mesh] | None = None
        self._gif: bytes | None = None

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, thing: Expr | Mesh, time: SupportsFloat | None = None) -> None:
        """Add a frame: a copy of a Function, an expression or a mesh, as it is now.

        `time`, a number or a Constant, is shown above it. The mesh may move or be another.
        """
        from formc.io.pictures.animation import Frame, as_gif
        from formc.io.pictures.fields import named_parts

        if not isinstance(thing, Expr | Mesh):
            raise FormcError(
                f"A frame shows a Function, an expression or a mesh, not a {type(thing).__name__}."
            )
        given = thing if isinstance(thing, Mesh) else mesh_under(on_mesh(thing, "Animation"))
        given.ranks.require_whole("Animation (unlike TimeSeries)")
        mesh, warp = self._at_rest(given), self._options.warp
        parts = [] if isinstance(thing, Mesh) else list(named_parts(thing))
        if self._frames and [p.shape for _, p in parts] != [
            p.shape for _, p in self._frames[0].parts
        ]:
            raise FormcError("All frames must show the same kind of thing. Start a new Animation.")
        now = "" if time is None else f"t = {checked_time(time):.6g}"
        frame = Frame(
            mesh,
            [(name if self._title is None else "", _copy(part, mesh)) for name, part in parts],
            None if warp is None else _copy(on_mesh(as_expr(warp), "warp"), mesh),
            ", ".join(filter(None, [self._title, now])),
        )
        if not self._frames:  # a mistake in the options should not wait for the end of the loop
            as_gif([frame], self._options, self._fps, 20)
        self._frames.append(frame)
        self._gif = None

    def _at_rest(self, mesh: Mesh) -> Mesh:
        """A copy that neither moves nor gets new tags. Frames share it until the mesh does."""
        state = mesh.geometry, mesh.revision
        if self._still is None or self._still[0] != state:
            self._still = state, from_arrays(as_arrays(mesh))
        return self._still[1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Draw the frames so far into a .gif file."""
        file, data = checked_path(path, "Animation.save", ".gif"), self._drawn()
        with atomic_write(file) as temporary:
            temporary.write_bytes(data)

    def _drawn(self) -> bytes:
        from formc.io.pictures.animation import as_gif

        if not self._frames:
            raise FormcError("The animation has no frames. Call add(u) in the time loop.")
        self._gif = self._gif or as_gif(self._frames, self._options, self._fps, self._dpi)
        return self._gif

    def _repr_html_(self) -> str | None:
        if not self._frames:
            return None
        return f'<img src="data:image/gif;base64,{base64.b64encode(self._drawn()).decode()}">'

    def __repr__(self) -> str:
        return f"<Animation of {len(self)} frames>"


def _copy(expr: Expr, mesh: Mesh) -> Function:
    """The present values, on a copy of their mesh."""
    is_on_part = isinstance(expr, Function) and expr.space.fields[0].element.on
    function = cast(Function, expr) if is_on_part else as_function(expr)
    result = Function(FunctionSpace.of(mesh, function.space.fields))
    result.values = function.values
    return result
