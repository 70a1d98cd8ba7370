"""A self-contained HTML page. All text is escaped, so users' labels stay text."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from decmc.report.figures import to_svg


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, figures and a table. `folded` hides it until clicked."""

    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    table: pd.DataFrame | None = None
    folded: bool = False


def render(title: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("decmc.report"), autoescape=True, trim_blocks=True
    )
    environment.filters.update(svg=to_svg, cell=cell)
    return environment.get_template("page.html").render(title=title, sections=sections)


def cell(value: Any) -> str:
    """A value as a table shows it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    return f"{value:,}" if isinstance(value, numbers.Integral) else f"{value:.4g}"
