"""The base classes of a scenario's parts: validated values, whose errors name every key at fault."""

import itertools
from collections.abc import Callable, Container, Iterator, Mapping
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from .._errors import InputError, listing, suggestion
from ..model import Model
from .ranges import Uniform, ranges_in, spanning, with_ranges_replaced

KINDS: dict[str, type["Action"]] = {}  # every action that a scenario file can name
TICK = 1e-9  # s; times closer than this are the same moment
LARGEST_NUMBER = 1e9  # in any unit; whatever is larger is a mistake
_MAX_RANGES = 100  # in one action

# The keys whose values may be words, in which case and padding do not matter.
_KEYWORD_KEYS = ("plant", "network", "dynamics", "sensors", "detector", "fakes", "bus", "hz", "action")
# The scenario's own keys that are often written below a table's heading, where TOML counts them to that table.
_TOP_LEVEL_KEYS = ("case", "duration", "machines", "seed", "ambient", "plant", "sensors", "dynamics")
# For the errors that pydantic words in Python's terms.
_EXPECTATIONS = {"tuple_type": "should be a list", "model_type": "should be a table of keys"}
# These keep a message readable, whatever the input.
_MAX_LISTED_PROBLEMS = 50
_MAX_LISTED_KEYS = 20
_MAX_KEY_LENGTH = 60

# The key at fault, which is empty if the fault is the whole value's, and what is wrong with it.
Problem = tuple[str, str]


class InputErrors(InputError):
    """An error that reports several faults at once, each with its key."""

    def __init__(self, title: str, problems: list[Problem]) -> None:
        self.title = title
        self.problems = problems
        lines = [f"{key}: {problem}" if key else problem for key, problem in problems[:_MAX_LISTED_PROBLEMS]]
        if len(lines) == 1:
            message = f"{title}: {lines[0]}"
        else:
            message = "\n  ".join([f"{title} has {len(problems)} errors:", *lines])
        super().__init__(message)

    def __reduce__(self) -> tuple[type, tuple[str, list[Problem]]]:
        return InputErrors, (self.title, self.problems)


def _plain_number(value: Any) -> Any:
    """Refuse true and false, which Python counts as numbers, and unwrap a NumPy scalar."""
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    is_numpy_scalar = hasattr(value, "item") and not getattr(value, "ndim", 0)
    return value.item() if is_numpy_scalar else value


