"""Writes docs/bench-file.md from the settings models, so that the two cannot drift apart."""

import json
import sys
from collections.abc import Iterator

from rydaq.bench import schema
from rydaq.bench.lengths import mm_twin

INTRODUCTION = """# Bench file

One TOML file describes a bench. `rydaq init --example NAME FILE` writes a commented one to start from.
Every default is that of the paper's bench. An unknown key, or a value of the wrong type or range, stops the
start.

- Numbers are bare, in the unit that the key's name ends with. Keys and choices may be in any letter case.
- Every length may be given in mm instead: write `aperture_mm = 250` in place of `aperture_wavelengths`.
  The wavelength is that of `array.carrier_hz`, or of the transition if you state no carrier.
- For one cell on a stage, `selector.positions_mm` also gives the cells' positions, so `[array]` needs
  neither their number nor their spacing.
- Paths start from the bench file's folder. On Windows, write them in single quotes.
- `--set section.key=VALUE` overrides a key for one command: `--set estimator.window=512`,
  `--set instruments.0.points=2000`.
- A capture keeps every setting and a copy of every calibration file, and `replay` and `estimate` use those.
"""


def reference_page() -> str:
    return "\n".join([INTRODUCTION, *_sections(schema.root(), "")])


def _sections(node: schema.Node, prefix: str) -> Iterator[str]:
    for name, child in schema.keys(node).items():
        table, repeated = _table(child)
        if not schema.keys(table):
            continue
        heading = f"[[{prefix}{name}]]" if repeated else f"[{prefix}{name}]"
        yield f"## `{heading}`\n\n{child.get('description', '')}\n"
        yield "| key | default | allowed | meaning |\n|---|---|---|---|"
        required = {key for option in schema.options(table) for key in option.get("required", ())}
        for key, setting in schema.keys(table).items():
            if not schema.keys(_table(setting)[0]):
                default = "required" if key in required else _default(setting.get("default"))
                names = " or ".join(f"`{name}`" for name in (key, mm_twin(key)) if name)
                cells = names, default, schema.allowed(setting), setting["description"]
                yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        yield ""
        yield from _sections(table, f"{prefix}{name}.")


def _table(node: schema.Node) -> tuple[schema.Node, bool]:
    item = None if schema.keys(node) else schema.child(node, 0)
    return item or node, item is not None


def _default(value: object) -> str:
    if value is None:
        return ""
    return f"`{schema.number(value)}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
