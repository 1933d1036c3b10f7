"""From a case and the user's options to the grid that is solved."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hybridopf.errors import InputError
from hybridopf.formats.option_text import add_size, refuse_sizes
from hybridopf.formats.study_files.lists import ConversionList, read_conversions
from hybridopf.grid import islands
from hybridopf.grid.conversion import Corridor, restate
from hybridopf.grid.conversion import convert as convert_corridors
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.demand import Scenario, merged_bus, with_loads
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import resize
from hybridopf.grid.topology import ac_chords, grow_forest
from hybridopf.opf.effort import DEFAULT_METHOD, Method

if TYPE_CHECKING:
    from hybridopf.opf.relaxation import Relaxation
    from hybridopf.opf.solution import Solution

# Corridors as text ("3-4,5-4", "@FILE", "auto") or one by one, as "3-4" or (3, 4).
# One to convert may have a size in MW: "3-4:43" or (3, 4, 43).
Corridors = str | Iterable[Corridor | tuple[int, int, float] | str]

# With no reactive support at the terminals, most real grids have no valid point as a tree.
AUTO_Q_PERCENT = 50.0


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    relaxation: "Relaxation | None" = None  # if choosing the tree has solved it already

    def solved_by(self, method: Method) -> "Relaxation | None":
        """The relaxation at hand, if it is the one that this method would give."""
        return self.relaxation if method.is_default else None

    def solve(self, method: Method = DEFAULT_METHOD, started: float | None = None) -> "Solution":
        # Imported here, since `verify` poses a problem and solves nothing.
        from hybridopf.opf.explain.diagnosis import with_diagnosis
        from hybridopf.opf.solve import conclude, solve

        if relaxation := self.solved_by(method):
            solution = conclude(relaxation, method, started)
        else:
            solution = solve(self.grid, method, started=started)
        return with_diagnosis(solution, self.grid, method)


def pose(
    grid: Grid,
    convert: Corridors | None = None,
    one_way: Corridors | None = None,
    load: Mapping[int, float] | None = None,
    load_scale: float | None = None,
    *,
    wants_support: bool = False,
    loaded_later: Collection[int] = (),
    **settings: Any,
) -> Problem:
    """Apply options to a case. A setting given beats one in a list, which beats the case's.

    `wants_support` gives converters the reactive range that `auto` gives them by default.
    `loaded_later` are the buses that a scenario gives a load, which stay on for that scenario.
    """
    picks_tree = is_auto(convert)
    listed = ConversionList([]) if picks_tree else conversion_list(grid, convert)
    stated = {**listed.settings, **{k: v for k, v in settings.items() if v is not None}}
    grid = restate(lower(grid), **stated)
    has_range = "q_percent" in grid.stated or (grid.dc.ac_row > 0).any()
    if (picks_tree or wants_support) and not has_range:
        grid = grid.with_settings(q_percent=AUTO_Q_PERCENT)
    loaded = grid.buses.number[islands.has_load(grid)].tolist()
    if load or load_scale is not None:
        scale = 1.0 if load_scale is None else load_scale
        grid = with_loads(grid, Scenario(load_scale=scale, load_mw=load or {}))
    directed = [*listed.one_way, *corridor_list(grid, one_way).corridors]
    grid = islands.mark_dead_parts(grid, loaded)
    if picks_tree:
        return _converted_to_a_tree(grid, directed, loaded_later)
    grid = resize(convert_corridors(grid, listed.corridors, directed), listed.sizes_mw)
    return Problem(islands.switch_off_dead_parts(grid, loaded_later))


def pose_hybrid(grid: Grid, convert: Corridors | None = None, **options: Any) -> Problem:
    """As `pose`, for a study that needs a hybrid grid: a pure AC grid with loops gets `auto`."""
    live = grid.energised()
    if convert is None and not len(live.dc) and len(ac_chords(live, grow_forest(live))):
        note = "No --convert was given, so the hybrid grid is that of --convert auto."
        grid, convert = replace(grid, notes=(*grid.notes, note)), "auto"
    return pose(grid, convert, **options)


def pose_for_planning(grid: Grid, convert: Corridors | None = None, **options: Any) -> Grid:
    """As `pose`, with the corridors that every option converts. Searches start at `auto`."""
    return pose(grid, None if is_auto(convert) else convert, wants_support=True, **options).grid


def corridor_list(grid: Grid, corridors: Corridors | None) -> ConversionList:
    """The corridors of an option that takes no sizes."""
    listed = conversion_list(grid, corridors)
    refuse_sizes(listed.sizes_mw)
    return listed


def conversion_list(grid: Grid, corridors: Corridors | None) -> ConversionList:
    """Corridors and their sizes, under the bus numbers that the grid has for them."""
    if not isinstance(corridors, str):
        try:
            corridors = ";".join(map(_as_typed, () if corridors is None else corridors))
        except TypeError:
            raise InputError(
                f'{corridors!r} is not a list of corridors. Write "3-4,5-4" or [(3, 4), (5, 4)].'
            ) from None
    listed = read_conversions(corridors.strip())
    named = [(merged_bus(grid, a), merged_bus(grid, b)) for a, b in listed.corridors]
    for (a, b), ends in zip(listed.corridors, named, strict=True):
        if a != b and ends[0] == ends[1]:
            raise InputError(f"a closed switch makes {a} and {b} one bus. Name another corridor.")
    sizes_mw: dict[Corridor, float] = {}
    for (a, b), mw in listed.sizes_mw.items():
        add_size(sizes_mw, (merged_bus(grid, a), merged_bus(grid, b)), mw)
    return replace(listed, corridors=named, sizes_mw=sizes_mw)


def _as_typed(item: Iterable[float] | str) -> str:
    if isinstance(item, str):
        return item
    parts = [str(part) for part in item]
    return "{}-{}:{}".format(*parts) if len(parts) == 3 else "-".join(parts)


def notes_on(grid: Grid) -> list[str]:
    """What the user should hear once about the case and how it was posed."""
    notes = list(grid.notes)
    if not grid.has_costs:
        notes.append("The case has no costs, so losses are minimised. --costs FILE gives some.")
    return notes


def is_auto(convert: Corridors | None) -> bool:
    return isinstance(convert, str) and convert.strip().lower() == "auto"


def _converted_to_a_tree(
    grid: Grid, one_way: list[Corridor], loaded_later: Collection[int]
) -> Problem:
    from hybridopf.opf.tree_choice import convert_auto

    grid, relaxation = convert_auto(islands.switch_off_dead_parts(grid))
    if set(loaded_later) & set(grid.dead_buses):
        # These parts get their trees afterwards, so that they have no say in that of the rest.
        whole = islands.switch_on_dead_parts(grid)
        grid, relaxation = convert_auto(islands.switch_off_dead_parts(whole, loaded_later))
    return Problem(convert_corridors(grid, [], one_way)) if one_way else Problem(grid, relaxation)
