"""What all models of a low-rank matrix share: the factors and their gauge."""
