"""The experiments of Lin and Liu's paper, and its numbers beside ours."""
