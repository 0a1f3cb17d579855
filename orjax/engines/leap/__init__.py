"""The fixed-step engine, in JAX. Arrays have the axes (allele, cell), so that per-cell values broadcast."""
