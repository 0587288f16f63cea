"""Tune the C allocator. This lasts as long as the process, so only our own processes do it."""

# glibc raises its thresholds to the largest block that it has seen freed, up to just under 32 MiB.
_LARGEST_COUNTED_BLOCK = 2**25 - 2**16


def keep_freed_memory() -> None:
    """Have glibc keep freed arrays for reuse, which saves a sixth of an export's time.

    Otherwise it returns each to the system, and takes the memory back a page at a time.
    """
    block = bytes(_LARGEST_COUNTED_BLOCK)
    del block
