"""What to write in a job so that it starts from the runs of another's store."""

import json
import os
from pathlib import Path

from compexp_dist.json_values import Json
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.toml_text import toml_value


def start_from_line(settings: SimulateSettings, job_folder: Path, location: str | Path) -> str:
    """A job's paths start at its own folder."""
    path = str(location)
    if "://" not in path and not Path(path).is_absolute():
        path = os.path.relpath(Path(path).expanduser(), job_folder)
    entries = [_in_toml(keys.dumped()) for keys in settings.start_from if not keys.data]
    entry: Json = {"store": path}
    if any(keys.failed is False for keys in settings.start_from):
        entry["failed"] = False  # Else they would come back through the store.
    entries.append(_in_toml(entry))
    return f"start_from = [{', '.join(entries)}]"


def counts_with(settings: SimulateSettings, more_earlier_runs: int) -> str | None:
    """A design's table needs no change, since the runs that it lists are not made again."""
    counts = []
    design_size = max(int(settings.design.get("points", 0)) - more_earlier_runs, 0)
    if "points" in settings.design:
        counts.append(f"design.points = {design_size}")
    if settings.budget:
        counts.append(f"budget = {max(settings.budget - more_earlier_runs, design_size, 1)}")
    return " and ".join(counts) or None


def _in_toml(entry: Json) -> str:
    """An entry of `start_from`, in its shortest form."""
    if list(entry) in (["store"], ["file"]):
        return json.dumps(*entry.values(), ensure_ascii=False)
    return toml_value(entry)
