"""The plumbing that every layer uses: errors, files, storage, kernels, threads, and the arrays that cross packages."""
