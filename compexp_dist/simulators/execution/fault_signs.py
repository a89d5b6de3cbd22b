"""Signs that the machine has spoiled a run, though its disk is sound by the time that it ends."""

import re
from collections.abc import Iterable
from pathlib import Path

from compexp_dist.errors import MachineError
from compexp_dist.simulators.execution.folders import RunFolder
from compexp_dist.simulators.execution.server import STREAMS

# inotify has a limit of its own, with the same error as a full disk.
_NO_ROOM = re.compile(r"(?m)^(?!.*inotify).*(No space left on device|Dis[ck] quota exceeded).*")
_TOO_LARGE = re.compile(r"(?m)^.*(SIGXFSZ|File too large|File size limit exceeded|code 153$).*")
_NOT_INSTALLED = re.compile(r"(?m)^.*(not found|No such file or directory|Permission denied).*")
_SHOWN_CHARACTERS = 200


def check_signs(
    folder: RunFolder, sources: Iterable[Path], failure: str | None, printed: str, errors: str
) -> None:
    """`sources` are the files that outputs are read from. The texts are the ends of its streams."""
    if failure and not (folder.path / STREAMS[0]).exists():
        sign = f"the folder {folder.path} was emptied during its run"
    elif path := next(filter(folder.is_cut_short, sources), None):
        sign = f"{path} is cut short, on a disk that is nearly full"
    elif line := _complaint(failure, printed, errors):
        sign = f'the run in {folder.path} reported "{line[0].strip()[-_SHOWN_CHARACTERS:]}"'
    else:
        return
    raise MachineError(
        f"{sign}; mend that, or if it is the simulator's own doing, set infer_faults = false"
    )


def _complaint(failure: str | None, printed: str, errors: str) -> re.Match[str] | None:
    if not failure:
        return _NO_ROOM.search(errors)
    if line := _NO_ROOM.search(f"{failure}\n{printed}\n{errors}"):
        return line
    if failure in ("exit code 126", "exit code 127"):  # As a shell gives them.
        return _NOT_INSTALLED.search(errors)
    return _TOO_LARGE.search(f"{errors}\n{failure}")
