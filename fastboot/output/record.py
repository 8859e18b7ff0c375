"""`Record`: an immutable object that pickles, and that turns into the plain content of a saved file and back."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar, dataclass_transform

import numpy as np

from fastboot.output import schema

T = TypeVar("T")
RECORDS: dict[str, type["Record"]] = {}  # Every kind of record, by the name under which it is saved.


def read_only(value: T) -> T:
    """Return the value, after making it read-only if it is an array."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


class derived(Generic[T]):
    """A read-only attribute of a record that is worked out on first use."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, record: Any, owner: Any = None) -> T:
        if record is None:
            return self  # type: ignore[return-value]
        value = record.__dict__[self.compute.__name__] = read_only(self.compute(record))
        return value


def saved(form: str = "", *, default: Any = dataclasses.MISSING, of: str = "", in_dict: bool = True) -> Any:
    """Declare a saved field about which there is more to say than its type.

    Parameters
    ----------
    form : the values and the shape that a file must give it, such as "finite n p"; `schema` explains the notation.
    default : what the field means in the files of earlier releases, which lack it.
    of : for a field that is itself a record, the attribute of that record which has the form.
    in_dict : whether `to_dict` includes the field, if it is public.
    """
    return dataclasses.field(default=default, metadata={"form": form, "of": of, "in_dict": in_dict})


def supplied() -> Any:
    """Declare a field that holds code. A file cannot hold it, so `load` takes it as the argument of the same name."""
    return dataclasses.field(metadata={"is_supplied": True})


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(saved, supplied))
class Record:
    """A frozen dataclass that can be saved.

    The name `saved_as` and the names of the fields are the saved format, so they never change. A file has them
    without their leading underscores, and a pickle has them as they are.
    """

    _SAVED_AS: ClassVar[str]

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
        if saved_as:
            cls._SAVED_AS, RECORDS[saved_as] = saved_as, cls

    def __post_init__(self) -> None:
        for value in vars(self).values():
            read_only(value)

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to {name!r}: results are immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return blank_record, (self._SAVED_AS,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields_of(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _check_loaded(self) -> None:
        """Raise ValueError if the fields of a file disagree. `schema` has checked their types and forms by now."""

    def _check_supplied(self) -> None:
        """Raise ValueError if the code that `load` was given does not go with the other fields."""


def blank_record(saved_as: str) -> Record:
    """Return an empty record. Pickles call this as `fastboot._blank_record`, so they name no class that could move."""
    return object.__new__(RECORDS[saved_as])


def saved_name(record: Record) -> str:
    """Return the name under which a record is saved, such as "linear fit"."""
    return record._SAVED_AS


def fields_of(record: Any) -> tuple[dataclasses.Field[Any], ...]:
    """Return the fields of a record, or of a kind of record."""
    return dataclasses.fields(record)


def encoded(value: Any) -> Any:
    """Return a value with every record in it replaced by a dict, ready for `archive.write`."""
    if isinstance(value, tuple) and value and isinstance(value[0], Record):
        return tuple(map(encoded, value))
    if not isinstance(value, Record):
        return value
    names = [field.name for field in fields_of(value) if "is_supplied" not in field.metadata]
    return {"$type": value._SAVED_AS} | {name.lstrip("_"): encoded(getattr(value, name)) for name in names}


class Decoder:
    """Rebuilds the records of one file, checking each. `code` has the values of the supplied fields."""

    def __init__(self, **code: Any) -> None:
        self.code, self.records = code, list[Record]()

    def decoded(self, value: Any) -> Any:
        """Undo `encoded`."""
        if isinstance(value, tuple) and value and isinstance(value[0], dict):
            return tuple(map(self.decoded, value))
        if not isinstance(value, dict):
            return value
        kind, fields = RECORDS[value["$type"]], {}
        for field in fields_of(kind):
            key = field.name.lstrip("_")
            if "is_supplied" in field.metadata:
                fields[field.name] = self.code[key]
            elif key in value:
                fields[field.name] = self.decoded(value[key])
        record = kind(**fields)
        try:
            schema.check(record)
            record._check_loaded()
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise ValueError(f"in its {kind._SAVED_AS}, {error}") from None
        self.records.append(record)
        return record

    def check_code(self) -> None:
        """Raise ValueError if the supplied code does not go with the records. That is no fault of the file."""
        for record in self.records:
            record._check_supplied()
