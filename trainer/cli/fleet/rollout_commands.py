"""`fleet keygen`, `set`, `rollback` and `bundle`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_config.errors import HeatcastError
from trainer.fitting.methods import METHODS

if TYPE_CHECKING:
    from trainer.centre.fleet_store import Centre

_AUTO = "auto"


@click.command()
@click.option(
    "--rotate", is_flag=True, help="Replace the key. Gateways that trust it are told of the new one."
)
@click.pass_obj
def keygen(centre: "Centre", rotate: bool) -> None:
    """Make the signing key, and print its public half for the gateways' fleet.trusted_keys.

    If there is a key already, it is kept and printed.
    """
    from export.signing import Signer
    from trainer.centre.signing_keys import rotate_key, sign_ahead

    with centre.store(create=True) as db:
        if rotate:
            with centre.retraining():
                signer, done = rotate_key(centre), "Replaced the key in"
        elif centre.key_path.exists():
            signer, done = Signer.load(centre.key_path), "Kept the key in"
        else:
            signer, done = Signer.create(centre.key_path), "Wrote the key to"
        sign_ahead(db, signer)
    click.echo(f"{done} {centre.key_path}. Keep it secret, and back it up. Its public half:", err=True)
    click.echo(signer.public_key)


@click.command("set")
@click.argument("patterns", metavar="[SITE]...", nargs=-1)
@click.option(
    "--country", metavar="CC", help="For public holidays: DK, DE-BY, none, or auto for the time zone's."
)
@click.option(
    "--method",
    type=click.Choice([*METHODS, _AUTO]),
    help="The method to train. auto is the one that the gateway runs.",
)
@click.pass_obj
def set_choices(centre: "Centre", patterns: tuple[str, ...], country: str | None, method: str | None) -> None:
    """Choose how sites are trained. With no site, this sets the default for the fleet and its future sites.

    \b
    heatcast fleet set --country DE-BY
    heatcast fleet set 'school-*' --method buenning
    """
    from edge.core.transaction import transaction
    from trainer.centre.sites import NO_COUNTRY, WHOLE_FLEET, choose, each_site
    from trainer.fitting.days_off import public_holidays

    if country and country.lower() in (_AUTO, NO_COUNTRY):
        country = country.lower()
    elif country:
        country = country.upper()
        public_holidays(country, 0, 0)
    given = {name: value for name, value in (("country", country), ("method", method)) if value}
    if not given:
        raise click.UsageError(
            "Give --country or --method. `heatcast fleet status --json` shows what is in force."
        )
    with centre.store(create=not patterns) as db, transaction(db):
        numbers = [site.number for site in each_site(db, patterns)] if patterns else [WHOLE_FLEET]
        for number in numbers:
            choose(db, number, {name: None if value == _AUTO else value for name, value in given.items()})
    click.echo(f"Saved for {len(numbers)} of the sites." if patterns else "Saved as the fleet's default.")


@click.command()
@click.argument("patterns", metavar="SITE...", nargs=-1, required=True)
@click.pass_obj
def rollback(centre: "Centre", patterns: tuple[str, ...]) -> None:
    """Send sites back to their previous model, or withdraw one that has not arrived yet.

    `collect` delivers the signed command, now or when the gateway next calls in. '*' means every site.
    """
    from edge.core.transaction import transaction
    from export.signing import Signer
    from trainer.centre.outbox import order_rollback
    from trainer.centre.sites import each_site

    ordered = 0
    with centre.store() as db, transaction(db):
        signer = Signer.load(centre.key_path)
        for site in each_site(db, patterns):
            try:
                click.echo(f"{site.id}: {order_rollback(db, site, signer)}.")
                ordered += 1
            except HeatcastError as error:
                click.echo(f"{site.id}: {error}.", err=True)
    if not ordered:
        raise HeatcastError("Nothing was rolled back.")


@click.command()
@click.argument("site_id", metavar="SITE")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="BUNDLE", help="The file to write."
)
@click.pass_obj
def bundle(centre: "Centre", site_id: str, out: Path) -> None:
    """Write the signed model that waits for a site, for a technician to `install`."""
    from trainer.centre.outbox import waiting_bundle
    from trainer.centre.sites import site_named
    from trainer.cli.output import check_writable, write_file

    check_writable(out, [centre.store_path, centre.key_path])
    with centre.store() as db:
        write_file(out, waiting_bundle(db, site_named(db, site_id)))
    click.echo(f"Wrote {out}.")
