"""The commands that train, predict and list models, through a running service."""

import shlex
import sys
from collections.abc import Iterable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli import options

commands = typer.Typer()


class Status(StrEnum):
    queued = "queued"
    training = "training"
    ready = "ready"
    failed = "failed"
    cancelled = "cancelled"


class Variance(StrEnum):
    calibrated = "calibrated"
    bound = "bound"
    exact = "exact"


def _role(help_text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=help_text, rich_help_panel="How the rows relate")


@commands.command()
@options.reads_a_file
def train(
    reading: dict[str, Any],
    file: options.File,
    target: Annotated[str, typer.Option(metavar="COLUMN", help="The column to predict.")],
    name: Annotated[
        str | None, typer.Option(help="By default, the file's. A used name gets a new version.")
    ] = None,
    features: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default, every other column.")
    ] = None,
    categorical: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Columns to treat as categories, or as classes."),
    ] = None,
    numeric: Annotated[
        str | None, typer.Option(metavar="A,B", help="Columns to read as numbers, not as codes.")
    ] = None,
    missing_values: Annotated[
        str | None, typer.Option(metavar="A,B", help="What stands for no value, such as -999.")
    ] = None,
    bounds: Annotated[
        str | None,
        typer.Option(
            metavar="LOWER,UPPER",
            help="What the target can be, such as 0,100 or 0,none. By default, inferred.",
        ),
    ] = None,
    group: Annotated[
        str | None, _role("Marks one customer's rows, say. Checks on new ones.")
    ] = None,
    time: Annotated[str | None, _role("Dates or numbers. Checks on later rows.")] = None,
    weight: Annotated[str | None, _role("How much each row counts.")] = None,
    exposure: Annotated[
        str | None, _role("Years insured, say. The target's mean is proportional to it.")
    ] = None,
    rises_with: Annotated[
        str | None, typer.Option(metavar="A,B", help="As these grow, the estimate never falls.")
    ] = None,
    falls_with: Annotated[
        str | None, typer.Option(metavar="A,B", help="As these grow, the estimate never rises.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Such as loss=poisson or loss=huber. May be repeated."
        ),
    ] = None,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="End once the job is queued.")] = False,
    as_json: options.Json = False,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Train a model on a table. Ctrl-C cancels the training."""
    from service.cli import display, session

    with (
        session.connected(url, api_key, as_json) as client,
        session.gathered_warnings(),
        display.progress_bar(hidden=as_json) as show,
    ):
        model = client.train(
            session.source(file),
            target,
            name=name or session.name_for(file),
            features=None if features is None else options.as_list(features),
            categorical=options.as_list(categorical),
            numeric=options.as_list(numeric),
            missing_values=options.as_list(missing_values),
            group=group,
            time=time,
            weight=weight,
            exposure=exposure,
            monotone=_directions(rises_with, falls_with),
            bounds=None if bounds is None else _bounds(bounds),
            params=dict(map(_parameter, param or ())),
            wait=False,
            **reading,
        )
        try:
            model = model if no_wait else client.wait(model, on_progress=show)
        except KeyboardInterrupt:
            display.say(f"{client.cancel(model).ref} is cancelled.")
            raise typer.Exit(session.Exit.INTERRUPTED) from None
    if as_json:
        return session.print_json(model.raw)
    display.summary(model)
    display.warnings(model.warnings)
    display.choices(model)
    step = "models" if no_wait else f"predict {shlex.quote(model.ref)} FILE"
    return display.say(f"Next: boulevard {step}")


@commands.command()
@options.reads_a_file
def predict(
    reading: dict[str, Any],
    ref: options.Ref,
    file: options.File,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="CSV, or .xlsx for Excel. By default, standard output."
        ),
    ] = None,
    level: options.Level = 0.95,
    intervals: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Of reproduction, confidence and prediction. By default, all."
        ),
    ] = None,
    quantiles: Annotated[
        str | None, typer.Option(metavar="0.1,0.9", help="Add these quantiles of a new case.")
    ] = None,
    thresholds: Annotated[
        str | None, typer.Option(metavar="A,B", help="Add the chance of exceeding each.")
    ] = None,
    adapt: Annotated[
        bool, typer.Option("--adapt", help="Correct the intervals by the outcomes so far.")
    ] = False,
    flags: Annotated[
        bool, typer.Option("--flags", help="Add a column of what is doubtful about each row.")
    ] = False,
    variance: Annotated[
        Variance, typer.Option(help="bound and exact are the paper's formulas.")
    ] = Variance.calibrated,
    as_json: options.Json = False,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Write a table's rows with their estimates and intervals, as CSV or a workbook."""
    from service.cli import display, session

    with session.connected(url, api_key, as_json) as client:
        rows = session.source(file)
        _check_output(output, rows, as_json)
        model = client.get(ref)
        every = "reproduction,confidence" + ("" if len(model.classes or ()) == 2 else ",prediction")
        with session.gathered_warnings() as warnings:
            estimates = client.predict(
                model,
                rows,
                level=level,
                intervals=options.as_list(every if intervals is None else intervals),
                variance=variance.value,
                quantiles=_numbers(quantiles, "--quantiles"),
                thresholds=_numbers(thresholds, "--thresholds"),
                adapt=adapt,
                flags=flags,
                **reading,
            )
        from service.cli import joining
        from service.files import workbook
        from service.files.output import beside, csv_pieces

        table = joining.read_again(rows, reading, model, len(estimates))
        columns = beside(table, estimates.to_dict())
        identity = {key: model.raw[key] for key in ("id", "name", "version")}
        head = {"model": identity, "level": level, "warnings": warnings}
        if _is_workbook(output):
            _write([workbook.write_workbook(columns, table.conventions.usual_decimal)], output)
        else:
            _write(joining.as_json(head, columns) if as_json else csv_pieces(columns), output)
    if not as_json:
        display.warnings(warnings)
        if output:
            count = f"{len(estimates):,} row{'s' * (len(estimates) != 1)}"
            display.say(f"Wrote {count} to {output}, predicted by {model.ref}.")


