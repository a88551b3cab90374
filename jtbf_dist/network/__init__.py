"""The radio model: where BSs and UEs stand, how signals propagate, and what the BSs estimate.

A BS is a base station and a UE a user. A drop is one placement with its large-scale gains, and a
realization is one draw of the fading within a drop. Start at `factory.open_network`.
"""
