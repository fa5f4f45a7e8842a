"""The command that the user typed, with another step."""

import click

_TYPED = "gmot_flow.arguments"
# A horizon counts steps, and a solution to resume is in steps, so neither suits another step.
_VALUES_TO_DROP = {"--step": 1, "--horizon": 1, "--resume": 0}


class Repeatable(click.Command):
    """A command that remembers its arguments as they were typed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = list(args)
        return super().parse_args(ctx, args)


def with_step(step: str) -> list[str]:
    """The words of the `Repeatable` command that is running, with this value for --step."""
    ctx = click.get_current_context()
    words, typed = ["gmot", str(ctx.command.name)], iter(ctx.meta[_TYPED])
    for word in typed:
        if word == "--":  # no option may follow this
            return [*words, "--step", step, word, *typed]
        name, equals, _ = word.partition("=")
        if name not in _VALUES_TO_DROP:
            words.append(word)
        elif _VALUES_TO_DROP[name] and not equals:
            next(typed)
    return [*words, "--step", step]
