"""`jtbf report`: tables, figures and a page from a run's stored rows."""

from jtbf_cli.run_options import RunArgument
from jtbf_cli.terminal import say
from jtbf_dist.report.terminal_tables import print_tables


def report(run: RunArgument) -> None:
    """Rebuild a run's tables, and draw its figures.

    Works on an unfinished run too, and solves nothing. Writes tables/ (Parquet and CSV) and
    report/ (figures as PDF and PNG, LaTeX tables, and index.html with everything on one page).
    Powers are in dBm, SINR in dB, and intervals are 95%.

    \b
    Example:
      jtbf sweep --gamma 0:2:20 --out runs/first
      jtbf report runs/first
    """
    from jtbf_dist.store.folder import RunFolder

    folder = RunFolder.open(run)

    from jtbf_dist.report.run_report import PAGE, unfinished_notes, write_report

    tables = write_report(folder)
    print_tables(tables)
    for note in unfinished_notes(folder, tables):
        say(note)
    say(f"Report: {folder.location.child(PAGE)}")
