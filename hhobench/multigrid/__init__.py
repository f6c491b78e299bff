"""Transfers, patches, smoothers, cycles, Krylov methods and diagnostics."""