Number = Annotated[float, BeforeValidator(_plain_number), Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Whole = Annotated[int, BeforeValidator(_plain_number)]
Seconds = Annotated[float, BeforeValidator(_plain_number), Field(ge=0, le=LARGEST_NUMBER)]
Chance = Annotated[float, BeforeValidator(_plain_number), Field(ge=0, le=1)]


class Value(BaseModel):
    """An immutable set of named fields, which are validated when it is made."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)

    def __init__(self, /, *_unnamed: Any, **fields: Any) -> None:
        value_class = type(self)
        if _unnamed:
            names = listing(value_class.model_fields, _MAX_LISTED_KEYS)
            raise InputError(f"{value_class.__name__} takes its values by name: {names}.")
        for key in _KEYWORD_KEYS:
            if isinstance(fields.get(key), str):
                fields[key] = fields[key].strip().lower()
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputErrors(value_class.__name__, _validation_problems(value_class, error)) from None

    def replace(self, **changes: Any) -> Any:
        """Return a validated copy with some fields changed."""
        return type(self)(**(dict(self) | changes))


def _validation_problems(value_class: type[BaseModel], error: ValidationError) -> list[Problem]:
    """Put pydantic's errors into a user's words, keeping the first for each key."""
    problems: dict[str, str] = {}
    for entry in error.errors():
        key = str(entry["loc"][0]) if entry["loc"] else ""
        cause = entry.get("ctx", {}).get("error")
        if isinstance(cause, InputErrors):
            for inner_key, problem in cause.problems:
                problems.setdefault(_nested_key(key, inner_key), problem)
        else:
            problems.setdefault(key[:_MAX_KEY_LENGTH], _problem_in_words(value_class, key, entry, cause))
    return list(problems.items())


def _nested_key(outer: str, inner: str) -> str:
    """Join two keys, as in "monitor.ambient" or "attacks[2].bus"."""
    if outer and inner and not inner.startswith("["):
        return f"{outer}.{inner}"
    return outer + inner


def _problem_in_words(value_class: type[BaseModel], key: str, entry: Mapping[str, Any], cause: Exception | None) -> str:
    """Word one of pydantic's errors. `cause` is what one of our validators raised, if any did."""
    if entry["type"] == "extra_forbidden":
        return _unknown_key_in_words(value_class, key)
    if entry["type"] == "missing":
        is_whole_field = len(entry["loc"]) == 1
        return "this key is required." if is_whole_field else "an entry is missing."
    if key == "bus" and "random" in str(value_class.model_fields[key].annotation):
        # A load attack's bus has several forms, and pydantic would complain of each in turn.
        return 'should be a bus number, a list of them, "all" or "random".'
    if cause is not None:
        full_stop = "?" if str(cause).endswith("?") else "."
        return str(cause).rstrip(".?") + full_stop
    if isinstance(entry["input"], dict) and "uniform" in entry["input"]:
        return "only the numbers of an attack or a disturbance can be drawn from a range."
    if entry["type"] == "too_short" and not entry["input"]:
        return "should not be empty."
    pydantics_words = entry["msg"].removeprefix("Input ").split(", unable")[0]
    expectation = _EXPECTATIONS.get(entry["type"], pydantics_words)
    return f"{expectation}, not {entry['input']!r:.40}."


def _unknown_key_in_words(value_class: type[BaseModel], key: str) -> str:
    """Say that a key is unknown, with the likeliest remedy."""
    spelling_in_files = {"attacks": "attack", "disturbances": "disturbance"}
    known = [spelling_in_files.get(name, name) for name in value_class.model_fields if name != "kind"]
    hint = suggestion(key, known)
    if hint:
        return f"unknown key.{hint}"
    if key in _TOP_LEVEL_KEYS:
        return "unknown key here. In a file, the scenario's own keys go above the first table."
    return f"unknown key. The keys are {listing(known, _MAX_LISTED_KEYS)}."


class Action(Value):
    """An action is an attack or a disturbance, which lasts from `start` until `stop` (None: for ever).

    A subclass's `kind` names it in TOML. Any number may be a range, `{"uniform": [low, high]}`, which a simulation
    replaces by a draw before it calls any of the hooks.
    """

    kind: ClassVar[str] = ""

    start: Seconds = 0.0
    stop: Seconds | None = None

    def __init__(self, /, *_unnamed: Any, **fields: Any) -> None:
        """Validate the fields. Pydantic knows only numbers, so ranges are validated by their ends and then put in."""
        action_class = type(self)
        ranges = _ranges_by_key(action_class, fields)
        super().__init__(*_unnamed, **_at_ends(fields, ranges, raised=()))
        if not ranges:
            return
        count = sum(map(len, ranges.values()))
        for position in range(count):  # this finds a `start` that can be drawn later than its `stop`
            action_class(**_at_ends(fields, ranges, raised=[position]))
        highest = action_class(**_at_ends(fields, ranges, raised=range(count)))
        for key in ranges:
            self.__dict__[key] = spanning(getattr(self, key), getattr(highest, key))

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Make a subclass known to scenario files, if it has a `kind` of its own."""
        if cls.__dict__.get("kind"):
            KINDS[cls.kind] = cls

    @field_validator("stop")
    @classmethod
    def _after_start(cls, stop: float | None, info: ValidationInfo) -> float | None:
        start = info.data.get("start")  # absent if it was itself refused
        if start is not None and stop is not None and stop <= start:
            raise ValueError(f"should be later than start ({start:g} s), not {stop:g}")
        return stop

    @cached_property
    def _ranges(self) -> dict[str, list[Uniform]]:
        """The ranges in each field that has any."""
        return _ranges_by_key(type(self), dict(self))

    def _with_numbers(self, number: Callable[[str, Uniform], float]) -> Self:
        """Return the action with a number in place of each range, which is chosen from the range and its key."""
        if not self._ranges:
            return self
        changes = {}
        for key in self._ranges:
            changes[key] = with_ranges_replaced(getattr(self, key), partial(number, key))
        return self.replace(**changes)

    def _active(self, time: float) -> bool:
        """Return whether start < time ≤ stop."""
        return self.start + TICK < time and (self.stop is None or time <= self.stop + TICK)

    def _problems(self, model: Model) -> Iterator[Problem]:
        """Yield the keys that do not fit this grid, and why."""
        yield from ()


def _ranges_by_key(action_class: type[Action], fields: dict[str, Any]) -> dict[str, list[Uniform]]:
    """Return the ranges in each of these fields that has any."""
    ranges = {}
    problems = []
    for key in action_class.model_fields:
        try:
            ranges[key] = list(ranges_in(fields.get(key)))
        except ValueError as error:
            problems.append((key, str(error)))
        except RecursionError:
            problems.append((key, "its lists are nested too deeply."))
    if sum(map(len, ranges.values())) > _MAX_RANGES:
        problems.append(("", f"at most {_MAX_RANGES} of its numbers can be drawn."))
    if problems:
        raise InputErrors(action_class.__name__, problems)
    return {key: found for key, found in ranges.items() if found}


def _at_ends(fields: dict[str, Any], ranges: dict[str, list[Uniform]], raised: Container[int]) -> dict[str, Any]:
    """Return the fields with their ranges at the lower end, but for those whose position among all is in `raised`."""
    positions = itertools.count()

    def end(uniform: Uniform) -> float:
        return uniform.high if next(positions) in raised else uniform.low

    return fields | {key: with_ranges_replaced(fields[key], end) for key in ranges}


def failure(key: str, check: Callable[[], object]) -> Iterator[Problem]:
    """Yield the key and the message if `check` refuses its input."""
    try:
        check()
    except InputError as error:
        yield key, str(error)
