"""Runs the experiments of Lin and Liu's paper, and sets the numbers that it quotes beside ours."""