@commands.command()
def models(
    name: Annotated[str | None, typer.Option(help="Only the versions of this model.")] = None,
    status: Annotated[Status | None, typer.Option(help="Only those in this state.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    as_json: options.Json = False,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """List the models, the newest first."""
    from service.cli import display, session

    with session.connected(url, api_key, as_json) as client:
        found = client.models(name=name, status=status.value if status else None, limit=limit)
    if as_json:
        session.print_json({"models": [model.raw for model in found]})
    elif found:
        display.listing(found)
    elif name or status:
        display.say("No model matches.")
    else:
        display.say("There are no models yet. Try: boulevard train FILE --target COLUMN")


def _directions(rising: str | None, falling: str | None) -> dict[str, int] | None:
    up, down = options.as_list(rising), options.as_list(falling)
    if both := [name for name in up if name in down]:
        raise typer.BadParameter(f"{both[0]} is in both --rises-with and --falls-with.")
    return dict.fromkeys(up, 1) | dict.fromkeys(down, -1) or None


def _bounds(text: str) -> list[float | None]:
    ends = [end.strip().lower() for end in text.strip("[] ").split(",")]
    with suppress(ValueError):
        lower, upper = (None if end in ("", "none", "null") else float(end) for end in ends)
        return [lower, upper]
    raise ValueError(
        f"Write --bounds as LOWER,UPPER with none for an open end, such as 0,none, not {text!r}."
    )


def _numbers(text: str | None, flag: str) -> list[float]:
    try:
        return [float(item) for item in options.as_list((text or "").strip("[] "))]
    except ValueError:
        raise ValueError(f"Write {flag} as numbers with commas between, not {text!r}.") from None


def _parameter(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"Write --param as NAME=VALUE, such as n_estimators=500, not {text!r}.")
    for number in (int, float):
        with suppress(ValueError):
            return name.strip(), number(value)
    return name.strip(), value.strip()


def _is_workbook(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() == ".xlsx"


def _check_output(output: Path | None, rows: Path | bytes, as_json: bool) -> None:
    """Before the work is done, and before anything is lost."""
    if output is None:
        return
    if not output.parent.is_dir():
        raise ValueError(f"There is no folder {output.parent} for --output.")
    if isinstance(rows, Path) and output.exists() and output.samefile(rows):
        raise ValueError("--output would overwrite the input. Give it another name.")
    if output.suffix.lower() in (".xls", ".parquet", ".gz", ".zip", ".tsv"):
        raise ValueError(f"The output is CSV or .xlsx, or JSON with --json, not {output.suffix}.")
    if as_json and _is_workbook(output):
        raise ValueError("With --json, --output cannot be a workbook.")


def _write(pieces: Iterable[bytes], output: Path | None) -> None:
    if output is None:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.flush()
    else:
        with output.open("wb") as file:
            file.writelines(pieces)
