"""The answer of a solve, and the warnings that go with it."""
