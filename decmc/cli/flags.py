"""Groups of options that several commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from decmc.specs import SINGULAR, declared

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what the output already holds.")]
# All other settings arrive as text, which `specs.build` converts.
_TYPES: dict[Any, type] = {int: int, int | None: int, float: float, float | None: float, bool: bool}


def group(panel: str, **options: tuple[Any, str, str]) -> list[inspect.Parameter]:
    """Options that default to None, each given as (type, metavar, help)."""
    parameters = []
    for name, (kind, metavar, text) in options.items():
        flag = "--" + name.replace("_", "-")
        option = typer.Option(flag, metavar=metavar or None, help=text, rich_help_panel=panel)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    return parameters


def flags_of(kind: Any, *wanted: str) -> list[inspect.Parameter]:
    """The options for a dataclass's settings: all, or those with these topics or names."""
    parameters = []
    for name, field in declared(kind, *wanted).items():
        about, typed = field.metadata, _TYPES.get(field.type, str)
        text = about["text"] + " Repeatable." * about["repeats"]
        option = (list[str] if about["repeats"] else typed, about["form"], text)
        parameters += group(about["topic"], **{SINGULAR.get(name, name): option})
    return parameters


def takes(*groups: list[inspect.Parameter]) -> Callable[[Any], Any]:
    """Give a command these groups' options, which arrive in its `**keywords`."""

    def extend(command: Any) -> Any:
        signature = inspect.signature(command)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        added = [parameter for each in groups for parameter in each]
        command.__signature__ = signature.replace(parameters=[*own, *added])
        command.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return command

    return extend
