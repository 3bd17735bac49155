"""Write the reference pages from the code. Run `make docs` after changing a spec or an option."""

import argparse
import inspect
import os
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

os.environ["NIPYPE_NO_ET"] = "1"

from nipype import Merge
from nipype.interfaces.base import isdefined

import nipype_clustermass
from nipype_clustermass import cli, workflows
from nipype_clustermass.interfaces.nipype_internals import flat_graph

DOCS = Path(__file__).parent
MARK = "<!-- The rest of this page is written by docs/generate.py. -->"
_PYTHON_API = ("nipype_clustermass.analysis", "nipype_clustermass.io")
_PUBLIC_METHODS = {"Results": ("test", "plot", "save")}


def cell(text: object) -> str:
    """Markdown shows an entity as it is written inside backticks, so only the rest is escaped."""
    parts = str(text).replace("|", "\\|").split("`")
    parts[::2] = [part.replace("<", "&lt;") for part in parts[::2]]
    return "`".join(parts)


def sections(documented: object) -> dict[str, str]:
    """A NumPy docstring's sections by their headings. The opening text has the heading ""."""
    parts = ["", *re.split(r"^(.+)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.M)]
    return {heading: text.strip() for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def entries(text: str) -> Iterator[tuple[str, str, str]]:
    """The names, the type and the description of each entry of a section such as Parameters."""
    for entry in re.split(r"\n(?=\S)", text):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        yield names, kind, " ".join(description.split())


def link(name: str) -> str:
    page = "workflows.md" if name in workflows.__all__ else "interfaces.md"
    return f"[{name}]({page}#{name.lower()})"


def section(heading: str, text: str) -> Iterator[str]:
    """One section of a docstring as Markdown."""
    if heading == "Examples":
        yield from ("```pycon", text, "```")
    elif heading == "See Also":
        yield from ("See also:", "")
        for names, remark, more in entries(text):
            links = ", ".join(map(link, names.split(", ")))
            yield f"- {links}. {remark} {more}".rstrip()
    elif heading == "References":
        yield from ("References:", "")
        yield from (f"- {' '.join(work.split())}" for work in text.split("\n\n"))
    elif heading in ("Parameters", "Attributes", "Inputs", "Outputs"):
        yield from (f"| {heading.lower().removesuffix('s')} | type | meaning |", "|---|---|---|")
        for names, kind, description in entries(text):
            quoted = ", ".join(f"`{name}`" for name in names.split(", "))
            yield f"| {quoted} | {cell(kind)} | {cell(description)} |"
    elif heading == "Returns":
        for name, _, description in entries(text):
            yield textwrap.fill(f"Returns a `{name}`. {description}".strip(), 100)
    else:
        yield text
    yield ""


def docstring(documented: object) -> Iterator[str]:
    found = sections(documented)
    for heading in sorted(found, key=lambda heading: heading in ("See Also", "References")):
        yield from section(heading, found[heading])


def interfaces() -> Iterator[str]:
    for name in nipype_clustermass.__all__:
        interface = getattr(nipype_clustermass, name)
        if not hasattr(interface, "input_spec"):
            continue
        yield from (f"## {name}", "", *docstring(interface))
        yield from ("| input | default | meaning |", "|---|---|---|")
        spec = interface.input_spec()
        for key, trait in sorted(spec.items(), key=lambda item: not item[1].mandatory):
            default = f"`{value!r}`" if isdefined(value := getattr(spec, key)) else ""
            choices = getattr(trait.trait_type, "values", None)
            listed = f": {', '.join(f'`{c}`' for c in choices)}" if choices else ""
            default = "required" if trait.mandatory else default
            yield f"| `{key}` | {default} | {cell(trait.desc)}{listed} |"
        yield from ("", "| output | meaning |", "|---|---|")
        yield from (f"| `{key}` | {cell(t.desc)} |" for key, t in interface.output_spec().items())
        yield ""


def commands() -> Iterator[str]:
    for name, purpose in cli._COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"nipype_clustermass.cli.{name}").add_arguments(parser)
        yield from (f"## clustermass {name}", "", purpose[0].upper() + purpose[1:] + ".", "")
        yield from ("| argument | meaning |", "|---|---|")
        for group in parser._action_groups:
            is_named = group not in (parser._positionals, parser._optionals)
            if is_named and group._group_actions:
                yield f"| **{group.title}** | |"
            yield from map(option_row, group._group_actions)
        yield ""


def option_row(action: argparse.Action) -> str:
    flags = action.option_strings or [str(action.metavar or action.dest)]
    shown = flags[:2] if re.fullmatch(r"-\w", flags[0]) else flags[:1]
    listed = f": {', '.join(f'`{c}`' for c in action.choices)}" if action.choices else ""
    if all(str(choice) in str(action.help) for choice in action.choices or ()):
        listed = ""
    return f"| {', '.join(f'`{flag}`' for flag in shown)} | {cell(action.help)}{listed} |"


def graph(workflow: Any) -> Iterator[str]:
    """A Mermaid chart, without the nodes that only make lists."""
    flat = flat_graph(workflow)

    def steps_after(node: Any, field: str | None = None) -> Iterator[Any]:
        """Through an inputnode or outputnode, only the connections of the same field lead on."""
        for after in flat.successors(node):
            for source, target in flat.get_edge_data(node, after)["connect"]:
                if field not in (None, source[0] if isinstance(source, tuple) else source):
                    continue
                if after.name.endswith("putnode"):
                    yield from steps_after(after, target)
                else:
                    yield from steps_after(after) if isinstance(after.interface, Merge) else [after]

    passing = [n for n in flat if n.name.endswith("putnode") and flat.in_degree(n)]
    steps = [n for n in flat if not isinstance(n.interface, Merge) and n not in passing]
    edges = {f"  {node.name} --> {after.name}" for node in steps for after in steps_after(node)}
    yield from ("```mermaid", "graph LR", *sorted(edges), "```", "")


def functions() -> Iterator[str]:
    for name in nipype_clustermass.__all__:
        public = getattr(nipype_clustermass, name)
        if getattr(public, "__module__", "").startswith(_PYTHON_API):
            yield from (f"## {name}", "", *docstring(public))
            for method in _PUBLIC_METHODS.get(name, ()):
                yield from (f"### {name}.{method}", "", *docstring(getattr(public, method)))


def builders() -> Iterator[str]:
    examples: dict[str, dict[str, Any]] = {
        "init_second_level_wf": {"methods": ["rft", "permutation", "combined"], "n_shards": 2},
        "init_cluster_inference_wf": {"methods": ["rft", "rotation"]},
        "init_first_level_wf": {"contrasts": {"task": "task"}},
    }
    for name in workflows.__all__:
        builder = getattr(workflows, name)
        yield from (f"## {name}", "", *docstring(builder))
        if name in examples:
            shown = ", ".join(f"{key}={value!r}" for key, value in examples[name].items())
            yield from (f"The graph with `{shown}`:", "")
            yield from graph(builder(output_dir="out", **examples[name]))


def pages() -> dict[Path, str]:
    sources = {
        "python.md": functions,
        "interfaces.md": interfaces,
        "command-line.md": commands,
        "workflows.md": builders,
    }
    return {
        DOCS / name: "\n".join([(DOCS / name).read_text().split(MARK)[0] + MARK, "", *lines()])
        for name, lines in sources.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
