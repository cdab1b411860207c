"""`gbflow review`."""

from contextlib import suppress
from pathlib import Path

import click

from gbcomponents.errors import InputError
from gbflow.cli.common import warn
from gbflow.cli.options import audit_options, for_testing_option, given_settings, table_options
from gbflow.terminal.progress import end_progress, stderr


@click.command()
@click.argument("data", required=False)
@click.option("--out", metavar="FILE", help="Where decisions are saved, and resumed from; by default NAME-review.csv.")
@click.option("--port", type=click.IntRange(0, 65535), help="The port on 127.0.0.1; by default 4300, or a free one.")
@click.option("--browser/--no-browser", default=True, help="Open the page in a browser.")
@table_options
@audit_options
@for_testing_option
def review(data: str | None, out: str | None, port: int | None, browser: bool, for_testing: bool) -> None:
    """Check labels on a local page, the most useful first. Ctrl-C ends it.

    Each decision is saved at once. Pass the file to `run`, `audit` or `sample` as --corrections.
    """
    settings = given_settings(data)
    from filelock import FileLock, Timeout

    from gbcomponents.auditing.review import ReviewSession
    from gbcomponents.splitting.sides import flag_test_rows
    from gbcomponents.tables import check_output
    from gbflow.cli.standalone import read_and_audit
    from gbflow.servers.review import listen, serve

    if out and "://" in out:
        raise InputError("Decisions are saved to a local file. Give --out a path.")
    file = Path(out or f"{settings.name}-review.csv").expanduser().absolute()
    check_output(file, [settings.data])
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(file.with_name(f".{file.name}.lock"), blocking=False).acquire()
    except Timeout:
        raise InputError(f"Another gbflow review is saving to {file}. Use its page, or choose another --out.") from None
    with lock, listen(port) as listener:
        corrected, encoded, audit, warnings = read_and_audit(settings, [str(file)] * file.exists())
        warn(*warnings)
        is_test = flag_test_rows(corrected.table, settings.split, settings.seed) if for_testing else None
        session = ReviewSession(corrected.table.load(), encoded, audit, file, is_test)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        end_progress()
        click.echo(f"Review at {url}\nDecisions are saved to {file}")
        if browser and stderr.is_terminal:
            click.launch(url)
        with suppress(KeyboardInterrupt):
            serve(session, listener)
        if file.exists():
            stderr.print(
                f"{session.progress()['checked']:,} labels are checked. Next: add --corrections {file} to a run."
            )
