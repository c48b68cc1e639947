"""Put each command's help into command.md. mkdocs.yml names this file as a hook."""

import click

from kalman_offline.cli._main import kalman


def sections(command, name, parent=None):
    context = click.Context(command, parent, name, terminal_width=96)
    yield f"## {context.command_path}\n\n```text\n{command.get_help(context)}\n```"
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from sections(command.get_command(context, child), child, context)


def on_page_markdown(markdown, *, page, **_):
    if page.file.src_uri != "api/command.md":
        return markdown
    return markdown.replace("<!-- commands -->", "\n\n".join(sections(kalman, "kalman")))
