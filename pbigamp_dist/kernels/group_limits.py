"""The limits of single precision in a group of patches, for the CPU's kernel and its twin."""

# Single precision resolves no threshold below this share of a group's energy.
RESOLUTION = 1e-5
# A group with less energy than this share of the threshold is just its mean.
NEGLIGIBLE = 0.03
# Added to the Gram matrix, it keeps patches that coincide from making slow, denormal numbers.
DITHER = 1e-7
