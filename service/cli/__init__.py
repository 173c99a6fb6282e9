"""The `boulevard` command. Each command imports what it needs when it runs, so all start fast."""

import typer

from service.cli import modelling, server

app = typer.Typer(
    help="Regression with error bars that can be trusted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(server.commands)
app.add_typer(modelling.commands)


def main() -> None:
    app(prog_name="boulevard")
