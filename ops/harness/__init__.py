"""The script behind ops/bench."""
