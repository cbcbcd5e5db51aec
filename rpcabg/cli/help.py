"""Commands that help: options in groups with the common ones first, and hints after a slip."""

import click

from rpcabg.cli import hints
from rpcabg.errors import SettingsError

GROUPS = {
    "Common options": (
        *("out", "jsonl", "jobs", "scheduler", "truth", "methods", "over", "values"),
        *("outputs", "format", "sensitivity", "roi", "ignore", "start", "end", "config"),
        *("overwrite", "json", "strict", "quiet", "help"),
    ),
    "As a service": ("alerts", "on-alert", "append", "wait"),
    "Objects and events": (
        *("min-area", "max-area", "min-duration", "count", "event-gap", "event-rest"),
        "event-pad",
    ),
    "Counting and measuring": ("line", "zone", "bin", "arena", "pixel-size"),
    "Reading the input": ("step", "fps", "gray", "channel", "plane", "position"),
    "Camera and background": ("motion", "background", "object-size", "light", "window", "samples"),
    "Speed and memory": ("scale", "threads", "memory"),
    "The solver (frames = low-rank background L + sparse foreground S)": (
        *("method", "mask", "lambda", "rank", "kappa", "iterations", "tol", "init", "block"),
    ),
}
"""By the flags' names. A command shows those that it has."""
OTHERS = "Other options"
# So few options are found sooner in one list.
MOST_UNGROUPED = 15
# Stand-ins while the text is wrapped, so that no line ends inside "mask-video" or "[default: 1]".
HYPHEN, SPACE = "\N{NON-BREAKING HYPHEN}", "\N{NO-BREAK SPACE}"


class WritingCommand(click.Command):
    """One that has -o. Its help is in groups, and a folder given without -o gets a hint."""

    allow_extra_args = True  # `parse_args` refuses them

    def get_help(self, ctx: click.Context) -> str:
        return super().get_help(ctx).replace(HYPHEN, "-").replace(SPACE, " ")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            max(option.opts, key=len).lstrip("-"): row
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx))
        }
        titled = GROUPS if len(rows) > MOST_UNGROUPED else {"Options": tuple(rows)}
        groups = {
            title: [rows.pop(name) for name in names if name in rows]
            for title, names in titled.items()
        }
        groups[OTHERS] = list(rows.values())
        width = max(len(flag) for group in groups.values() for flag, _ in group)
        for title, group in groups.items():
            if group:
                with formatter.section(title):
                    formatter.write_dl([(flag.ljust(width), _joined(text)) for flag, text in group])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        extra = super().parse_args(ctx, args)
        if extra and not ctx.resilient_parsing:
            message = f"{extra[0]}: is an argument too many"
            may_be_out = len(extra) == 1 and ctx.params["out"] is None
            raise SettingsError(hints.missing_out(message, extra[0]) if may_be_out else message)
        return extra


class CommandList(click.Group):
    """Listed in the order given, and with a hint when the command is left out."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            hints.check_command_is_named(args, self.list_commands(ctx))
        return super().parse_args(ctx, args)


def _joined(text: str) -> str:
    return text.replace("-", HYPHEN).replace("default: ", f"default:{SPACE}")
