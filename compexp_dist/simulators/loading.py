"""Loading the user's code, and noticing when it has changed."""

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

Digests = tuple[tuple[str, str], ...]  # of modules, by name

_loaded: dict[str, str] = {}
_folders: list[str] = []


def digest(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def search(folder: str) -> None:
    """Look for modules in `folder` after those that are installed, before other jobs' folders."""
    if folder in _folders or folder not in sys.path:
        _folders[:] = [folder, *(earlier for earlier in _folders if earlier != folder)]
        sys.path[:] = [entry for entry in sys.path if entry not in _folders] + _folders
    importlib.invalidate_caches()


def source_of(name: str, folder: str) -> bytes:
    """Of the module that a fresh import would find, as it is on disk now. Empty if it has none."""
    try:
        spec = (None if "." in name else PathFinder.find_spec(name)) or importlib.util.find_spec(
            name
        )
        if not spec or not spec.origin:
            return b""
        if Path(spec.origin) == Path(folder, name, "__init__.py"):
            return neighbour(name, folder) or b""
        return Path(spec.origin).read_bytes()
    except (ImportError, OSError, ValueError):
        return b""


def _imports(source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Importing it will say so, or it is compiled code.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def neighbour(name: str, folder: str) -> bytes | None:
    """The source of a module or of a whole package in `folder`."""
    package = Path(folder, name)
    files = (
        sorted(package.rglob("*.py"))
        if (package / "__init__.py").is_file()
        else [package.with_suffix(".py")]
    )
    return b"\n".join(file.read_bytes() for file in files) if files[0].is_file() else None


def helpers_of(source: bytes, folder: str) -> Digests:
    """The modules in `folder` that this source imports, directly or not."""
    found: dict[str, str] = {}
    names = list(_imports(source))
    while names:
        if (
            (name := names.pop()) not in found
            and name != "compexp_dist"
            and (text := neighbour(name, folder)) is not None
        ):
            found[name] = digest(text)
            names += _imports(text)
    return tuple(sorted(found.items()))


def forget_stale(modules: Digests) -> None:
    """A worker outlives jobs, and must not keep what an earlier one imported under these names."""
    if any(_loaded.get(name, found) != found for name, found in modules):
        names = tuple(f"{name}." for name, _ in modules)
        for name in [name for name in sys.modules if f"{name}.".startswith(names)]:
            del sys.modules[name]
    _loaded.update(modules)


def imported(name: str) -> types.ModuleType:
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {name}: {type(error).__name__}: {error}") from error


def _module_name(source: bytes) -> str:
    return f"compexp_user_{digest(source)[:16]}"


def make_importable(path: Path, source: bytes, scratch: Path) -> None:
    """Put a module on `sys.path` that another interpreter imports as what `executed` gives."""
    scratch.mkdir(mode=0o700, exist_ok=True)
    text = f"__file__ = {str(path)!a}\nexec(compile({source!r}, __file__, 'exec'))\n"
    (scratch / f"{_module_name(source)}.py").write_text(text)
    sys.path.append(str(scratch))


def executed(path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(_module_name(source))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {path.name}: {type(error).__name__}: {error}") from error
    return module
