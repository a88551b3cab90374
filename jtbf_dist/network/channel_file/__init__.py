"""Reading users' own channels from .npy, .npz, .mat and HDF5 files."""
