"""Shuffles, compiled kernels and the engine under every resampling test."""
