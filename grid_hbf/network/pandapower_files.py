"""The files that pandapower saves. Its own loaders build whatever classes a file names, so only plain data are read."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import read_text
from .._sheets import workbook_sheets
from .grid import Grid
from .pandapower_net import from_net, quietly


def read_json(path: Path) -> Grid:
    return _read(path, _json_content, "to_json")


def read_excel(path: Path) -> Grid:
    return _read(path, _excel_content, "to_excel")


def _read(path: Path, content_of: Callable[[Path], dict[str, Any]], writer: str) -> Grid:
    import pandapower
    import pandas as pd

    try:
        if "bus" not in (content := content_of(path)):
            origin = " It looks like ANDES's: use the .raw and .dyr files instead." * ("Bus" in content)
            raise InputError(f"{path}: this is not a pandapower network; it has no bus table.{origin}")
        with quietly():
            net = pandapower.create_empty_network()
            for name, value in content.items():
                if name == "user_pf_options":
                    net[name] = {k: v for k, v in value.items() if isinstance(v, str | int | float)}
                elif (isinstance(value, pd.DataFrame) and name not in ("controller", "characteristic")) or (
                    isinstance(value, str | int | float) and not isinstance(net.get(name), pd.DataFrame | dict)
                ):
                    net[name] = value
            if "format_version" not in content:
                net.format_version = net.version
            for index, saved in content.get("characteristic", {}).get("object", {}).items():
                _add_curve(net, index, json.loads(saved) if isinstance(saved, str) else saved)
            pandapower.convert_format(net)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in pandas or pandapower
        raise InputError(f"{path}: not a network that pandapower's {writer} wrote ({error!r:.100}).") from None
    return from_net(net, path.name)


def _add_curve(net: Any, index: int, saved: dict[str, Any]) -> None:
    """Such as a transformer's impedance by its tap."""
    from pandapower.control import Characteristic, SplineCharacteristic

    fields = json.loads(saved["_object"]) if isinstance(saved["_object"], str) else saved["_object"]
    x, y = ([float(_plain(value)) for value in _plain(fields[name])] for name in ("x_vals", "y_vals"))
    if saved["_class"] == "Characteristic":
        Characteristic(net, x, y)
    elif saved["_class"] == "SplineCharacteristic":
        kind = {key: str(value) for key, value in fields.get("kwargs", {}).items() if key == "kind"}
        SplineCharacteristic(net, x, y, interpolator_kind=fields.get("interpolator_kind", "interp1d"), **kind)
    else:
        return
    net.characteristic.index = [*net.characteristic.index[:-1], index]


def _plain(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) else value


def _json_content(path: Path) -> dict[str, Any]:
    import pandas as pd

    content = json.loads(read_text(path))
    content = content.get("_object", content)
    content = json.loads(content) if isinstance(content, str) else content
    for name, saved in content.items():
        if isinstance(saved, dict) and saved.get("_class") == "DataFrame":
            cells = json.loads(saved["_object"])
            parts = (cells["data"], cells["index"], cells["columns"]) if "data" in cells else (cells,)
            content[name] = _typed(pd.DataFrame(*parts), saved.get("dtype") or {})
    return content


def _excel_content(path: Path) -> dict[str, Any]:
    import pandas as pd

    tables = {}
    for name, sheet in workbook_sheets(path).items():
        header, *rows = [row for row in sheet() if any(cell is not None for cell in row)] or [[None]]
        tables[name] = pd.DataFrame(rows).reindex(columns=range(len(header))).set_index(0).set_axis(header[1:], axis=1)
    kinds = tables.pop("dtypes", pd.DataFrame(columns=["element", "column", "dtype"]))
    content = {
        name: _typed(table.rename_axis(None), dict(kinds[kinds.element == name][["column", "dtype"]].to_numpy()))
        for name, table in tables.items()
        if not name.endswith(("_std_types", "_profiles"))
    }
    for name in ("parameters", "user_pf_options"):
        if (table := content.pop(name, None)) is not None:
            values = table["parameter"].to_dict() if "parameter" in table else table.to_dict("records")[0]
            content |= values if name == "parameters" else {name: values}
    if "geo" in content.get("bus", ()):
        content["bus"]["geo"] = [json.loads(text) if isinstance(text, str) else None for text in content["bus"]["geo"]]
    return content


def _typed(table: Any, kinds: dict[str, str]) -> Any:
    for column, kind in kinds.items():
        if column in table and kind.lower().startswith(("float", "int", "uint", "bool")):
            table[column] = table[column].astype(kind, errors="ignore")
    return table.set_axis(table.index.astype(int)) if table.empty else table
