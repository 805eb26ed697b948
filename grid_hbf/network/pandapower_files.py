"""The files that pandapower saves. Its own loaders build whatever classes a file names, so only plain data are read."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import read_text
from .._sheets import Sheet, workbook_sheets
from .grid import Grid
from .pandapower_net import from_net, quietly

Content = dict[str, Any]  # what a file holds, by the name of the net's attribute; tables are DataFrames

_OBJECT_TABLES = ("controller", "characteristic")  # their cells describe Python objects
_UNUSED_SHEET_SUFFIXES = ("_std_types", "_profiles")
_PLAIN_DTYPES = ("float", "int", "uint", "bool")


def read_json(path: Path) -> Grid:
    """Read and solve a net that pandapower's `to_json` wrote."""
    return _read(path, _json_content, "to_json")


def read_excel(path: Path) -> Grid:
    """Read and solve a net that pandapower's `to_excel` wrote."""
    return _read(path, _excel_content, "to_excel")


def _read(path: Path, read_content: Callable[[Path], Content], writer: str) -> Grid:
    try:
        content = read_content(path)
        if "bus" not in content:
            hint = " It looks like ANDES's: use the .raw and .dyr files instead." if "Bus" in content else ""
            raise InputError(f"{path}: this is not a pandapower network; it has no bus table.{hint}")
        net = _build_net(content)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in pandas or pandapower
        raise InputError(f"{path}: not a network that pandapower's {writer} wrote ({error!r:.100}).") from None
    return from_net(net, path.name)


def _build_net(content: Content) -> Any:
    """Fill an empty net with a file's plain data, and bring it to the installed pandapower's format."""
    import pandapower

    with quietly():
        net = pandapower.create_empty_network()
        for name, value in content.items():
            if name == "user_pf_options":
                net[name] = {option: setting for option, setting in value.items() if _is_scalar(setting)}
            elif _is_plain_data(net, name, value):
                net[name] = value
        if "format_version" not in content:
            net.format_version = net.version
        curves = content.get("characteristic", {}).get("object", {})
        for index, saved in curves.items():
            _add_curve(net, index, _decoded(saved))
        pandapower.convert_format(net)
    return net


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | int | float)


def _is_plain_data(net: Any, name: str, value: Any) -> bool:
    """Whether the value is a table without objects, or a scalar that would not replace one of the net's tables."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return name not in _OBJECT_TABLES
    return _is_scalar(value) and not isinstance(net.get(name), pd.DataFrame | dict)


def _add_curve(net: Any, index: int, saved: dict[str, Any]) -> None:
    """Rebuild a characteristic, such as a transformer's impedance by its tap, if it is of one of two known classes."""
    from pandapower.control import Characteristic, SplineCharacteristic

    fields = _decoded(saved["_object"])
    x = _floats(fields["x_vals"])
    y = _floats(fields["y_vals"])
    if saved["_class"] == "Characteristic":
        Characteristic(net, x, y)
    elif saved["_class"] == "SplineCharacteristic":
        options = {key: str(value) for key, value in fields.get("kwargs", {}).items() if key == "kind"}
        SplineCharacteristic(net, x, y, interpolator_kind=fields.get("interpolator_kind", "interp1d"), **options)
    else:
        return
    # Making the object appended it to the net's table. Other tables refer to it by its saved index.
    net.characteristic.index = [*net.characteristic.index[:-1], index]


def _decoded(value: Any) -> Any:
    """Parse a value that is itself JSON in a string, as nested ones may be."""
    return json.loads(value) if isinstance(value, str) else value


def _floats(saved: Any) -> list[float]:
    return [float(_unwrapped(value)) for value in _unwrapped(saved)]


def _unwrapped(value: Any) -> Any:
    """Return the data of a value that was saved with its class, as NumPy's arrays and numbers are."""
    return value["_object"] if isinstance(value, dict) else value


def _json_content(path: Path) -> Content:
    document = json.loads(read_text(path))
    content = _decoded(document.get("_object", document))
    for name, saved in content.items():
        if isinstance(saved, dict) and saved.get("_class") == "DataFrame":
            content[name] = _json_table(saved)
    return content


def _json_table(saved: dict[str, Any]) -> Any:
    import pandas as pd

    cells = json.loads(saved["_object"])
    is_split = "data" in cells  # into data, index and columns, rather than saved column by column
    table = pd.DataFrame(cells["data"], cells["index"], cells["columns"]) if is_split else pd.DataFrame(cells)
    return _with_dtypes(table, saved.get("dtype") or {})


def _excel_content(path: Path) -> Content:
    import pandas as pd

    tables = {name: _excel_table(sheet) for name, sheet in workbook_sheets(path).items()}
    dtypes = tables.pop("dtypes", pd.DataFrame(columns=["element", "column", "dtype"]))
    content = {}
    for name, table in tables.items():
        if not name.endswith(_UNUSED_SHEET_SUFFIXES):
            own_dtypes = dtypes[dtypes.element == name][["column", "dtype"]]
            content[name] = _with_dtypes(table.rename_axis(None), dict(own_dtypes.to_numpy()))

    if "parameters" in content:
        parameters = _settings(content.pop("parameters"))
        content.update(parameters)
    options = content.pop("user_pf_options", None)
    if options is not None:
        content["user_pf_options"] = _settings(options)
    if "geo" in content.get("bus", ()):
        content["bus"]["geo"] = [json.loads(text) if isinstance(text, str) else None for text in content["bus"]["geo"]]
    return content


def _excel_table(sheet: Sheet) -> Any:
    """Make a DataFrame of a sheet whose first row is the header, and whose first column is the index."""
    import pandas as pd

    filled_rows = [row for row in sheet() if any(cell is not None for cell in row)]
    header = filled_rows[0] if filled_rows else [None]
    table = pd.DataFrame(filled_rows[1:]).reindex(columns=range(len(header)))
    return table.set_index(0).set_axis(header[1:], axis=1)


def _settings(table: Any) -> dict[str, Any]:
    """Read a sheet of named values, which are in a column called "parameter" or else in one row."""
    if "parameter" in table:
        return table["parameter"].to_dict()
    return table.to_dict("records")[0]


def _with_dtypes(table: Any, dtypes: dict[str, str]) -> Any:
    """Give the numeric and boolean columns their saved types, and an empty table an index of integers."""
    for column, dtype in dtypes.items():
        if column in table and dtype.lower().startswith(_PLAIN_DTYPES):
            table[column] = table[column].astype(dtype, errors="ignore")
    if table.empty:
        return table.set_axis(table.index.astype(int))
    return table
