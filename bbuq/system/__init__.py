"""All that differs between Windows and other systems. The two modules both give these names."""

import sys

if sys.platform == "win32":
    from bbuq.system import windows as _system
else:
    from bbuq.system import posix as _system

SHELL = _system.SHELL
ProcessTree = _system.ProcessTree
end_orphans = _system.end_orphans
follow_parent = _system.follow_parent
is_program = _system.is_program
link = _system.link
program_at = _system.program_at
quote = _system.quote
setup_command = _system.setup_command
sigint_blocked = _system.sigint_blocked
split_command = _system.split_command
sqlite_uri = _system.sqlite_uri
sync_folder = _system.sync_folder
