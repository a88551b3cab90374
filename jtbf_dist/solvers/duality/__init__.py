"""Finds the least power on the estimated channel, by uplink-downlink duality."""
