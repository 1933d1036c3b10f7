import click

from hybridopf.formats import bundled_cases


@click.command("cases", epilog="\b\nExample:\n  hybridopf cases")
def command() -> None:
    """List the bundled cases, which every command opens by name."""
    for name, description in bundled_cases().items():
        click.echo(f"{name:<13}{description}")
