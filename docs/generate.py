"""Write reference.md and study.schema.json from the study's schema.

python docs/generate.py
"""

import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from landalloc import Study
from landalloc.study.faults import tables_in

# Tables that stand in several places get a name, where the others get their key.
NAMES = {
    "Study": "Top level",
    "Layer": "A layer",
    "TableFile": "A table file",
    "Criterion": "A criterion",
    "Varying": "A varying coefficient",
    "Season": "A season",
    "CapabilityRule": "A capability rule",
    "Amounts": "A crop, or a use in a zone",
}


def reference() -> str:
    lines = ["# Study file reference", "", "Generated from the schema by `python docs/generate.py`."]
    lines += ["[The study file](study.md) explains how the parts fit together."]
    titles: dict[type[BaseModel], str] = {Study: NAMES["Study"]}
    queue: list[tuple[type[BaseModel], str]] = [(Study, "")]
    for model, path in queue:
        model.model_rebuild()
        lines += ["", f"## {titles[model]}", "", " ".join((inspect.getdoc(model) or "").split())]
        lines += ["", "| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in model.model_fields.items():
            meaning, place = " ".join((field.description or "").split()), f"{path}{key}"
            place += ".NAME" * (get_origin(field.annotation) is dict)
            for table in dict.fromkeys(tables_in(field.annotation)):
                if table not in titles:
                    titles[table] = NAMES.get(
                        table.__name__, f"`[{place}]`" if path != "layers.NAME." else "A lookup"
                    )
                    queue.append((table, f"{place}."))
                anchor = "".join(
                    c for c in titles[table].lower().replace(" ", "-") if c.isalnum() or c in "-_"
                )
                meaning += f" See [{titles[table].strip('`[]').lower().replace('.name', '')}](#{anchor})."
            literals = [
                kind
                for kind in (field.annotation, *get_args(field.annotation))
                if get_origin(kind) is Literal
            ]
            if choices := [f"`{json.dumps(choice)}`" for kind in literals for choice in get_args(kind)]:
                meaning += f" One of {', '.join(choices)}." * (len(choices) > 1)
            shown = isinstance(field.default, str | int | float) and field.default != ""
            default = "required" if field.is_required() else f"`{json.dumps(field.default)}`" if shown else ""
            lines.append(f"| `{key}` | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), "utf-8")
    Path(__file__).with_name("study.schema.json").write_text(
        json.dumps(Study.model_json_schema(), indent=1) + "\n"
    )
