"""The linear algebra and the compilation that all compiled kernels share."""
