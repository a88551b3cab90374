"""Reading users' own channels from .npy, .npz, .mat, HDF5 and CSV files."""
