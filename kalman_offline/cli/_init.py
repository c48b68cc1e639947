"""kalman init: print a model file to start from."""

from importlib.resources import files

import click

_TEMPLATES = {
    "level": "a drifting level (the default)",
    "tracker": "position and velocity in a plane",
    "structural": "a trend with seasons, for forecasts",
    "matrices": "any model, with every key explained",
    "arma": "an autoregressive or ARMA signal in noise",
    "continuous": "a differential equation",
    "control": "a system with a known input",
    "multirate": "sensors at different rates",
    "varying": "matrices that change with time",
    "complex": "a complex signal",
}
_LIST = "\n".join(f"  {name:<12}{purpose}" for name, purpose in _TEMPLATES.items())


@click.command(
    "init",
    help="Print a commented model file to start from.\n\n"
    f"\b\nTemplates:\n{_LIST}\n\n"
    "\b\nExample:\n  kalman init tracker > tracker.toml",
)
@click.argument(
    "template", type=click.Choice(list(_TEMPLATES)), default="level", metavar="[TEMPLATE]"
)
def command(template: str) -> None:
    """Print the template. Its help is built above, since it lists them all."""
    file = files("kalman_offline.cli") / "templates" / f"{template}.toml"
    click.echo(file.read_text("utf-8"), nl=False)
