"""Turns what a user asks to see into a `Chart`, the numbers and text of a figure.

`run_tables` and `points` list the runs' results, and `resolve_request` reads the request.
`selection` chooses the rows and groups them into curves, and `building` and `series_charts` have a
function for each kind of chart. Nothing here draws: `report.drawing` does that.
"""
