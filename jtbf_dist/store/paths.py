"""What is where in a run folder."""

from hashlib import sha256
from typing import Any

MANIFEST = "run.json"
RESULTS = "results"
METRICS = "metrics"  # what does not repeat exactly, such as times
WRITER = ".writer"  # the lock, parts on their way in, and what tables/ was made from


def is_part_name(name: str) -> bool:
    return name.endswith(".parquet") and not name.startswith((".", "_"))


def digest_of(data: Any) -> str:
    return sha256(data).hexdigest()[:20]


def part_name(digest: str) -> str:
    """Named by content, so that storing the same part twice leaves one file."""
    return f"{RESULTS}/part-{digest}.parquet"


def metrics_name(digest: str) -> str:
    """Of the part with this digest. It follows the content, so it cannot meet other rows."""
    return f"{METRICS}/parts/{digest}.parquet"
