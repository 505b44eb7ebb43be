"""`qdob reproduce`: repeats the paper's experiments, and sets each claim beside our measurement."""

import argparse
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from tqdm import tqdm

from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_folder, keeping_earlier
from qdob_ros.paper import figures
from qdob_ros.paper.claims import Claim, as_markdown, as_text
from qdob_ros.paper.manipulator import manipulator_claims, run_manipulator
from qdob_ros.paper.nominal_models import nominal_model_claims, run_nominal_models
from qdob_ros.paper.sweep import Progress
from qdob_ros.paper.theory import evaluate_theory, theory_claims
from qdob_ros.paper.two_motor_claims import two_motor_claims
from qdob_ros.paper.two_motors import run_two_motors


@dataclass(frozen=True)
class _Part:
    """An experiment, and what turns its result into claims and a figure."""

    run: Callable[[Progress], Any]
    claims: Callable[[Any], list[Claim]]
    draw: Callable[[Any], Figure]
    share: float  # per cent of the whole running time, roughly, for the progress bar


_PARTS = {
    "theory": _Part(lambda _: evaluate_theory(), theory_claims, figures.draw_theory, 1),
    "two-motors": _Part(run_two_motors, two_motor_claims, figures.draw_two_motors, 70),
    "manipulator": _Part(run_manipulator, manipulator_claims, figures.draw_manipulator, 25),
    "nominal-models": _Part(
        run_nominal_models, nominal_model_claims, figures.draw_nominal_models, 4
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("qdob_reproduction"),
        metavar="DIR",
        help="folder for the figures and report.md (default: qdob_reproduction)",
    )
    parser.add_argument(
        "--only", action="append", choices=_PARTS, help="run just this part; may be repeated"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    """Run the parts. The verdict is negative only if our own code misses the theory."""
    names = [name for name in _PARTS if name in (arguments.only or _PARTS)]
    check_folder(arguments.out)
    arguments.out.mkdir(parents=True, exist_ok=True)
    report = arguments.out / "report.md"
    sections = ["# The paper's claims beside our simulations\n"]
    claims: list[Claim] = []
    pictures = [arguments.out / f"{name}.png" for name in names]
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    total = sum(_PARTS[name].share for name in names)
    with (
        keeping_earlier(report, *pictures),
        tqdm(total=total, bar_format=layout, mininterval=1, miniters=0, smoothing=0) as bar,
    ):
        for name, picture in zip(names, pictures, strict=True):
            bar.set_description_str(name)
            part = _PARTS[name]
            result = part.run(_advancing(bar, part.share))
            part.draw(result).savefig(picture)
            found = part.claims(result)
            claims += found
            sections.append(f"## {name}\n\n{as_markdown(found)}\n![{name}]({picture.name})\n")
            report.write_text("\n".join(sections), encoding="utf-8")
        bar.update(total - bar.n)
    holding = sum(claim.holds for claim in claims)
    return Outcome(
        f"{as_text(claims)}\n\n{holding} of {len(claims)} claims hold in simulation. "
        f"Table and figures: {report}",
        {"claims": [asdict(claim) for claim in claims], "figures": pictures, "report": report},
        positive=all(claim.holds for claim in claims if claim.own_check),
    )


def _advancing(bar: tqdm, share: float) -> Progress:
    # Rounding must not push the bar past its end.
    return lambda fraction: bar.update(min(fraction * share, (bar.total or 0) - bar.n))
