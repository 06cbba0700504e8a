"""``save``, ``load`` and pickling, for every class that can be stored."""

import os
import pickle
from pathlib import Path
from typing import IO, Any, Self

from .._report.bar import watching
from .._storage.migration import models_in
from .._storage.reading import START, loads
from .._storage.writing import dumps

File = str | os.PathLike[str] | IO[bytes]

_KINDS: dict[str, type["Storable"]] = {}


class Storable:
    """Gives a class ``save``, ``load`` and pickling.

    A subclass defines ``_state`` and ``_restore``, and names the ``kind`` under which its state is
    saved.
    """

    _progress = False

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            _KINDS[kind] = cls

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        with watching(self._progress):
            return load, (dumps(self._state()),)

    def __copy__(self) -> Any:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self, memo: Any) -> Any:
        # What is shared never changes, and copying through a pickle would lose local functions.
        return self.__copy__()

    def save(
        self, path: File | None = None, remove_data: bool = False, *, fname: File | None = None
    ) -> None:
        """Write to a file that ``ridgesep.load`` or ``pickle.load`` opens, in any later release.

        The file holds the rows that were used, with their index labels, and of their columns only
        those in the model. It also holds the estimates, and the limits and p-values computed so
        far; a later release that disagrees with them will warn.
        """
        if remove_data:
            raise ValueError(
                "remove_data=True is not possible, since profile intervals need the rows. To share "
                "the numbers without patients' data, write summary_frame().to_csv(path) or table()."
            )
        path, content = _one_of(path, fname), pickle.dumps(self, protocol=4)
        if isinstance(path, str | os.PathLike):
            Path(path).write_bytes(content)
        else:
            path.write(content)

    @classmethod
    def load(cls, path: File | None = None, *, fname: File | None = None) -> Self:
        """The same as ``ridgesep.load``."""
        return load(_one_of(path, fname))


def _one_of(path: File | None, fname: File | None) -> File:
    """statsmodels calls the argument ``fname``."""
    if (given := fname if path is None else path) is None:
        raise TypeError("Give the path of the file, or an open binary file.")
    return given


def restore(state: dict[str, Any]) -> Any:
    # All the results in a file share one progress bar.
    with watching(any(model.get("progress") for model in models_in(state))):
        return _KINDS[state["kind"]]._restore(state)


def load(path: File | bytes) -> Any:
    """Open results, pooled results, a comparison or a model that was saved or pickled.

    The file is a pickle and holds a formula. Both run code, so open only files that you trust.

    Parameters
    ----------
    path : str, path, binary file, or the content as bytes
    """
    if isinstance(path, str | os.PathLike):
        content = Path(path).read_bytes()
    else:
        content = path if isinstance(path, bytes) else path.read()
    if content.startswith(START):
        return restore(loads(content))
    name = "The content" if isinstance(path, bytes) else repr(str(getattr(path, "name", path)))
    try:
        found = pickle.loads(content) if START in content else None
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(
            f"{name} is damaged ({error}). Restore it, or fit and save again."
        ) from None
    if not isinstance(found, Storable):
        raise ValueError(f"{name} was not written by ridgesep's save(). Check the path.")
    return found


# Pickles name this function, so they must know it by its public path.
load.__module__ = "ridgesep"
