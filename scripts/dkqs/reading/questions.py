"""The gathering of all that a file leaves open into one message."""

from collections.abc import Callable
from typing import Any, TypeVar

from dkqs.errors import Question
from dkqs.reading.options import conditions
from dkqs.settings import Settings

Options = TypeVar("Options", bound=Settings)
Value = TypeVar("Value")


def _answered(options: Options, answers: dict[str, Any]) -> Options:
    """Add answers to the options. They extend the list `pool`, the mapping `columns` and the row filter."""
    values = options.model_dump()
    for name, answer in answers.items():
        old = values[name]
        if isinstance(answer, dict):
            answer = answer | old
        elif name == "pool":
            answer = [*old, answer]
        elif name == "where":
            answer = ", ".join([*map(str, conditions(old)), answer])
        values[name] = answer
    return type(options)(**values)


def asking_all_at_once(read: Callable[[Options], Value], options: Options) -> Value:
    """Read with these options. After a question, read on with its first answer, only to find the next."""
    questions: list[str] = []
    while True:
        try:
            value = read(options)
        except Question as question:
            if str(question) in questions:
                break
            questions.append(str(question))
            try:
                options = _answered(options, question.assumed)
            except ValueError:
                break
        except ValueError:
            if not questions:
                raise
            break  # the fault may be that of an assumed answer
        else:
            if not questions:
                return value
            break
    raise ValueError("\nWith the first answer to that, more is open: ".join(questions))
