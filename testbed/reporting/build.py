"""`report`: choose the kind of page, and write it and its figures."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from nodes.errors import InputError
from testbed.reporting.comparison_page import comparison_page
from testbed.reporting.content import Page
from testbed.reporting.render import find_fonts, to_bytes, to_html
from testbed.reporting.run_page import run_page
from testbed.reporting.sweep_page import sweep_page
from testbed.reporting.view import RunView
from testbed.results.files import replacing
from testbed.results.plotting import FORMATS
from testbed.results.run import Run, load_run
from testbed.studies.sweeps.folder import MANIFEST, Sweep, load_sweep

PathLike = str | os.PathLike[str]
RunLike = Run | PathLike


@dataclass(frozen=True)
class Report:
    """The files that `report` wrote."""

    page: Path
    figures: list[Path]


def report(
    source: RunLike | Sweep | Sequence[RunLike],
    out: PathLike | None = None,
    *,
    figures: PathLike | None = None,
    formats: Iterable[str] = FORMATS,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    overwrite: bool = False,
) -> Report:
    """Write one self-contained HTML page for a run, a sweep, or a list of runs to compare.

    A run or a sweep may be given by its folder. The page is `out`: by default `report.html` in the folder,
    or `comparison.html` here. `figures` names a folder that also gets each figure in each of `formats`.
    `labels` name the runs of a comparison; by default, what differs between them does.

    Raises InputError, with nothing written, if one of the files exists and `overwrite` is false.
    """
    suffixes = _suffixes(formats)
    sources = _checked(source, labels)
    path = _page_path(sources, out)
    _check_free([path], overwrite)

    page = _page(sources, labels)
    page.title = title or page.title
    lacking = set().union(*(find_fonts(chart.figure) for chart in page.charts))
    wanted = {
        Path(figures) / f"{chart.name}.{suffix}": chart.figure
        for chart in page.charts
        for suffix in suffixes
        if figures is not None
    }
    _check_free(wanted, overwrite)
    contents = {file: to_bytes(figure, file.suffix[1:]) for file, figure in wanted.items()}
    contents[path] = to_html(page).encode(errors="replace")
    _write(contents)
    if lacking and any(file.suffix != ".svg" for file in wanted):
        letters = "".join(sorted(lacking)[:10])
        warnings.warn(
            f"no installed font has {letters}, so PNG and PDF figures show boxes for them", stacklevel=2
        )
    return Report(path, list(wanted))


def page_of(source: RunLike | Sweep | Sequence[RunLike], labels: Sequence[str] | None) -> Page:
    return _page(_checked(source, labels), labels)


def _checked(source: RunLike | Sweep | Sequence[RunLike], labels: Sequence[str] | None) -> list[RunLike]:
    given = [source] if isinstance(source, Run | Sweep | str | os.PathLike) else source
    sources: list[RunLike] = [each.path if isinstance(each, Sweep) else each for each in given]
    if not sources:
        raise InputError("there is nothing to report; give a run, a sweep, or several runs to compare")
    if labels and (len(sources) < 2 or len(labels) != len(sources) or len(set(labels)) < len(labels)):
        raise InputError("labels name the runs of a comparison; give a different one for each run")
    if not all(text.strip() and text.isprintable() for text in labels or ()):
        raise InputError("a label needs some text, on one line")
    for folder in sources:
        _check_source(folder, alone=len(sources) == 1)
    return sources


def _suffixes(formats: Iterable[str]) -> list[str]:
    names = formats if isinstance(formats, str) else ",".join(formats)
    suffixes = [name.strip().lower().removeprefix(".") for name in names.split(",")]
    for suffix in suffixes:
        if suffix not in FORMATS:
            raise InputError(f"figures cannot be saved as {suffix!r}; choose from {', '.join(FORMATS)}")
    return suffixes


def _is_sweep(source: RunLike) -> bool:
    return not isinstance(source, Run) and os.path.isfile(Path(source) / MANIFEST)


def _check_source(source: RunLike, alone: bool) -> None:
    if _is_sweep(source):
        if not alone:
            raise InputError(f"{source} is a sweep, and only runs can be compared; report it by itself")
    elif not isinstance(source, Run) and not os.path.isfile(Path(source) / "summary.json"):
        raise InputError(
            f"{source} is not the folder of a run or a sweep; make one with `testbed run` or `testbed sweep`"
        )


def _page_path(sources: list[RunLike], out: PathLike | None) -> Path:
    if out is not None:
        if Path(out).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the page's name must end in .html, unlike {out}")
        return Path(out)
    if len(sources) > 1:
        return Path("comparison.html")
    folder = sources[0].path if isinstance(sources[0], Run) else sources[0]
    return Path(folder or ".") / "report.html"


def _page(sources: list[RunLike], labels: Sequence[str] | None) -> Page:
    if not isinstance(sources[0], Run) and _is_sweep(sources[0]):
        return sweep_page(load_sweep(sources[0]))
    views = [RunView(source if isinstance(source, Run) else load_run(source)) for source in sources]
    return run_page(views[0]) if len(views) == 1 else comparison_page(views, labels)


def _check_free(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder; choose another name")
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"{path} exists; choose another name, or replace it with --force (overwrite=True)"
            )


def _write(contents: Mapping[Path, bytes]) -> None:
    try:
        for path in contents:
            path.parent.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            with replacing(path) as temporary:
                temporary.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}; choose another place") from error
