"""What is where in a run folder."""

from hashlib import sha256

MANIFEST = "run.json"
RESULTS = "results"
METRICS = "metrics"  # what does not repeat exactly, such as times
METRIC_PARTS = f"{METRICS}/parts"
WRITER = ".writer"  # the lock, and parts on their way into results/


def is_part_name(name: str) -> bool:
    return name.endswith(".parquet") and not name.startswith((".", "_"))


def part_name(data: bytes) -> str:
    """Named by content, so that storing the same part twice leaves one file."""
    return f"{RESULTS}/part-{sha256(data).hexdigest()[:20]}.parquet"


def metrics_name(data: bytes) -> str:
    """Of the part with these bytes. It follows the content, so it cannot meet other rows."""
    return f"{METRIC_PARTS}/{sha256(data).hexdigest()[:20]}.parquet"
