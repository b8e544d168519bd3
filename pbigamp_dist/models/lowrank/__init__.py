"""What all models of a low-rank matrix share: factors, gauge, rank and spectral start."""
