import click
from click.shell_completion import get_completion_class


@click.command(
    "completion", epilog='\b\nExample, for ~/.bashrc:\n  eval "$(hybridopf completion bash)"'
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that completes commands, options and cases in a shell."""
    completion = get_completion_class(shell)
    assert completion is not None
    script = completion(context.find_root().command, {}, "hybridopf", "_HYBRIDOPF_COMPLETE")
    click.echo(script.source())
