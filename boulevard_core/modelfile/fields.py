"""Describing where a value stands in a model file, for both reading and writing."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import BaseModel

from boulevard_core.families.links import LINKS
from boulevard_core.modelfile.archive import Archive


class Field(NamedTuple):
    read: Callable[[Archive], Any]
    write: Callable[[Archive, Any], None]


def array(key: str, dtype: Any = "<f8", dimensions: int = 1) -> Field:
    return Field(lambda f: f.array(key, dtype, dimensions), lambda f, v: f.arrays.update({key: v}))


def plain(key: str, read: Callable[[Any], Any] = float, write: Any = None) -> Field:
    return Field(
        lambda f: read(f.about[key]), lambda f, v: f.about.update({key: (write or read)(v)})
    )


def report(key: str, kind: type[BaseModel]) -> Field:
    return plain(key, kind.model_validate, lambda value: value.model_dump(mode="json"))


def link(key: str) -> Field:
    return plain(key, LINKS.__getitem__, lambda value: value.name)


def derived(read: Callable[[Archive], Any]) -> Field:
    return Field(read, lambda *_: None)


def part(kind: Any, **fields: Field) -> Field:
    def write(file: Archive, value: Any) -> None:
        for name, field in fields.items():
            field.write(file, getattr(value, name))

    return Field(lambda f: kind(**{name: field.read(f) for name, field in fields.items()}), write)


def either(key: str, **choices: tuple[type, Field]) -> Field:
    """None, or the part of the type that `key` names."""

    def write(file: Archive, value: Any) -> None:
        name = next((name for name, (kind, _) in choices.items() if isinstance(value, kind)), None)
        file.about[key] = name
        if name:
            choices[name][1].write(file, value)

    return Field(lambda f: None if (n := f.about[key]) is None else choices[n][1].read(f), write)


def numbers(key: str, *names: str) -> dict[str, Field]:
    return {name: plain(f"{key}.{name}") for name in names}
