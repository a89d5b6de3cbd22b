"""Loading the user's code, and noticing when it has changed.

A *helper* is a module or a package that lies in the folder of the user's code, and that this code
imports, directly or not. Its digest is part of the code's own.
"""

import ast
import hashlib
import importlib
import importlib.util
import sys
import types
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path

from compexp_dist.errors import InputError

Digests = tuple[tuple[str, str], ...]  # The name and the digest of each of some modules.

_loaded_digests: dict[str, str] = {}  # By module, as this process last imported it.
_job_folders: list[str] = []  # The entries that were added to `sys.path`, the latest first.


def digest(source: bytes) -> str:
    """The digest of a source, which is the same with the line ends of Windows."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def add_to_path(folder: str) -> None:
    """Look for modules in `folder` after those that are installed, before other jobs' folders."""
    was_there_before = folder in sys.path and folder not in _job_folders
    if not was_there_before:
        _job_folders[:] = [folder, *(earlier for earlier in _job_folders if earlier != folder)]
        sys.path[:] = [entry for entry in sys.path if entry not in _job_folders] + _job_folders
    importlib.invalidate_caches()


def source_on_disk(name: str, folder: str) -> bytes:
    """The present source of the module that a fresh import would find, or empty if it has none."""
    try:
        # `importlib.util` answers from `sys.modules`, which may have another job's module.
        spec = PathFinder.find_spec(name) if "." not in name else None
        spec = spec or importlib.util.find_spec(name)
        if not spec or not spec.origin:
            return b""
        if Path(spec.origin) == Path(folder, name, "__init__.py"):
            return _source_in_folder(name, folder) or b""
        return Path(spec.origin).read_bytes()
    except (ImportError, OSError, ValueError):
        return b""


def helpers_of(source: bytes, folder: str) -> Digests:
    """The modules in `folder` that this source imports, directly or not."""
    digests: dict[str, str] = {}
    pending = list(_imported_names(source))
    while pending:
        name = pending.pop()
        if name in digests or name == "compexp_dist":
            continue
        helper_source = _source_in_folder(name, folder)
        if helper_source is not None:
            digests[name] = digest(helper_source)
            pending.extend(_imported_names(helper_source))
    return tuple(sorted(digests.items()))


def _imported_names(source: bytes) -> Iterator[str]:
    """The top-level name of each module that the source imports by its full name."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Importing it will say so, or it is compiled code.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _source_in_folder(name: str, folder: str) -> bytes | None:
    """The source of a module or of a whole package in `folder`, if that has either."""
    package = Path(folder, name)
    if (package / "__init__.py").is_file():
        files = sorted(package.rglob("*.py"))
    else:
        files = [package.with_suffix(".py")]
    if not files[0].is_file():
        return None
    return b"\n".join(file.read_bytes() for file in files)


def forget_if_changed(modules: Digests) -> None:
    """Drop all these modules and their submodules from `sys.modules`, if any has changed.

    A worker outlives jobs, and must not keep what an earlier one imported under the same names.
    """
    if any(_loaded_digests.get(name, current) != current for name, current in modules):
        prefixes = tuple(f"{name}." for name, _ in modules)
        stale = [name for name in sys.modules if f"{name}.".startswith(prefixes)]
        for name in stale:
            del sys.modules[name]
    _loaded_digests.update(modules)


def import_by_name(name: str) -> types.ModuleType:
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {name}: {type(error).__name__}: {error}") from error


def import_from_source(path: Path, source: bytes) -> types.ModuleType:
    """A module that has run this source as the file `path`, which need not exist here."""
    module = types.ModuleType(_module_name(source))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {path.name}: {type(error).__name__}: {error}") from error
    return module


def make_importable(path: Path, source: bytes, scratch: Path) -> None:
    """Let another interpreter import the module of `import_from_source`, through `scratch`."""
    scratch.mkdir(mode=0o700, exist_ok=True)
    stub = f"__file__ = {str(path)!a}\nexec(compile({source!r}, __file__, 'exec'))\n"
    (scratch / f"{_module_name(source)}.py").write_text(stub)
    sys.path.append(str(scratch))


def _module_name(source: bytes) -> str:
    return f"compexp_user_{digest(source)[:16]}"
