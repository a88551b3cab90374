"""What is where in a run folder."""

MANIFEST = "run.json"
RESULTS = "results"
WRITER = ".writer"  # the lock, and parts on their way into results/


def is_part_name(name: str) -> bool:
    return name.endswith(".parquet") and not name.startswith((".", "_"))
