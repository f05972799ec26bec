"""The NetCDF files that hold posteriors and results."""

import importlib.metadata
from pathlib import Path
from urllib.parse import unquote

import xarray as xr

from abm_network.errors import InputError
from abm_network.runtime.files import note_input

FORMAT_VERSIONS = {"posterior": 1, "results": 1}


def _escaped(name: object) -> str:
    """NetCDF reads a slash as a path."""
    return str(name).replace("%", "%25").replace("/", "%2F")


def netcdf_bytes(kind: str, groups: dict[str, xr.Dataset]) -> bytes:
    """The file's content. Built in memory, because HDF5 does not survive a full disk."""
    stored = {
        path: group.rename({name: _escaped(name) for name in group.data_vars})
        for path, group in groups.items()
    }
    stored["/"] = stored["/"].assign_attrs(
        kind=kind,
        format_version=FORMAT_VERSIONS[kind],
        package_version=importlib.metadata.version("abm-network"),
    )
    return bytes(xr.DataTree.from_dict(stored).to_netcdf(engine="h5netcdf"))


def read_netcdf(kind: str, path: str | Path) -> dict[str, xr.Dataset]:
    note_input(Path(path))
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf") as tree:
            groups = {
                node.path.strip("/") or "/": node.to_dataset().load() for node in tree.subtree
            }
    except (OSError, ValueError) as error:
        problem = "no such file" if isinstance(error, FileNotFoundError) else "not a NetCDF file"
        raise InputError(f"{path}: {problem}. Give the {kind}.nc of an earlier run.") from None
    about = groups["/"].attrs
    if about.get("kind") != kind:
        raise InputError(
            f"{path}: this is not a {kind} file. Give the {kind}.nc of an earlier run."
        )
    if about["format_version"] > FORMAT_VERSIONS[kind]:
        raise InputError(f"{path} is from a newer release. Upgrade abm-network to open it.")
    return {
        name: group.rename(
            {stored_name: unquote(str(stored_name)) for stored_name in group.data_vars}
        )
        for name, group in groups.items()
    }
