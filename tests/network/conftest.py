from network_fixtures import network, samples  # noqa: F401
