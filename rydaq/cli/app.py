"""The command groups, and the options that every command shares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import rydaq
from rydaq.logs import Logs
from rydaq.terminal import stdout_for_json_only

TASKS = {
    "Get started": ("demo", "init", "doctor", "drivers"),
    "Measure": ("run", "scan", "calibrate"),
    "Look at a capture": ("inspect", "estimate", "export", "report", "replay", "refit", "recover"),
    "Use traces saved by a scope": ("fit", "import"),
    "Run each part alone, on any host": ("acquire", "listen", "simulate", "keygen"),
    "Simulate many trials": ("study",),
}


@dataclass
class Invocation:
    """What lasts from the parsing of a command until its error is told."""

    logs: Logs
    owns_process: bool


class _GroupedByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for task, names in TASKS.items():
            with formatter.section(task):
                formatter.write_dl(
                    [
                        (f"{name:<9}", (self.commands[name].help or "").partition(". ")[0].rstrip(".") + ".")
                        for name in names
                        if name in self.commands
                    ]
                )


app = typer.Typer(
    cls=_GroupedByTask,
    help="RF fields and angles of arrival from Rydberg vapor cells.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
)
calibrate_app = typer.Typer(
    help="Learn the sweep axis, the lineshape, the array or the background.", no_args_is_help=True
)
app.add_typer(calibrate_app, name="calibrate")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"rydaq {rydaq.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _reserve_stdout(context: typer.Context, wanted: bool) -> bool:
    if wanted and isinstance(context.obj, Invocation):
        context.obj.logs.enter_context(stdout_for_json_only(until_exit=context.obj.owns_process))
    return wanted


JsonFlag = Annotated[
    bool,
    typer.Option("--json", callback=_reserve_stdout, help="Print JSON Lines on stdout, and nothing else."),
]


def _show_more(context: typer.Context, verbosity: int) -> None:
    if verbosity and context.obj:
        context.obj.logs.show_more(verbosity)


def _keep_log(context: typer.Context, path: Path | None) -> None:
    if path and context.obj:
        context.obj.logs.keep_in(Path(path))


def _logging_options(
    verbosity: Annotated[
        int,
        typer.Option(
            *("-v", "--verbose"),
            count=True,
            callback=_show_more,
            expose_value=False,
            show_default=False,
            help="Also show notes and tracebacks; with -vv, the instruments' traffic too.",
        ),
    ] = 0,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", callback=_keep_log, expose_value=False, help="Append all of that to this file."
        ),
    ] = None,
) -> None:
    pass


def build_command() -> Any:
    """The whole command line. -v and --log may stand before or after the name of any command."""
    holder = typer.Typer(add_completion=False)
    holder.command()(_logging_options)
    shared, root = typer.main.get_command(holder).params, typer.main.get_command(app)
    pending = [root]
    for command in pending:
        command.params.extend(shared)
        pending.extend(getattr(command, "commands", {}).values())
    return root
