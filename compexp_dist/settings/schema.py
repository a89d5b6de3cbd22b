"""The pydantic types and base classes that the keys of every kind are made of.

A check on one key raises a ValueError that completes the sentence "key = value ...". A check on
several keys raises `sentence(...)`, which is a whole message.
"""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError, core_schema

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, suggestion

T = TypeVar("T")


def int_if_whole(value: object) -> object:
    """Turn a whole float into an int, since TOML reads 1e6 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(int_if_whole)]
Count = Annotated[Whole, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
Theta = Annotated[float, Field(gt=0, le=1e9)]
Eta2 = Annotated[float, Field(ge=1e-15, le=1e100)]


def _check_text(text: str) -> str:
    if not text.strip() or not text.isprintable() or len(text) > 200:
        raise ValueError("must be one line of text, of up to 200 characters")
    return text


Text = Annotated[str, AfterValidator(_check_text)]  # A title or a unit.


def _validate_one_or_list(value: object, as_list: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, list):
        return as_list(value)
    try:
        return as_list([value])
    except ValidationError as error:
        # The user wrote no list, so the error must name the key without the index [0].
        details: Any = error.errors()[0]
        error_type = details["type"]
        if error_type == "sentence":  # pydantic knows only its own types by name.
            error_type = sentence(details["msg"])
        without_index = details | {"type": error_type, "loc": details["loc"][1:]}
        raise ValidationError.from_exception_data(error.title, [without_index]) from None


Listed = WrapValidator(_validate_one_or_list)  # Annotates a list for which one value may stand.

Thetas = Annotated[list[Theta], Field(min_length=1, max_length=1000), Listed]


def each(key: str, values: Sequence[T], count: int, noun: str = "factor") -> tuple[T, ...]:
    """`count` values, from a key that gives either one for all or one for each."""
    if len(values) not in (1, count):
        raise InputError(
            f"{key} has {len(values)} entries; give one, "
            f"or one for each of the {counted(count, noun)}"
        )
    return tuple(values) * (count // len(values))


def sentence(text: str) -> PydanticCustomError:
    """An error whose text is a whole message, with no "key = value" to be put before it."""
    return PydanticCustomError("sentence", "{text}", {"text": text})


class OrWord:
    """Annotates `number | Literal[word]`, so that a wrong value gets one message and not two."""

    def __init__(self, word: str, number_type: Any) -> None:
        self.word = word
        self.number_type = number_type

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            self._validate,
            handler.generate_schema(self.number_type),
            serialization=core_schema.plain_serializer_function_ser_schema(lambda value: value),
        )

    def _validate(self, value: object, as_number: ValidatorFunctionWrapHandler) -> object:
        if not isinstance(value, str):
            return as_number(value)
        if value != self.word:
            raise ValueError(f'must be a number or "{self.word}"')
        return value


def one_of(known: Sequence[str], what: str = "known") -> AfterValidator:
    """A check that a name is among `known`. Its message says that another "is not `what`"."""

    def check(name: str) -> str:
        if name not in known:
            raise ValueError(f"is not {what}; {suggestion(name, known)}")
        return name

    return AfterValidator(check)


class Keys(BaseModel):
    """A table of a job file."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        if isinstance(table, cls):
            return table
        if not isinstance(table, dict):
            raise ValueError(f"must be a table, with keys among {', '.join(cls.model_fields)}")
        for key in table:
            if key not in cls.model_fields:
                raise sentence(f"unknown key {key}; {suggestion(str(key), cls.model_fields)}")
        return table

    def dumped(self) -> dict[str, Any]:
        """The keys as JSON, with the defaults filled in."""
        return self.model_dump(mode="json", exclude_none=True)


class Settings(Keys):
    """The keys of one case."""

    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    title: Text | None = None
