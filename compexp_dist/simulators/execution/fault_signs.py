"""Signs that the machine has spoiled a run, though its disk is sound by the time that it ends."""

import re
from collections.abc import Iterable
from pathlib import Path

from compexp_dist.errors import MachineError
from compexp_dist.simulators.execution.folders import RunFolder
from compexp_dist.simulators.execution.server import STDOUT_FILE

# inotify has a limit of its own, with the same error as a full disk.
_NO_ROOM = re.compile(r"(?m)^(?!.*inotify).*(No space left on device|Dis[ck] quota exceeded).*")
# A shell gives the exit code 153 for SIGXFSZ.
_TOO_LARGE = re.compile(r"(?m)^.*(SIGXFSZ|File too large|File size limit exceeded|code 153$).*")
_NOT_INSTALLED = re.compile(r"(?m)^.*(not found|No such file or directory|Permission denied).*")
_SHELL_COULD_NOT_START = ("exit code 126", "exit code 127")
_SHOWN_CHARACTERS = 200


def check_signs(
    folder: RunFolder, output_files: Iterable[Path], failure: str | None, stdout: str, stderr: str
) -> None:
    """Raise MachineError if a run that has ended shows such a sign.

    `failure` is its cause if the run has failed. `stdout` and `stderr` are the ends of its streams.
    """
    if failure and not (folder.path / STDOUT_FILE).exists():
        sign = f"the folder {folder.path} was emptied during its run"
    elif path := next(filter(folder.is_cut_short, output_files), None):
        sign = f"{path} is cut short, on a disk that is nearly full"
    elif complaint := _find_complaint(failure, stdout, stderr):
        sign = f'the run in {folder.path} reported "{complaint[0].strip()[-_SHOWN_CHARACTERS:]}"'
    else:
        return
    raise MachineError(
        f"{sign}; mend that, or if it is the simulator's own doing, set infer_faults = false"
    )


def _find_complaint(failure: str | None, stdout: str, stderr: str) -> re.Match[str] | None:
    """A line in which the run complains of its machine."""
    if not failure:
        return _NO_ROOM.search(stderr)
    if complaint := _NO_ROOM.search(f"{failure}\n{stdout}\n{stderr}"):
        return complaint
    if failure.endswith(_SHELL_COULD_NOT_START):
        return _NOT_INSTALLED.search(stderr)
    return _TOO_LARGE.search(f"{stderr}\n{failure}")
