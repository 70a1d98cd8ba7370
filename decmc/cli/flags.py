"""Groups of options that several commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what the output already holds.")]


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
