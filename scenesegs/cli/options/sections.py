"""A command's help in sections, with the everyday options first."""

import click

_EVERYDAY = "Everyday options"  # all that are not listed below
_SECTIONS = {
    "Objects and outlines": (
        "--simplify", "--square", "--dissolve", "--min-area", "--boundaries", "--levels", "--level",
        "--index",
    ),
    "More outputs": ("--segments", "--confidence", "--probabilities", "--grown", "--cog"),
    "Reading the scene": ("--bands", "--nodata", "--combine", "--mask", "--match-values"),
    "Reading the samples": ("--class-field", "--layer", "--unlabelled", "--background"),
    "Methods and tuning": (
        "--method", "--evidence", "--memberships", "--param", "--tune", "--fitness", "--min-tma",
        "--optimizer", "--population", "--generations", "--mutation", "--seed",
    ),
    "Running": (
        "--tile-size", "--work-dir", "--workers", "--scheduler", "--wait", "--quiet", "--progress",
    ),
}  # fmt: skip
_SECTION_OF = {flag: title for title, flags in _SECTIONS.items() for flag in flags}


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records: dict[str, list[tuple[str, str]]] = {title: [] for title in (_EVERYDAY, *_SECTIONS)}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                records[_SECTION_OF.get(option.opts[-1], _EVERYDAY)].append(record)
        for title, rows in records.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
