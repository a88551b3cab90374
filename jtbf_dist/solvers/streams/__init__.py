"""WMMSE in matrix form, for UEs with several antennas and for a given number of iterations."""
