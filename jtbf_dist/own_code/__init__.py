"""Finds, hashes, ships and calls a function that the user wrote: their "own code".

`finding` turns `FILE.py:FUNCTION` or a Python object into an `OwnCode`. That has a hash, by which a
run notices an edit, and a `Shipment`, which holds all that a worker needs to call the function. A
`Sandbox` is the process in which it is called.

The function is a beamforming scheme or a network. `declaration`, `problem`, `scheme_calls` and
`scheme_results` are about schemes, `network_calls` and `network_results` about networks, and the
other modules serve both.
"""
