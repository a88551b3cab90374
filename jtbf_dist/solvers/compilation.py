"""What a command does before it calls kernels, which are compiled as they are reached."""

from collections.abc import Callable

from jtbf_dist.system.cache import cache_folder
from jtbf_dist.system.compile_reports import announce_compiling_to


def prepare_kernels(announce: Callable[[str], None]) -> None:
    """Refuse a cache that cannot be written to, and have the first compilation announced."""
    cache_folder()
    announce_compiling_to(announce)
