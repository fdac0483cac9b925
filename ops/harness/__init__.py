"""The benchmark harness that ops/bench runs. Each suite is a module with a `run` function."""
