"""Writing the draws of Markov chains: as a table, or as the tree of groups that ArviZ opens."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.engine.stage import zarr_names
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array
from compexp_dist.tables.writing import write_runs

_AXES = ("chain", "draw")
_MARK = {"inference_library": "compexp"}


def write_draws(path: Path, draws: Mapping[str, Array]) -> None:
    """Each array is (chain, draw)."""
    shape = next(iter(draws.values())).shape
    suffix = path.suffix.lower()
    if suffix not in (".zarr", ".nc"):
        columns = {
            f"{name} (factor)" if name in _AXES else name: one for name, one in draws.items()
        }
        chains, numbers = np.indices(shape, np.int64)
        columns = {"chain": np.asarray(chains), "draw": np.asarray(numbers), **columns}
        write_runs(path, {name: column.ravel() for name, column in columns.items()})
        return
    (_write_zarr if suffix == ".zarr" else _write_netcdf)(path, draws)


def _renamed(draws: Mapping[str, Array]) -> dict[str, Array]:
    return dict(zip(zarr_names(list(draws), _AXES), draws.values(), strict=True))


def as_tree(draws: Mapping[str, Array]) -> Any:
    try:
        import xarray
    except ImportError as error:
        raise InputError("this needs xarray, which comes with ArviZ; install it") from error
    shape = next(iter(draws.values())).shape
    coordinates = {axis: np.arange(size) for axis, size in zip(_AXES, shape, strict=True)}
    variables = {name: (_AXES, values) for name, values in _renamed(draws).items()}
    return xarray.DataTree.from_dict({"posterior": xarray.Dataset(variables, coordinates, _MARK)})


def _write_zarr(path: Path, draws: Mapping[str, Array]) -> None:
    import zarr

    marker = path / "posterior" / "zarr.json"
    is_ours = marker.is_file() and _MARK["inference_library"] in marker.read_text()
    if path.exists() and not is_ours:
        raise InputError(f"{path} exists, and holds no earlier draws; choose another name")
    try:
        posterior = zarr.open_group(path, mode="w").create_group("posterior", attributes=_MARK)
        for axis, size in zip(_AXES, next(iter(draws.values())).shape, strict=True):
            posterior.create_array(axis, data=np.arange(size), dimension_names=[axis])
        for name, values in _renamed(draws).items():
            data = values.astype("T") if values.dtype.kind in "OU" else values
            posterior.create_array(name, data=data, dimension_names=_AXES)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _write_netcdf(path: Path, draws: Mapping[str, Array]) -> None:
    try:
        as_tree(draws).to_netcdf(path)
    except (ImportError, ValueError) as error:
        raise InputError(
            "netCDF needs xarray and h5netcdf, which come with ArviZ; install it, or write .zarr"
        ) from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
