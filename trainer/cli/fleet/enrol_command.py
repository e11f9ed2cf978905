"""`fleet enrol`."""

import secrets
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_config.errors import HeatcastError
from firmware_config.settings import STEPS_S, Fleet, check_site_id
from trainer.cli.output import check_writable

if TYPE_CHECKING:
    from trainer.centre.fleet_store import Centre

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_CENTRE_LOGIN = "heatcast-centre"


@click.command()
@click.argument("site_id", metavar="SITE")
@click.option(
    "--broker", required=True, metavar="HOST:PORT", help="As the gateway reaches it; mqtts://HOST for TLS."
)
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="FILE", help="The file to write."
)
@click.option(
    "--ca-file", type=_FILE, help="The certificate of the broker's authority (PEM). It turns TLS on."
)
@click.option(
    "--timezone", metavar="TZ", help="For a new gateway. By default, the site's, if it is enrolled."
)
@click.option(
    "--step",
    type=click.Choice(list(STEPS_S)),
    help="For a new gateway. By default, the site's if it is enrolled, or else 15min.",
)
@click.option("--meter-broker", is_flag=True, help="This broker carries the readings and forecasts too.")
@click.option("--password-file", type=_FILE, help="Use the password in this file, instead of a new one.")
@click.option("--broker-passwords", type=_FILE, help="Mosquitto's password file, to put the login into.")
@click.pass_obj
def enrol(
    centre: "Centre",
    site_id: str,
    broker: str,
    out: Path,
    ca_file: Path | None,
    timezone: str | None,
    step: str | None,
    meter_broker: bool,
    password_file: Path | None,
    broker_passwords: Path | None,
) -> None:
    """Write the file that sets a gateway up on site, with `heatcast-gateway join`.

    It holds the broker, a new login, the trusted key and the lines for the access list. It also serves for a
    gateway that replaces another, and for one whose site was renamed.

    \b
    heatcast fleet enrol sub7 --broker mqtts://broker.example.org --timezone Europe/Copenhagen --out sub7.toml
    """
    from edge.protocol.site_file import JoiningSite, SiteFile, fleet_access
    from export.signing import Signer
    from firmware_config.files import write_private_file
    from trainer.centre.broker_logins import login_line, put_login
    from trainer.centre.signing_keys import sign_ahead
    from trainer.centre.sites import check_not_retired, find_site

    check_writable(
        out, [centre.store_path, centre.key_path, *filter(None, [ca_file, password_file, broker_passwords])]
    )
    if out.exists() and not out.is_file():
        raise HeatcastError(f"{out} is not a plain file. Name a file to write.")
    if check_site_id(site_id) == _CENTRE_LOGIN:
        raise HeatcastError(f"{site_id} is the centre's own login. Choose another id.")
    with centre.store() as db:
        check_not_retired(db, site_id)
        known, signer = find_site(db, site_id), Signer.load(centre.key_path)
        sign_ahead(db, signer)
    site = JoiningSite(
        site_id,
        former_id=known.calls_in_as or "" if known and known.calls_in_as != site_id else "",
        timezone=timezone or (known.timezone if known else ""),
        step=step or next((name for name, s in STEPS_S.items() if known and s == known.step_s), "15min"),
        meter_broker=meter_broker,
        ca_certificate=_certificates(ca_file) if ca_file else "",
        access_list="\n".join([f"user {site_id}", *fleet_access(site_id), ""]),
    )
    password = _first_line(password_file) if password_file else secrets.token_urlsafe(24)
    fleet = replace(
        _fleet_at(broker, tls=bool(ca_file)),
        username=site_id,
        password=password,
        trusted_keys=(signer.public_key,),
    )
    write_private_file(out, SiteFile(site, fleet).text().encode())
    click.echo(f"Wrote {out}. On the gateway, run: heatcast-gateway join {out.name}")
    if broker_passwords:
        put_login(broker_passwords, login_line(site_id, password))
        click.echo(
            f"The login is in {broker_passwords}. Reload Mosquitto, as with `systemctl reload mosquitto`."
        )
    else:
        click.echo(
            f"Put this into Mosquitto's password file, in place of any line for {site_id}, and reload it:"
        )
        click.echo(login_line(site_id, password))
    click.echo("The access list that comes with Heatcast allows it already. Another needs these lines:")
    click.echo(site.access_list, nl=False)
    if meter_broker:
        click.echo("For readings and forecasts it needs more, which `heatcast-gateway access-list` prints.")
    if not fleet.tls:
        click.echo("Warning: without TLS the password travels in the clear. Use mqtts://HOST.", err=True)


def _fleet_at(address: str, tls: bool) -> Fleet:
    from edge.protocol.broker_access import broker_at

    reached = broker_at(address, {"tls": tls})
    if not (address and reached.host):
        raise HeatcastError(
            "--broker needs the central broker's address, such as mqtts://broker.example.org."
        )
    return Fleet(host=reached.host, port=reached.port, tls=reached.tls)


def _first_line(path: Path) -> str:
    from firmware_config.files import open_text

    with open_text(path) as file:
        if not (line := file.readline().rstrip("\n")):
            raise HeatcastError(f"The first line of {path} is empty. It must hold the password.")
        return line


def _certificates(path: Path) -> str:
    """Only those, so that a private key in the same file never leaves the centre."""
    import re

    from firmware_config.files import open_text

    with open_text(path) as file:
        found = re.findall(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----", file.read())
    if not found:
        raise HeatcastError(f"{path} holds no certificate in PEM.")
    return "\n".join([*found, ""])
