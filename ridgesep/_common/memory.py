"""Work that cannot fit in memory is refused before it starts.

The system itself is asked, by reserving the addresses and giving them back untouched. That
sees the machine's total memory and a ulimit, but neither what is free nor a container's cap.
Callers ask for the least that their work takes, so as to refuse nothing that would have run.
"""

import mmap

# In bytes: what is not worth asking about.
_LITTLE = 2**27


class TooLargeError(ValueError, MemoryError):
    """Both a ValueError and a MemoryError, so that callers can catch either."""


def require_room(copies: float, shape: tuple[int, ...], what: str, less: str) -> None:
    """Refuse the work ``what`` if so many ``copies`` of a design cannot be held.

    ``less`` is the remedy.
    """
    rows, columns = shape
    if (size := int(8 * copies * rows * columns)) > _LITTLE and not _can_reserve(size):
        raise TooLargeError(
            f"{what} needs about {size / 2**30:,.1f} GiB for {rows:,} rows of {columns:,} columns, "
            f"and this process cannot get that much more. {less}"
        )


def _can_reserve(size: int) -> bool:
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True
