"""The machine: its cores and memory, the kernels' cache, temporary folders, locks and signals."""
