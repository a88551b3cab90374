from beamforming_fixtures import case, network, plain  # noqa: F401
