"""Run a plan on the numbers: the paper's Figures 4 to 6, and what else is done with kernels. No files, no printing."""
