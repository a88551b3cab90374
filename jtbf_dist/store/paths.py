"""The names of the files and folders inside a run.

A *part* is one Parquet file of rows in results/. Its *digest* is a hash of its bytes.
"""

from hashlib import sha256
from typing import Any

MANIFEST = "run.json"
RESULTS = "results"
TABLES_FOLDER = "tables"
METRICS = "metrics"  # what differs between repeats of a sweep, such as times
PART_METRICS = f"{METRICS}/parts"
DAMAGED = "damaged"  # files that were moved out of results/
WRITER = ".writer"  # bookkeeping that a copy of the run does not need, such as the lock
STAGING = f"{WRITER}/staged"  # parts that are written, but not yet moved into results/


def is_part_name(name: str) -> bool:
    """Return whether Parquet readers would take a file of this name as part of a dataset."""
    return name.endswith(".parquet") and not name.startswith((".", "_"))


def digest_of(data: Any) -> str:
    """Return the first 20 hexadecimal digits of the SHA-256 of some bytes."""
    return sha256(data).hexdigest()[:20]


def part_name(digest: str) -> str:
    """Return the path of a new part. It is named by content, so storing it twice gives one file."""
    return f"{RESULTS}/part-{digest}.parquet"


def metrics_name(digest: str) -> str:
    """Return the path of a part's metrics. The digest ties them to exactly that part's rows."""
    return f"{PART_METRICS}/{digest}.parquet"
