"""The settings of the network, and which of them apply together."""
