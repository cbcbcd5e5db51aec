import click

from rpcabg.cli import completion, options
from rpcabg.settings.config import load_settings, presets


@click.command("config", epilog=options.example("rpcabg config paper-tau > mine.yaml"))
@click.argument("preset", default="default", shell_complete=completion.complete_config)
def command(preset: str) -> None:
    from rpcabg.settings.yaml_file import to_yaml

    click.echo(to_yaml(load_settings(preset, {})), nl=False)


command.help = f"""Print a commented YAML config to start from.

PRESET is one of {", ".join(presets())}, or a config file to check and complete.
"""
