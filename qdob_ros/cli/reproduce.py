"""`qdob reproduce`: repeats the paper's experiments, and sets each claim beside our measurement."""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

from qdob_ros.cli.outcome import Outcome
from qdob_ros.paper import figures
from qdob_ros.paper.claims import Claim, as_markdown, as_text
from qdob_ros.paper.manipulator import manipulator_claims, run_manipulator
from qdob_ros.paper.nominal_models import nominal_model_claims, run_nominal_models
from qdob_ros.paper.sweep import Progress
from qdob_ros.paper.theory import evaluate_theory, theory_claims
from qdob_ros.paper.two_motor_claims import two_motor_claims
from qdob_ros.paper.two_motors import run_two_motors

_Findings = tuple[list[Claim], Figure]


def _theory(progress: Progress) -> _Findings:
    result = evaluate_theory()
    progress(1.0)
    return theory_claims(result), figures.draw_theory(result)


def _two_motors(progress: Progress) -> _Findings:
    result = run_two_motors(progress)
    return two_motor_claims(result), figures.draw_two_motors(result)


def _manipulator(progress: Progress) -> _Findings:
    result = run_manipulator(progress)
    return manipulator_claims(result), figures.draw_manipulator(result)


def _nominal_models(progress: Progress) -> _Findings:
    results = run_nominal_models(progress)
    return nominal_model_claims(results), figures.draw_nominal_models(results)


# Each part with its rough share of the running time.
_PARTS: dict[str, tuple[Callable[[Progress], _Findings], float]] = {
    "theory": (_theory, 1),
    "two-motors": (_two_motors, 70),
    "manipulator": (_manipulator, 25),
    "nominal-models": (_nominal_models, 4),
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
    arguments.out.mkdir(parents=True, exist_ok=True)
    report = arguments.out / "report.md"
    sections = ["# The paper's claims beside our simulations\n"]
    claims: list[Claim] = []
    pictures = [arguments.out / f"{name}.png" for name in names]
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    total = sum(_PARTS[name][1] for name in names)
    with tqdm(total=total, bar_format=layout, mininterval=1, miniters=0, smoothing=0) as bar:
        for name, picture in zip(names, pictures, strict=True):
            bar.set_description_str(name)
            found, figure = _PARTS[name][0](_advancing(bar, _PARTS[name][1]))
            figure.savefig(picture)
            claims += found
            sections.append(f"## {name}\n\n{as_markdown(found)}\n![{name}]({picture.name})\n")
            report.write_text("\n".join(sections), encoding="utf-8")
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
