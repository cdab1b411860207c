"""`gbflow review`."""

import getpass
import secrets
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import click

from gbcomponents.errors import InputError
from gbflow.cli.common import warn
from gbflow.cli.options import audit_options, for_testing_option, given_settings, table_options
from gbflow.terminal.progress import end_progress, stderr


@click.command()
@click.argument("data", required=False)
@click.option("--out", metavar="FILE", help="Where decisions are saved, and resumed from; by default NAME-review.csv.")
@click.option("--port", type=click.IntRange(0, 65535), help="The port; by default 4300, or a free one.")
@click.option("--host", metavar="ADDRESS", help="Let colleagues join at this address of yours, by a secret link.")
@click.option("--reviewer", metavar="NAME", help="Your name in the file; by default your login.")
@click.option("--unlabelled", is_flag=True, help="Queue the rows without a label too, in turn with the others.")
@click.option("--browser/--no-browser", default=True, help="Open the page in a browser.")
@table_options
@audit_options
@for_testing_option
def review(
    data: str | None,
    out: str | None,
    port: int | None,
    host: str | None,
    reviewer: str | None,
    unlabelled: bool,
    browser: bool,
    for_testing: bool,
) -> None:
    """Check labels on a local page, the most useful first. Ctrl-C ends it.

    Each decision is saved at once. Pass the file to `run`, `audit` or `sample` as --corrections.
    """
    settings = given_settings(data)
    from filelock import FileLock, Timeout

    from gbcomponents.auditing.review import ReviewSession
    from gbcomponents.splitting.sides import flag_test_rows
    from gbcomponents.tables import check_output
    from gbflow.cli.standalone import read_all_rows, validate_and_audit
    from gbflow.servers.review import USUAL_PORT, make_app
    from gbflow.servers.web import LOOPBACK, link_to, listen, web_server

    if out and "://" in out:
        raise InputError("Decisions are saved to a local file. Give --out a path.")
    file = Path(out or f"{settings.name}-review.csv").expanduser().absolute()
    check_output(file, [settings.data])
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(file.with_name(f".{file.name}.lock"), blocking=False).acquire()
    except Timeout:
        raise InputError(f"Another gbflow review is saving to {file}. Use its page, or choose another --out.") from None
    with lock, listen(host or LOOPBACK, port, USUAL_PORT) as listener:
        reviews = [*settings.sampling.review_sources, *[str(file)] * file.exists()]
        audited, warnings = validate_and_audit(read_all_rows(settings, reviews))
        warn(*warnings)
        table = audited.data.table.load()
        is_test = flag_test_rows(table, settings.split, settings.seed) if for_testing else None
        session = ReviewSession(table, audited.encoded, audited.audit, file, is_test, with_unlabelled=unlabelled)
        secret = secrets.token_urlsafe(24) if host else None
        url = link_to(host or LOOPBACK, listener, secret)
        own_url = f"{url}#{urlencode({'reviewer': reviewer})}" if host and reviewer else url
        end_progress()
        click.echo(f"Review at {url}\nDecisions are saved to {file}")
        if own_url != url:
            click.echo(f"That link is for colleagues. Yours, as {reviewer}, is {own_url}")
        if browser and stderr.is_terminal:
            click.launch(own_url)
        with suppress(KeyboardInterrupt):
            web_server(make_app(session, reviewer or "", secret, _login())).run([listener])
        if file.exists():
            counts = session.progress()
            new = f", and {counts['newly_labelled']:,} rows are newly labelled" if counts["newly_labelled"] else ""
            stderr.print(f"{counts['checked']:,} labels are checked{new}. Next: add --corrections {file} to a run.")


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "reviewer"
