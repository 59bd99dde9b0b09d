"""Finding a field by its path, in a JSON object or those around it."""

from typing import Any

from windcast.config.patterns import Lookup


def fields_of(*scopes: dict[str, Any]) -> Lookup:
    """The innermost object comes first."""

    def lookup(path: str) -> object:
        for scope in scopes:
            if (value := at_path(scope, path)) is not None:
                return value
        return None

    return lookup


def at_path(value: Any, path: str) -> Any:
    """Dots join keys and list indices. A key may hold dots itself."""
    while not (isinstance(value, dict) and path in value):
        key, dot, path = path.partition(".")
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        elif isinstance(value, dict) and key in value:
            value = value[key]
        else:
            return None
        if not dot:
            return value
    return value[path]
