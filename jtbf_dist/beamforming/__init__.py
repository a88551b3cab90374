"""States beamforming problems, runs the schemes on them and scores the beams, on plain arrays."""
