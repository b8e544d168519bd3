"""Problems, checkpoints and results on disk. `docs/store.md` has the format."""
