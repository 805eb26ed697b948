"""Validated values, whose errors name every key at fault."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from .._errors import InputError, listing, suggestion
from ..model import Model

KINDS: dict[str, type["Action"]] = {}  # every action that a scenario file can name
_KEYWORDS = ("plant", "network", "dynamics", "sensors", "detector", "fakes", "bus", "hz")  # their case does not matter
_TOP_KEYS = ("case", "duration", "machines", "seed", "ambient", "plant", "sensors", "dynamics")
TICK = 1e-9  # times closer than this are the same moment


class InputErrors(InputError):
    """Several faults at once, each with its key."""

    def __init__(self, title: str, problems: list[tuple[str, str]]) -> None:
        self.title, self.problems = title, problems
        lines = [f"{key}: {problem}" if key else problem for key, problem in problems[:50]]
        super().__init__(
            f"{title}: {lines[0]}" if len(lines) == 1 else "\n  ".join([f"{title} has {len(problems)} errors:", *lines])
        )

    def __reduce__(self) -> tuple[type, tuple[str, list[tuple[str, str]]]]:
        return InputErrors, (self.title, self.problems)


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value


Number = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=-1e9, le=1e9)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Seconds = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=0, le=1e9)]
Chance = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=0, le=1)]


class Value(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)

    def __init__(self, /, *_unnamed: Any, **fields: Any) -> None:
        if _unnamed:
            raise InputError(f"{type(self).__name__} takes its values by name: {listing(type(self).model_fields, 20)}.")
        words = {key: fields[key].strip().lower() for key in _KEYWORDS if isinstance(fields.get(key), str)}
        try:
            super().__init__(**fields | words)
        except ValidationError as error:
            raise InputErrors(type(self).__name__, _problems(type(self), error)) from None

    def replace(self, **changes: Any) -> Any:
        """A validated copy with some fields changed."""
        return type(self)(**(dict(self) | changes))


def _problems(kind: type[BaseModel], error: ValidationError) -> list[tuple[str, str]]:
    found: dict[str, list[str]] = {}
    for entry in error.errors():
        key, cause = str(entry["loc"][0]) if entry["loc"] else "", entry.get("ctx", {}).get("error")
        if isinstance(cause, InputErrors):
            for inner, problem in cause.problems:
                found.setdefault(f"{key}{'.' * (bool(key) and inner[:1] not in ('', '['))}{inner}", []).append(problem)
            continue
        if entry["type"] == "extra_forbidden":
            known = [name for name in kind.model_fields if name != "kind"]
            known = [name.removesuffix("s") if name in ("attacks", "disturbances") else name for name in known]
            problem = f"unknown key.{suggestion(key, known) or f' The keys are {listing(known, 20)}.'}"
            if key in _TOP_KEYS and not suggestion(key, known):
                problem = "unknown key here. In a file, the scenario's own keys go above the first table."
        elif key == "bus" and "random" in str(kind.model_fields[key].annotation) and entry["type"] != "missing":
            problem = 'should be a bus number, a list of them, "all" or "random".'
        elif entry["type"] == "missing":
            problem = "this key is required." if len(entry["loc"]) == 1 else "an entry is missing."
        elif cause is not None:
            problem = f"{str(cause).rstrip('.?')}{'?' if str(cause).endswith('?') else '.'}"
        else:
            problem = f"{entry['msg'].removeprefix('Input ').split(', unable')[0]}, not {entry['input']!r:.40}."
        found.setdefault(key[:60], []).append(problem)
    return [(key, problems[0]) for key, problems in found.items()]


class Action(Value):
    """Something that happens from `start` until `stop` (None: for ever). A subclass's `kind` names it in TOML."""

    kind: ClassVar[str] = ""

    start: Seconds = 0.0
    stop: Seconds | None = None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if cls.__dict__.get("kind"):
            KINDS[cls.kind] = cls

    @field_validator("stop")
    @classmethod
    def _after_start(cls, stop: float | None, info: ValidationInfo) -> float | None:
        if stop is not None and stop <= info.data.get("start", -1):
            raise ValueError(f"should be later than start ({info.data['start']:g} s), not {stop:g}")
        return stop

    def _active(self, time: float) -> bool:
        """True for start < time ≤ stop."""
        return self.start + TICK < time and (self.stop is None or time <= self.stop + TICK)

    def _problems(self, model: Model) -> Iterator[tuple[str, str]]:
        """The keys that do not fit this grid, and why."""
        yield from ()


def failure(key: str, check: Callable[[], object]) -> Iterator[tuple[str, str]]:
    """Yield the key and the message if `check` refuses its input."""
    try:
        check()
    except InputError as error:
        yield key, str(error)
