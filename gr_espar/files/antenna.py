"""Whatever --antenna takes."""

from pathlib import Path

from gr_espar.antenna.manifold import Manifold
from gr_espar.antenna.model import Antenna, ideal_array
from gr_espar.antenna.nec import solve_deck
from gr_espar.errors import EsparError, blame
from gr_espar.files.access import PathLike
from gr_espar.files.deck import read_deck
from gr_espar.files.model import read_saved
from gr_espar.files.toml import read_toml

DEFAULT_DECK = Path(__file__).parents[1] / "data" / "espar7.nec"


def load_antenna(path: PathLike | None = None, *, tuned: float | None = None) -> Antenna | Manifold:
    """A NEC deck, a saved model, a survey or a TOML description."""
    path = DEFAULT_DECK if path is None or str(path) == "default" else Path(path)
    with blame(path):
        if path.suffix.lower() == ".npz":
            return read_saved(path)
        if path.suffix.lower() == ".toml":
            top = read_toml(path, "frequency", "positions")
            return ideal_array(top.array("positions", (-1, 2)), top.positive("frequency"))
        return solve_deck(read_deck(path))


def load_model(path: PathLike | None = None, *, tuned: float | None = None) -> Antenna:
    """As `load_antenna`, for work that needs the ports."""
    antenna = load_antenna(path, tuned=tuned)
    if isinstance(antenna, Manifold):
        raise EsparError(
            f"{path}: this holds measured responses, which say nothing of the ports or of other states; "
            "use a deck, a TOML description or a model saved from one"
        )
    return antenna
