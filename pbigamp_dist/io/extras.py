"""The libraries of each field are extras, and are loaded only for a file that needs them."""

import importlib
from typing import Any

from ..errors import InputError

EXTRAS = {
    "av": "video",
    "tifffile": "tiff",
    "imagecodecs": "tiff",
    "nibabel": "nifti",
    "netCDF4": "netcdf",
    "xarray": "netcdf",
    "spectral": "envi",
    "openpyxl": "workbooks",
    "python_calamine": "workbooks",
}


def library(module: str, path: str) -> Any:
    name = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path} needs the library {name}, which cannot be loaded ({error}). "
            f"Install it with: pip install 'pbigamp-dist[{EXTRAS[name]}]'"
        ) from None
