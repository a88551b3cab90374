"""The interior-point solver for cone programs with complex Hermitian blocks."""
